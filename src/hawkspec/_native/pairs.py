"""Lagged pair counts of one stretch of runs, by the cheapest of three methods.

``runs[:, lo:hi]`` are the new runs and ``runs[:, back:lo]`` the earlier ones within reach. Each new
run of component i is paired with every run of component j in ``[back, hi)`` that lies k = 0..lags
bins before it, into ``out[i, (lags - k) * d + j]``. All methods give the same integers.
"""

from typing import NamedTuple

import numpy as np

from .jit import Array, first_at_least, inlined, kernel, unsigned
from .row_sums import add_16_lanes, add_64_bytes, add_256_bytes

AUTO, WALK, ROWS, FFT = range(4)

# Costs in nanoseconds. Only their ratios matter, and only to speed.
_WALK_RUN, _WALK_PAIR = 6.0, 0.9
_ROWS_RUN, _ROWS_BYTE, _ROWS_FLUSH_LANE = 2.0, 0.011, 0.1
_FFT_CALL, _FFT_POINT, _FFT_PRODUCT = 40_000.0, 12.0, 2.0

_FEWEST_RUNS = 2048
_PROBES = 8
_ALWAYS_ROWS = 256
_FFT_FEWEST_LAGS = 16  # More than a level of the log grid has: only level 0 can wait for the FFT.
# An FFT's rounding error is below 2**-53 * log2(size) * (the sum of squared counts) * 10.
_FFT_EXACT_BELOW = 2.0**42


class Scratch(NamedTuple):
    """Working space of one thread."""

    counts: Array  # Zeroed bytes, viewed as counts of the narrowest type that is safe.
    slots: Array  # (4, capacity): slot, row start, and both again grouped by component.
    groups: Array  # (d + 1,)


@inlined
def _walk(runs: Array, back: int, lo: int, hi: int, bits: int, lags: int, out: Array) -> None:
    keys, weights, d, mask = runs[0], runs[1], len(out), (1 << bits) - 1
    top = lo
    for n in range(lo, hi):
        now, weight, row = keys[n] >> bits, weights[n], out[keys[n] & mask]
        while top < hi and keys[unsigned(top)] >> bits <= now:
            top += 1
        oldest = now - lags
        while keys[unsigned(back)] >> bits < oldest:
            back += 1
        if bits == 0:
            for m in range(back, top):
                row[unsigned(keys[unsigned(m)] - oldest)] += weight * weights[unsigned(m)]
        else:
            for m in range(back, top):
                key = keys[unsigned(m)]
                slot = ((key >> bits) - oldest) * d + (key & mask)
                row[unsigned(slot)] += weight * weights[unsigned(m)]


@inlined
def _place(runs: Array, back: int, hi: int, bits: int, lags: int, d: int, slots: Array) -> int:
    """Lay runs out in an array of counts, closing every gap that no pair spans. Returns its size."""
    keys, slot, start = runs[0, back:hi], slots[0], slots[1]
    previous, position, mask = keys[0] >> bits, 0, (1 << bits) - 1
    if bits == 0:
        for n in range(len(keys)):
            position += min(keys[n] - previous, lags + 1)
            previous = keys[n]
            start[n] = position
            slot[n] = position + lags
    else:
        for n in range(len(keys)):
            now = keys[n] >> bits
            position += min(now - previous, lags + 1)
            previous = now
            start[n] = position * d
            slot[n] = (position + lags) * d + (keys[n] & mask)
    return (position + lags + 1) * d


@inlined
def _group(runs: Array, back: int, lo: int, hi: int, bits: int, scratch: Scratch) -> None:
    """Sort the new runs' row starts and weights by component; `groups` gets the ends."""
    keys, groups, slots, mask = runs[0], scratch.groups, scratch.slots, (1 << bits) - 1
    for component in range(len(groups)):
        groups[component] = 0
    for n in range(lo, hi):
        groups[unsigned((keys[unsigned(n)] & mask) + 1)] += 1
    for component in range(1, len(groups)):
        groups[component] += groups[component - 1]
    for n in range(lo, hi):
        component = keys[unsigned(n)] & mask
        at = groups[unsigned(component)]
        groups[unsigned(component)] = at + 1
        slots[2, unsigned(at)] = slots[1, unsigned(n - back)]
        slots[3, unsigned(at)] = runs[1, unsigned(n)]


@inlined
def _sum_rows(counts: Array, starts: Array, weights: Array, budget: int, out: Array) -> None:
    """Add rows in batches whose weights sum to at most `budget`, so that no lane overflows."""
    lane_bytes, size, hi = counts.itemsize, len(weights), 0
    while hi < size:
        lo, left = hi, budget
        while hi < size and weights[unsigned(hi)] <= left:
            left -= weights[unsigned(hi)]
            hi += 1
        offset = 0
        while (len(out) - offset) * lane_bytes >= 256:
            add_256_bytes(counts, starts, weights, lo, hi, offset, out)
            offset += 256 // lane_bytes
        while (len(out) - offset) * lane_bytes >= 64:
            add_64_bytes(counts, starts, weights, lo, hi, offset, out)
            offset += 64 // lane_bytes
        while offset < len(out):
            add_16_lanes(counts, starts, weights, lo, hi, offset, out)
            offset += 16


@inlined
def _rows(
    counts: Array, weights: Array, first: int, peak: int, scratch: Scratch, out: Array
) -> None:
    slots = scratch.slots
    slot = slots[0]
    for n in range(len(weights)):
        counts[unsigned(slot[n])] += weights[n]
    budget = ((1 << 8 * counts.itemsize) - 1) // peak
    begin = 0
    for component in range(len(out)):
        if len(out) == 1:
            starts, factors = slots[1, first : len(weights)], weights[first:]
        else:
            end = scratch.groups[component]
            starts, factors = slots[2, begin:end], slots[3, begin:end]
            begin = end
        _sum_rows(counts, starts, factors, budget, out[component])
    for n in range(len(weights)):
        counts[unsigned(slot[n])] = 0


@inlined
def _bound_counts(runs: Array, back: int, lo: int, hi: int, bits: int) -> tuple[int, int]:
    """A bound on any one count, and the sum of all. Only the bin cut at `lo` has keys twice."""
    weights = runs[1, back:hi]
    peak = total = before_cut = 0
    for n in range(len(weights)):
        peak = max(peak, weights[n])
        total += weights[n]
    n = lo - 1
    while n >= back and runs[0, n] >> bits == runs[0, lo] >> bits:
        before_cut += runs[1, n]
        n -= 1
    return peak + before_cut, total


@inlined
def _walk_cost(keys: Array, back: int, lo: int, hi: int, bits: int, lags: int) -> float:
    in_reach = 0
    for probe in range(_PROBES):
        n = lo + (hi - lo) * (2 * probe + 1) // (2 * _PROBES)
        in_reach += n - first_at_least(keys, back, n, ((keys[n] >> bits) - lags) << bits)
    return (hi - lo) * (_WALK_RUN + _WALK_PAIR * in_reach / _PROBES)


@inlined
def _cheapest_rows(peak: int, mean_weight: float, row: int) -> tuple[int, float]:
    """The best lane width in bytes (0 if none is safe) and its cost per run."""
    best, least = 0, np.inf
    for lane_bytes in (1, 2, 4):
        most = (1 << 8 * lane_bytes) - 1
        if peak <= most // peak:
            flushes = mean_weight * peak / most
            cost = row * (_ROWS_BYTE * lane_bytes + _ROWS_FLUSH_LANE * flushes) + 10 * flushes
            if cost < least:
                best, least = lane_bytes, cost
    return best, least


@inlined
def _pair_across_cut(runs: Array, lo: int, hi: int, bits: int, lags: int, out: Array) -> None:
    """Pair the earlier runs of the bin cut at `lo` with its new ones, which they did not see."""
    keys, mask, now = runs[0], (1 << bits) - 1, runs[0, lo] >> bits
    old = lo - 1
    while old >= 0 and keys[old] >> bits == now:
        new = lo
        while new < hi and keys[new] >> bits == now:
            slot = lags * len(out) + (keys[new] & mask)
            out[keys[old] & mask, slot] += runs[1, old] * runs[1, new]
            new += 1
        old -= 1


@kernel
def count_stretch(
    runs: Array, lo: int, stop: int, bits: int, lags: int, method: int, scratch: Scratch, out: Array
) -> tuple[int, int, bool]:
    """Count the pairs of some runs from `lo` on, at most up to `stop`.

    Returns `back`, `hi`, and whether the stretch is left for the FFT, which runs outside Numba.
    """
    keys, d, row = runs[0], len(out), out.shape[1]
    back = first_at_least(keys, 0, lo, ((keys[lo] >> bits) - lags) << bits)
    hi = min(stop, lo + max(_FEWEST_RUNS, 6 * (lo - back)))
    peak, total = _bound_counts(runs, back, lo, hi, bits)
    lane_bytes, row_cost = _cheapest_rows(peak, total / (hi - back), row)
    fft_is_exact = float(peak) * total < _FFT_EXACT_BELOW
    if method == AUTO:
        method = ROWS
        if row * lane_bytes > _ALWAYS_ROWS or lane_bytes == 0:
            least = (hi - back) * _ROWS_RUN + (hi - lo) * row_cost
            cost = _walk_cost(keys, back, lo, hi, bits, lags)
            if cost < least:
                method, least = WALK, cost
            points = (keys[hi - 1] >> bits) - (keys[lo] >> bits) + 2.0 * lags
            cost = _FFT_CALL + points * d * (_FFT_POINT + _FFT_PRODUCT * d)
            if cost < least and fft_is_exact and lags >= _FFT_FEWEST_LAGS:
                method = FFT
    if (method == ROWS and lane_bytes == 0) or (method == FFT and not fft_is_exact):
        method = WALK

    if method == WALK:
        _walk(runs, back, lo, hi, bits, lags, out)
    elif method == ROWS:
        room = len(scratch.counts) // lane_bytes - row
        while _place(runs, back, hi, bits, lags, d, scratch.slots) > room:
            hi = lo + (hi - lo) // 2
        if d > 1:
            _group(runs, back, lo, hi, bits, scratch)
        weights = runs[1, back:hi]
        if lane_bytes == 1:
            _rows(scratch.counts, weights, lo - back, peak, scratch, out)
        elif lane_bytes == 2:
            _rows(scratch.counts.view(np.uint16), weights, lo - back, peak, scratch, out)
        else:
            _rows(scratch.counts.view(np.uint32), weights, lo - back, peak, scratch, out)
    _pair_across_cut(runs, lo, hi, bits, lags, out)
    return back, hi, method == FFT
