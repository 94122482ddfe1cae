"""The pairs within one stretch of events, at the levels of a log grid where few bins are empty.

Each level is an array of 16-bit counts, and the next one is its sums in twos. A stretch has too few
events for a count, or a 32-bit sum of products, to overflow.
"""

from collections.abc import Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

from hawkspec._native.compiling.jit import Array, compiled_as, helper, unsigned
from hawkspec._native.compiling.vectors import vector_at

LAGS = 8  # A level beyond the finest has the lags from LAGS to twice that, less one.
MARGIN = _WORDS = 32
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_VECTOR, _SUMS = ir.VectorType(ir.IntType(16), _WORDS), ir.VectorType(_I32, _WORDS // 2)


def _sums_in_twos(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    half = vector.type.count // 2
    picks = (ir.Constant(ir.VectorType(_I32, half), [*range(n, 2 * half, 2)]) for n in range(2))
    return builder.add(*(builder.shuffle_vector(vector, vector, pick) for pick in picks))


def _emit_products(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    later, earlier, out = (
        context.make_array(sig.args[n])(context, builder, args[n]).data for n in range(3)
    )

    def load(data: ir.Value, at: ir.Value) -> ir.Value:
        words = builder.load(vector_at(builder, data, at, _VECTOR), align=2)
        return builder.sext(words, ir.VectorType(_I32, _WORDS))

    totals = [cgutils.alloca_once_value(builder, ir.Constant(_SUMS, None)) for _ in range(LAGS)]
    with cgutils.for_range_slice(builder, _I64(MARGIN), args[4], _I64(_WORDS)) as (n, _):
        own = load(later, n)
        for k, total in enumerate(totals):
            products = builder.mul(own, load(earlier, builder.sub(n, _I64(2 * LAGS - 1 - k))))
            builder.store(builder.add(builder.load(total), _sums_in_twos(builder, products)), total)
    add_up = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_I32, [_SUMS]), f"llvm.vector.reduce.add.v{_SUMS.count}i32"
    )
    for k, total in enumerate(totals):
        target = builder.gep(out, [builder.mul(args[3], _I64(k))])
        found = builder.zext(builder.call(add_up, [builder.load(total)]), _I64)
        builder.store(builder.add(builder.load(target), found), target)
    return context.get_dummy_value()


@compiled_as(lambda *kinds: (types.void(*kinds), _emit_products))
def add_products(later: Array, earlier: Array, out: Array, stride: int, stop: int) -> None:
    """Over the bins from MARGIN to `stop`, into every `stride`-th of `out`, longest lag first."""
    for k in range(LAGS):
        lag = 2 * LAGS - 1 - k
        out[k * stride] += later[MARGIN:stop].astype(np.int64) @ earlier[MARGIN - lag : stop - lag]


def _emit_halving(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    data = context.make_array(sig.args[0])(context, builder, args[0]).data
    two = ir.VectorType(_VECTOR.element, 2 * _WORDS)
    with cgutils.for_range_slice(builder, _I64(MARGIN), args[1], _I64(2 * _WORDS)) as (n, _):
        source, to = vector_at(builder, data, n, two), builder.add(n, _I64(MARGIN))
        sums = _sums_in_twos(builder, builder.load(source, align=2))
        builder.store(ir.Constant(two, None), source, align=2)
        builder.store(sums, vector_at(builder, data, builder.lshr(to, _I64(1)), _VECTOR), align=2)
    return context.get_dummy_value()


@compiled_as(lambda *kinds: (types.void(*kinds), _emit_halving))
def halve(counts: Array, stop: int) -> None:
    """Replace the counts from MARGIN to `stop` by their sums in twos, and zeros."""
    sums = counts[MARGIN:stop:2] + counts[MARGIN + 1 : stop + 1 : 2]
    counts[MARGIN:stop] = 0
    counts[MARGIN : MARGIN + len(sums)] = sums


@helper
def pyramid_end(key: int, bits: int, lo: int, hi: int, table: Array) -> int:
    """The first bin that a stretch cannot reach if it begins with this key."""
    return (key >> (bits + hi - 1) << (hi - 1)) + (table.shape[1] - 3 * MARGIN << lo)


@helper
def pair_in_pyramid(keys: Array, bits: int, lo: int, hi: int, table: Array, out: Array) -> None:
    """At the levels from `lo` up to `hi`. ``table[j]`` is all zeros, and is left so."""
    d, mask, origin = len(table), (1 << bits) - 1, keys[0] >> (bits + hi - 1) << (hi - 1 - lo)
    for key in keys:
        table[unsigned(key & mask), unsigned((key >> (bits + lo)) - origin + MARGIN)] += 1
    bins = (keys[len(keys) - 1] >> (bits + lo)) - origin + 1
    for level in range(lo, hi):
        for i in range(d):
            for j in range(d):
                add_products(table[i], table[j], out[level, i, j:], d, MARGIN + bins)
        for j in range(d):
            halve(table[j], MARGIN + bins)
        bins = (bins + 1) >> 1
    for j in range(d):
        for n in range(bins):
            table[j, unsigned(MARGIN + n)] = 0
