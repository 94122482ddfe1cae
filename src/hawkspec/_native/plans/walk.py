"""Pair counts by walking from a run to its neighbours: for streams, and for bins of any weight.

``runs[:, n]`` holds a key and its weight. The length is a power of two, and indices wrap around it.
Unlike the walk in `pairs`, this has one loop a run, which is faster where a run has few neighbours.
"""

from hawkspec._native.compiling.jit import Array, helper, inlined, unsigned
from hawkspec._native.counting.targets import Layout


@inlined
def pair_run(
    layout: Layout, runs: Array, key: int, weight: int, first: int, stop: int, way: int, out: Array
) -> int:
    """Count a run's pairs with itself, and with the runs from `first` towards `stop`.

    A new run looks back, and `way` is -1. One that expires looks ahead, `way` is 1, and its pairs
    are taken off. Returns the index of a run that has the same key, or -1.
    """
    d, lags, bits = layout.d, layout.lags, layout.bits
    mask, change, twin = (1 << bits) - 1, -way * weight, -1
    for n in range(first, stop, way):
        at = unsigned(n & (runs.shape[1] - 1))
        other, pairs = runs[0, at], change * runs[1, at]
        later, earlier = (key, other) if way < 0 else (other, key)
        place, i, j = lags - (later >> bits) + (earlier >> bits), later & mask, earlier & mask
        if place < 0:
            break
        out[unsigned(i), unsigned(place * d + j)] += pairs
        if place == lags:
            out[unsigned(j), unsigned(lags * d + i)] += pairs
            twin = n if other == key else twin
    out[unsigned(key & mask), unsigned(lags * d + (key & mask))] += change * weight
    return twin


@helper
def pair_runs(layout: Layout, runs: Array, oldest: int, lo: int, hi: int, out: Array) -> None:
    """Add the pairs that end in the runs from `lo` up to `hi`. None of them wraps."""
    for n in range(lo, hi):
        pair_run(
            layout, runs, runs[0, unsigned(n)], runs[1, unsigned(n)], n - 1, oldest - 1, -1, out
        )
