"""The pairs within one stretch of events, at the levels of a log grid where few bins are empty.

Each level is an array of 16-bit counts, and the next one is its sums in twos. A stretch has too few
events for a count, or a 32-bit sum of products, to overflow.

Without it, a covariance of 1e6 steady events on a log grid takes 1.5 times as long, and with the
products in a plain loop 1.3 times.
"""

import numpy as np
from llvmlite import ir

from hawkspec._native.compiling.jit import Array, helper, unsigned
from hawkspec._native.compiling.vectors import vector_at
from hawkspec._native.counting.buffers import fill
from hawkspec._native.counting.lanes import I32, I64, accumulator, add_at, emitted_by, loop
from hawkspec._native.counting.targets import LOG_FIRST_LAG, LOG_LAST_LAG

MARGIN = 32  # The 16-bit counts in an AVX-512 vector. So many zeros come before a level's bins.
_SUMS = ir.VectorType(I32, MARGIN // 2)


def _emit(builder: ir.IRBuilder, *arguments: ir.Value) -> None:
    later, earlier, out, stride, stop = arguments

    def load(data: ir.Value, at: ir.Value) -> ir.Value:
        address = vector_at(builder, data, at, ir.VectorType(data.type.pointee, MARGIN))
        return builder.sext(builder.load(address, align=2), ir.VectorType(I32, MARGIN))

    totals = [accumulator(builder, _SUMS) for _ in range(LOG_FIRST_LAG)]
    with loop(builder, I64(MARGIN), stop, MARGIN) as (n, _):
        counts = load(later, n)
        for k, total in enumerate(totals):
            products = builder.mul(counts, load(earlier, builder.sub(n, I64(LOG_LAST_LAG - k))))
            # LLVM makes one instruction of the products and their sums in twos.
            picks = (_SUMS([*range(odd, MARGIN, 2)]) for odd in range(2))
            halves = (builder.shuffle_vector(products, products, pick) for pick in picks)
            add_at(builder, total, builder.add(*halves))
    name, kind = f"llvm.vector.reduce.add.v{_SUMS.count}i32", ir.FunctionType(I32, [_SUMS])
    add_up = builder.module.declare_intrinsic(name, fnty=kind)
    for k, total in enumerate(totals):
        address = builder.gep(out, [builder.mul(stride, I64(k))])
        add_at(builder, address, builder.zext(builder.call(add_up, [builder.load(total)]), I64))


@emitted_by(_emit)
def _add_products(later: Array, earlier: Array, out: Array, stride: int, stop: int) -> None:
    """Over the bins from MARGIN to `stop`, into every `stride`-th of `out`, longest lag first."""
    for k in range(LOG_FIRST_LAG):
        lag = LOG_LAST_LAG - k
        out[k * stride] += later[MARGIN:stop].astype(np.int64) @ earlier[MARGIN - lag : stop - lag]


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
    bins = (keys[-1] >> (bits + lo)) - origin + 1
    for level in range(lo, hi):
        for i in range(d):
            for j in range(d):
                _add_products(table[i], table[j], out[level, i, j:], d, MARGIN + bins)
        halved = (bins + 1) >> 1 if level + 1 < hi else 0
        for j in range(d):
            counts = table[j][MARGIN : MARGIN + bins + 1]
            for n in range(halved):
                counts[n] = counts[unsigned(2 * n)] + counts[unsigned(2 * n + 1)]
            fill(counts[halved:], 0)
        bins = halved
