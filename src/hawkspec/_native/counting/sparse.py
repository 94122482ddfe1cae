"""Pair counts at the levels where an event has few others within reach, or in its bin.

The counts that are used, the edges and the history come out as `correlator.correlate` leaves them.
"""

from hawkspec._native.compiling.jit import Array, first_at_least, helper, kernel, unsigned
from hawkspec._native.counting.lanes import LANES
from hawkspec._native.counting.listing import (
    SPOTS,
    STRETCH,
    Lists,
    pair_on_levels,
    pair_on_one_level,
    place,
)
from hawkspec._native.counting.multitau import Counts
from hawkspec._native.counting.pyramid import pair_in_pyramid, pyramid_end

_PROBE_EVERY = 1024
_MOST_PROBED = 4096


@kernel
def sparse_levels(keys: Array, bits: int, lags: int, levels: int, most: float) -> int:
    """How many levels, from the finest on, have at most about `most` pairs an event."""
    stride = min(_PROBE_EVERY, len(keys) // 8 + 1)
    for level in range(levels):
        pairs = 0
        for n in range(len(keys) - 1, -1, -stride):
            oldest = ((keys[n] >> (bits + level)) - lags) << (bits + level)
            near = n - 64 if n >= 64 and keys[n - 64] < oldest else max(n - _MOST_PROBED, 0)
            pairs += n - first_at_least(keys, near, n, oldest)
        if pairs * stride > most * len(keys):
            return level
    return levels


@helper
def count_edges(keys: Array, bits: int, level: int, end: int, start: Array, close: Array) -> None:
    """Add the events near the first bin to `start`, and those near the bin `end` to `close`."""
    lo, hi, mask, lags = 0, len(keys), (1 << bits) - 1, len(close) - 1
    while lo < hi and keys[lo] >> (bits + level) <= lags:
        start[keys[lo] >> (bits + level), keys[lo] & mask] += 1
        if end - (keys[lo] >> (bits + level)) <= lags:
            close[end - (keys[lo] >> (bits + level)), keys[lo] & mask] += 1
        lo += 1
    while lo < hi and end - (keys[hi - 1] >> (bits + level)) <= lags:
        hi -= 1
        close[end - (keys[hi] >> (bits + level)), keys[hi] & mask] += 1


@helper
def _pair_with_history(
    keys: Array, bits: int, level: int, lags: int, runs: Array, size: int, out: Array
) -> None:
    mask = (1 << bits) - 1
    for n in range(len(keys)):
        oldest, m = (keys[n] >> (bits + level)) - lags, size - 1
        while m >= 0 and runs[0, m] >> bits >= oldest:
            place = ((runs[0, m] >> bits) - oldest) * len(out) + (runs[0, m] & mask)
            out[keys[n] & mask, place] += runs[1, m]
            m -= 1
        if m == size - 1:
            break


@helper
def _move_history(keys: Array, bits: int, level: int, lags: int, runs: Array, size: int) -> int:
    oldest, mask, kept = (keys[len(keys) - 1] >> (bits + level)) - lags, (1 << bits) - 1, 0
    for m in range(size):
        runs[0, kept], runs[1, kept] = runs[0, m], runs[1, m]
        kept += runs[0, m] >> bits >= oldest
    for n in range(first_at_least(keys, 0, len(keys), oldest << (bits + level)), len(keys)):
        key, at = keys[n] >> (bits + level) << bits | keys[n] & mask, kept - 1
        while at >= 0 and runs[0, at] != key and runs[0, at] >> bits == key >> bits:
            at -= 1
        if at < 0 or runs[0, at] != key:
            at, kept = kept, kept + 1
            runs[0, at], runs[1, at] = key, 0
        runs[1, at] += 1
    return kept


@helper
def _both_ways(out: Array, span: int, before: Array) -> None:
    """Within a bin, each pair since `before` was counted in one direction only."""
    for i in range(len(out)):
        for j in range(i + 1):
            one, other = out[i, span + j] - before[i, j], out[j, span + i] - before[j, i]
            out[i, span + j] += other
            out[j, span + i] += one * (i != j)


@helper
def _count_block(
    keys: Array,
    listed: int,
    fine: int,
    history: Array,
    sizes: Array,
    bits: int,
    end: int,
    block: int,
    counts: Counts,
    flat: Array,
    lists: Lists,
    square: Array,
) -> None:
    """Of keys that lie in one block, which ends at the bin `end`."""
    lags, d, mask = counts.near_start.shape[1] - 1, counts.events.shape[1], (1 << bits) - 1
    out, events = counts.pairs[block], square[d]
    for i in range(d):
        events[i] = len(keys) * (d == 1)
        for j in range(d):
            square[i, j] = out[0, i, lags * d + j]
    for n in range(len(keys) * (d > 1)):
        events[unsigned(keys[n] & mask)] += 1
    for level in range(fine):
        close = counts.near_end[block, level]
        count_edges(keys, bits, level, end >> level, counts.near_start[level], close)
        _pair_with_history(keys, bits, level, lags, history[level], sizes[level], out[level])
    for j in range(d * (fine == len(history))):
        counts.events[block, j] += events[j]
    if listed < fine:
        pair_in_pyramid(keys, bits, listed, fine, lists.pyramid, out)
    place(keys, bits, listed - 1, lags, d, lists.events[SPOTS][LANES:])
    if listed > 1:
        pair_on_levels(keys, bits, listed, lags, lists, out)
    else:
        pair_on_one_level(keys, bits, lags * d, out.shape[2], lists, flat[block, 0])
    _both_ways(out[0], lags * d, square)
    for i in range(d):
        out[0, i, lags * d + i] += events[i]


@kernel
def count_sparse(
    keys: Array,
    listed: int,
    fine: int,
    history: Array,
    sizes: Array,
    bits: int,
    shift: int,
    first_block: int,
    counts: Counts,
    flat: Array,
    lists: Lists,
    square: Array,
) -> None:
    """Count the first `fine` levels: the first `listed` by listing pairs, the rest in a pyramid.

    Keys need only be in the order of their bins. Those before `first_block` only enter the history.
    `flat` is ``counts.pairs`` with its last two axes as one, and `square` is scratch of the shape
    (d + 1, d).
    """
    lo, lags = 0, counts.near_start.shape[1] - 1
    while lo < len(keys):
        block = keys[lo] >> (bits + shift)
        end = (block + 1) << shift
        stop = (
            min(pyramid_end(keys[lo], bits, listed, fine, lists.pyramid), end)
            if listed < fine
            else end
        )
        hi = first_at_least(keys, lo, min(len(keys), lo + STRETCH), stop << bits)
        own, block = keys[lo:hi], block - first_block
        if block >= 0:
            _count_block(
                own, listed, fine, history, sizes, bits, end, block, counts, flat, lists, square
            )
        for level in range(fine):
            sizes[level] = _move_history(own, bits, level, lags, history[level], sizes[level])
        lo = hi
