"""Weighted sums of rows of narrow counts, held in vector registers.

The loop is written in LLVM's portable vector types, which LLVM lowers to whatever the CPU has.
The auto-vectoriser would keep the accumulators in memory.
"""

from collections.abc import Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

from hawkspec._native.compiling.jit import Array, compiled_as
from hawkspec._native.compiling.vectors import splat, vector_at

FEWEST_LANES = 16
_VECTOR_BITS, _TILE_BITS = 512, 2048
_I64 = ir.IntType(64)


def _emit_tile(
    builder: ir.IRBuilder,
    data: Sequence[ir.Value],
    rows: Sequence[ir.Value],
    offset: ir.Value,
    lanes: int,
    bits: int,
) -> None:
    """Sum one tile of every row in registers, then widen it and add it to the output."""
    counts, starts, weights, out = data
    # CPUs cannot multiply bytes. No byte overflows, so pairs of them multiply as one word.
    word = ir.IntType(max(bits, 16))
    words = ir.VectorType(word, lanes * bits // word.width)
    total = cgutils.alloca_once(builder, words)
    builder.store(ir.Constant(words, None), total)
    with cgutils.for_range_slice(builder, *rows, _I64(1)) as (n, _):
        start = builder.add(builder.load(builder.gep(starts, [n])), offset)
        weight = builder.trunc(builder.load(builder.gep(weights, [n])), word)
        row = builder.load(vector_at(builder, counts, start, words), align=1)
        product = builder.mul(row, splat(builder, weight, words.count))
        builder.store(builder.add(builder.load(total), product), total)
    wide = ir.VectorType(_I64, lanes)
    narrow = builder.bitcast(builder.load(total), ir.VectorType(ir.IntType(bits), lanes))
    target = vector_at(builder, out, offset, wide)
    added = builder.add(builder.load(target, align=8), builder.zext(narrow, wide))
    builder.store(added, target, align=8)


def _emit(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    arrays = [
        context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(4)
    ]
    bits, length, done = signature.args[0].dtype.bitwidth, arrays[3].nitems, _I64(0)
    for lanes in sorted({_TILE_BITS // bits, _VECTOR_BITS // bits, FEWEST_LANES}, reverse=True):
        end = builder.and_(length, _I64(-lanes))
        with cgutils.for_range_slice(builder, done, end, _I64(lanes)) as (offset, _):
            _emit_tile(
                builder, [array.data for array in arrays], arguments[4:], offset, lanes, bits
            )
        done = end
    return context.get_dummy_value()


@compiled_as(lambda *kinds: (types.void(*kinds[:4], types.int64, types.int64), _emit))
def add_rows(counts: Array, starts: Array, weights: Array, out: Array, lo: int, hi: int) -> None:
    """Add ``weights[n] * counts[starts[n] + k]`` to ``out[k]``, for n from `lo` up to `hi`.

    The sum must fit the type of `counts`, and the length of `out` is a multiple of FEWEST_LANES.
    """
    rows = counts[starts[lo:hi, None] + np.arange(len(out))]
    out += (rows * weights[lo:hi, None].astype(counts.dtype)).sum(axis=0, dtype=counts.dtype)
