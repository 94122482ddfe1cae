"""Pair counts by walking from a run to its neighbours: for streams, and for bins of any weight.

``runs[:, n]`` holds a key and its weight. The length is a power of two, and indices wrap around it.
"""

from hawkspec._native.compiling.jit import Array, helper, inlined, unsigned
from hawkspec._native.counting.byte_table import Table
from hawkspec._native.counting.centring import fill


@inlined
def pair_with_earlier(
    grid: Table, runs: Array, oldest: int, end: int, key: int, weight: int, out: Array
) -> int:
    """Add a new run's pairs with itself and with the runs from `oldest` up to `end`.

    Returns the index of one of those that has its key, or -1.
    """
    d, lags, bits, wrap = len(out), grid.lags, grid.bits, runs.shape[1] - 1
    i, reached, twin = unsigned(key & ((1 << bits) - 1)), (key >> bits) - lags, -1
    for n in range(end - 1, oldest - 1, -1):
        other, pairs = runs[0, unsigned(n & wrap)], weight * runs[1, unsigned(n & wrap)]
        place, j = (other >> bits) - reached, other & ((1 << bits) - 1)
        if place < 0:
            break
        out[i, unsigned(place * d + j)] += pairs
        if place == lags:
            out[unsigned(j), unsigned(lags * d) + i] += pairs
            twin = n if other == key else twin
    out[i, unsigned(lags * d) + i] += weight * weight
    return twin


@helper
def pair_runs(grid: Table, runs: Array, oldest: int, lo: int, hi: int, out: Array) -> None:
    """Add the pairs that end in the runs from `lo` up to `hi`. None of them wraps."""
    for n in range(lo, hi):
        pair_with_earlier(grid, runs, oldest, n, runs[0, unsigned(n)], runs[1, unsigned(n)], out)


@inlined
def unpair_oldest(grid: Table, runs: Array, oldest: int, end: int, out: Array) -> None:
    """Take off the pairs of the oldest run."""
    d, lags, bits, wrap = len(out), grid.lags, grid.bits, runs.shape[1] - 1
    key, weight = runs[0, unsigned(oldest & wrap)], runs[1, unsigned(oldest & wrap)]
    j, reach = key & ((1 << bits) - 1), (key >> bits) + lags
    for n in range(oldest + 1, end):
        other, pairs = runs[0, unsigned(n & wrap)], weight * runs[1, unsigned(n & wrap)]
        place, i = reach - (other >> bits), other & ((1 << bits) - 1)
        if place < 0:
            break
        out[unsigned(i), unsigned(place * d + j)] -= pairs
        if place == lags:
            out[j, lags * d + i] -= pairs
    out[unsigned(j), unsigned(lags * d + j)] -= weight * weight


@helper
def count_near(grid: Table, runs: Array, first: int, stop: int, edge: int, out: Array) -> None:
    """``out[k, j]``: the events k bins from the bin `edge`, in the runs from `first` to `stop`.

    Those lead away from it, forwards or backwards.
    """
    bits, wrap = grid.bits, runs.shape[1] - 1
    fill(out, 0)
    for n in range(first, stop, 1 if first < stop else -1):
        key = runs[0, n & wrap]
        if abs((key >> bits) - edge) >= len(out):
            break
        out[abs((key >> bits) - edge), key & ((1 << bits) - 1)] += runs[1, n & wrap]
