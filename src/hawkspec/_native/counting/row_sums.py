"""Sums of rows of narrow counts, held in vector registers.

The loop is written in LLVM's portable vector types, which LLVM lowers to whatever the CPU has.
The auto-vectoriser would keep the accumulators in memory.
"""

from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

from hawkspec._native.compiling.jit import Array, compiled_as
from hawkspec._native.compiling.vectors import ArrayStruct, splat, vector_at

FEWEST_LANES = 16
_TILE_BITS = (512, 2048)
_I64 = ir.IntType(64)
RowAt = Callable[[ir.Value], tuple[ir.Value, ir.Value | None]]  # A row's start, and any weight.


def padded_row(length: int) -> int:
    """Rows are summed in whole vectors."""
    padding = FEWEST_LANES if length <= 32 else 64
    return -(-length // padding) * padding


def _emit_tile(
    builder: ir.IRBuilder,
    counts: ir.Value,
    row_at: RowAt,
    rows: Sequence[ir.Value],
    out: ir.Value,
    lanes: int,
    bits: int,
) -> None:
    """Sum one tile of every row in registers, then widen it and add it to the output."""
    # CPUs cannot multiply bytes. No byte overflows, so pairs of them multiply as one word.
    word = ir.IntType(max(bits, 16))
    words = ir.VectorType(word, lanes * bits // word.width)
    total = cgutils.alloca_once(builder, words)
    builder.store(ir.Constant(words, None), total)
    with cgutils.for_range_slice(builder, *rows, _I64(1)) as (n, _):
        start, weight = row_at(n)
        row = builder.load(vector_at(builder, counts, start, words), align=1)
        if weight:
            row = builder.mul(row, splat(builder, builder.trunc(weight, word), words.count))
        builder.store(builder.add(builder.load(total), row), total)
    wide = ir.VectorType(out.type.pointee, lanes)
    narrow = builder.bitcast(builder.load(total), ir.VectorType(ir.IntType(bits), lanes))
    target = vector_at(builder, out, _I64(0), wide)
    added = builder.add(builder.load(target, align=1), builder.zext(narrow, wide))
    builder.store(added, target, align=1)


def _emit_tiles(
    builder: ir.IRBuilder,
    counts: ArrayStruct,
    row_at: RowAt,
    rows: Sequence[ir.Value],
    out: ArrayStruct,
    bits: int,
) -> None:
    done = _I64(0)
    for lanes in sorted({*(tile // bits for tile in _TILE_BITS), FEWEST_LANES}, reverse=True):
        end = builder.and_(out.nitems, _I64(-lanes))
        with cgutils.for_range_slice(builder, done, end, _I64(lanes)) as (offset, _):
            source, target = (builder.gep(array.data, [offset]) for array in (counts, out))
            _emit_tile(builder, source, row_at, rows, target, lanes, bits)
        done = end


def _emit(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    counts, starts, weights, out = (
        context.make_array(sig.args[n])(context, builder, args[n]) for n in range(4)
    )

    def row_at(n: ir.Value) -> tuple[ir.Value, ir.Value]:
        start, weight = (builder.load(builder.gep(one.data, [n])) for one in (starts, weights))
        return start, weight

    _emit_tiles(builder, counts, row_at, args[4:], out, sig.args[0].dtype.bitwidth)
    return context.get_dummy_value()


def _emit_plain(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    counts, starts, out = (
        context.make_array(sig.args[n])(context, builder, args[n]) for n in range(3)
    )

    def row_at(n: ir.Value) -> tuple[ir.Value, None]:
        return builder.zext(builder.load(builder.gep(starts.data, [n])), _I64), None

    _emit_tiles(builder, counts, row_at, args[3:], out, 8)
    return context.get_dummy_value()


@compiled_as(lambda *kinds: (types.void(*kinds[:4], types.int64, types.int64), _emit))
def add_rows(counts: Array, starts: Array, weights: Array, out: Array, lo: int, hi: int) -> None:
    """Add ``weights[n] * counts[starts[n] + k]`` to ``out[k]``, for n from `lo` up to `hi`.

    The sum must fit the type of `counts`, and the length of `out` is a multiple of FEWEST_LANES.
    """
    rows = counts[starts[lo:hi, None] + np.arange(len(out))]
    out += (rows * weights[lo:hi, None].astype(counts.dtype)).sum(axis=0, dtype=counts.dtype)


@compiled_as(lambda *kinds: (types.void(*kinds), _emit_plain))
def add_plain_rows(counts: Array, starts: Array, out: Array, lo: int, hi: int) -> None:
    """`add_rows` of bytes, with 32-bit starts and no weights."""
    out += counts[starts[lo:hi, None] + np.arange(len(out))].sum(axis=0, dtype=np.uint8)


def _emit_zeros(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    counts = context.make_array(sig.args[0])(context, builder, args[0])
    cgutils.memset(builder, builder.gep(counts.data, [args[1]]), builder.sub(args[2], args[1]), 0)
    return context.get_dummy_value()


@compiled_as(lambda *kinds: (types.void(kinds[0], types.int64, types.int64), _emit_zeros))
def zero_bytes(counts: Array, lo: int, hi: int) -> None:
    """`lo` is at most `hi`."""
    counts[lo:hi] = 0
