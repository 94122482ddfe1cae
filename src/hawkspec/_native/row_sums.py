"""Weighted sums of rows of narrow counts, held in vector registers.

The loop is written in LLVM's portable vector types, which LLVM lowers to whatever the CPU has.
The auto-vectoriser would keep the accumulators in memory.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from .jit import Array

_I64 = ir.IntType(64)


def splat(builder: Any, value: Any, lanes: int) -> Any:
    """A vector with `value` in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
    )


def vector_at(builder: Any, data: Any, index: Any, vector: Any) -> Any:
    """The address of ``data[index]``, as a pointer to `vector`."""
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _emit(lanes_of: Callable[[int], int], context: Any, builder: Any, sig: Any, args: Any) -> Any:
    counts, starts, weights, out = (
        context.make_array(sig.args[n])(context, builder, args[n]).data for n in (0, 1, 2, 6)
    )
    lo, hi, offset = args[3:6]
    lane_bits = sig.args[0].dtype.bitwidth
    lanes = lanes_of(lane_bits // 8)
    # CPUs cannot multiply bytes. No byte overflows, so pairs of them multiply as one word.
    word = ir.IntType(max(lane_bits, 16))
    words = ir.VectorType(word, lanes * lane_bits // word.width)
    total = cgutils.alloca_once(builder, words)
    builder.store(ir.Constant(words, None), total)
    with cgutils.for_range_slice(builder, lo, hi, _I64(1)) as (n, _):
        start = builder.add(builder.load(builder.gep(starts, [n])), offset)
        weight = builder.trunc(builder.load(builder.gep(weights, [n])), word)
        row = builder.load(vector_at(builder, counts, start, words), align=1)
        product = builder.mul(row, splat(builder, weight, words.count))
        builder.store(builder.add(builder.load(total), product), total)
    wide = ir.VectorType(_I64, lanes)
    narrow = builder.bitcast(builder.load(total), ir.VectorType(ir.IntType(lane_bits), lanes))
    target = vector_at(builder, out, offset, wide)
    added = builder.add(builder.load(target, align=8), builder.zext(narrow, wide))
    builder.store(added, target, align=8)
    return context.get_dummy_value()


def _row_adder(lanes_of: Callable[[int], int]) -> Callable[..., None]:
    def add_rows(
        counts: Array, starts: Array, weights: Array, lo: int, hi: int, offset: int, out: Array
    ) -> None:
        """Add ``weights[n] * counts[starts[n] + k]`` to ``out[k]``, for one tile of k.

        The caller guarantees that the sum over n in [lo, hi) fits the type of `counts`.
        """
        tile = offset + np.arange(lanes_of(counts.itemsize))
        rows = counts[starts[lo:hi, None] + tile] * weights[lo:hi, None].astype(counts.dtype)
        out[tile] += rows.sum(axis=0, dtype=counts.dtype)

    @intrinsic
    def vectorised(_, counts, starts, weights, lo, hi, offset, out):  # type: ignore[no-untyped-def]
        signature = types.void(counts, starts, weights, types.intp, types.intp, types.intp, out)
        return signature, lambda *arguments: _emit(lanes_of, *arguments)

    @overload(add_rows, strict=False, jit_options={"forceinline": True, "_nrt": False})
    def compiled(*arguments):  # type: ignore[no-untyped-def]
        return lambda *arguments: vectorised(*arguments)

    return add_rows


add_256_bytes = _row_adder(lambda lane_bytes: 256 // lane_bytes)
add_64_bytes = _row_adder(lambda lane_bytes: 64 // lane_bytes)
add_16_lanes = _row_adder(lambda lane_bytes: 16)
