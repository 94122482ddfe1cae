"""The vector steps of sparse counting, in LLVM's portable types."""

from collections.abc import Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from hawkspec._native.compiling.jit import Array, compiled_as
from hawkspec._native.compiling.vectors import splat, vector_at

LANES = 16
_I32, _I64 = ir.IntType(32), ir.IntType(64)


def _emit_list(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    spots, values, places = (
        context.make_array(sig.args[n])(context, builder, args[n]).data for n in (0, 3, 5)
    )
    vector = ir.VectorType(_I32, LANES)
    earlier, own = (
        builder.load(vector_at(builder, data, args[1], vector), align=4) for data in (spots, values)
    )
    oldest, offset = (splat(builder, args[n], LANES) for n in (2, 4))
    builder.store(builder.add(own, offset), vector_at(builder, places, args[6], vector), align=4)
    within = builder.bitcast(builder.icmp_signed(">=", earlier, oldest), ir.IntType(LANES))
    return builder.ctpop(builder.zext(within, _I64))


@compiled_as(
    lambda *k: (
        types.int64(k[0], types.int64, types.int32, k[3], types.int32, k[5], types.int64),
        _emit_list,
    )
)
def list_within(
    spots: Array, at: int, oldest: int, values: Array, offset: int, places: Array, to: int
) -> int:
    """Copy LANES values, plus `offset`. Returns how many have a spot from `oldest` on."""
    places[to : to + LANES] = (values[at : at + LANES].astype(np.int64) + offset).astype(np.uint32)
    return int((spots[at : at + LANES] >= oldest).sum())


def _emit_bit_length(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    return builder.sub(_I64(64), builder.ctlz(args[0], ir.IntType(1)(0)))


@compiled_as(lambda value: (types.int64(types.int64), _emit_bit_length))
def bit_length(value: int) -> int:
    return int(value).bit_length()
