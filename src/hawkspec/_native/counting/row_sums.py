"""Sums of rows of narrow counts, held in vector registers.

The loop is written in LLVM's portable vector types, which LLVM lowers to whatever the CPU has.
The auto-vectoriser would keep the accumulators in memory.
"""

import numpy as np
from llvmlite import ir

from hawkspec._native.compiling.jit import Array
from hawkspec._native.compiling.vectors import LINE_BYTES, splat, vector_at
from hawkspec._native.counting.lanes import I64, accumulator, add_at, emitted_by, loop

FEWEST_LANES = 16  # The bytes in the narrowest vector register.
_TILE_BITS = (512, 2048)  # One AVX-512 register, and four.


def padded_row(length: int) -> int:
    """Rows are summed in whole vectors."""
    padding = FEWEST_LANES if length <= 2 * FEWEST_LANES else LINE_BYTES
    return -(-length // padding) * padding


def _emit(builder: ir.IRBuilder, *arguments: ir.Value) -> None:
    """Sum one tile of every row in registers, then widen it and add it to the output."""
    counts, starts, weights, lo, hi, out, length = arguments
    lane, done = counts.type.pointee, I64(0)
    # CPUs cannot multiply bytes. No byte overflows, so pairs of them multiply as one word.
    word = ir.IntType(max(lane.width, 16))
    for lanes in sorted({*(tile // lane.width for tile in _TILE_BITS), FEWEST_LANES}, reverse=True):
        words = ir.VectorType(word, lanes * lane.width // word.width)
        wide, end = ir.VectorType(out.type.pointee, lanes), builder.and_(length, I64(-lanes))
        with loop(builder, done, end, lanes) as (offset, _):
            tile, total = builder.gep(counts, [offset]), accumulator(builder, words)
            with loop(builder, lo, hi, 1) as (n, _):
                start = builder.zext(builder.load(builder.gep(starts, [n])), I64)
                row = builder.load(vector_at(builder, tile, start, words), align=1)
                if weights:
                    weight = builder.trunc(builder.load(builder.gep(weights, [n])), word)
                    row = builder.mul(row, splat(builder, weight, words.count))
                add_at(builder, total, row)
            narrow = builder.bitcast(builder.load(total), ir.VectorType(lane, lanes))
            add_at(builder, vector_at(builder, out, offset, wide), builder.zext(narrow, wide))
        done = end


@emitted_by(_emit)
def add_rows(
    counts: Array, starts: Array, weights: Array | None, lo: int, hi: int, out: Array, length: int
) -> None:
    """Add ``weights[n] * counts[starts[n] + k]`` to ``out[k]``, for n from `lo` up to `hi`.

    k runs up to `length`, a multiple of FEWEST_LANES. The sum must fit the type of `counts`.
    """
    rows = counts[starts[lo:hi, None] + np.arange(length)]
    if weights is not None:
        rows *= weights[lo:hi, None].astype(counts.dtype)
    out[:length] += rows.sum(axis=0, dtype=counts.dtype)
