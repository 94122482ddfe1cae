"""Lagged pair counts of one stretch of runs, by the cheapest of three methods.

``runs[:, lo:hi]`` are the new runs and ``runs[:, back:lo]`` the earlier ones within reach. Each new
run of component i is paired with every run of component j in ``[back, hi)`` that lies k = 0..lags
bins before it, into ``out[i, (lags - k) * d + j]``. All methods give the same integers.
"""

from typing import NamedTuple

import numpy as np

from hawkspec._native.compiling.jit import Array, first_at_least, helper, unsigned
from hawkspec._native.counting.row_sums import add_rows

AUTO, WALK, ROWS, FFT = range(4)

# Costs in nanoseconds. Only their ratios matter, and only to speed.
_WALK_RUN, _WALK_PAIR = 6.0, 0.9
_ROWS_RUN, _ROWS_BYTE, _ROWS_FLUSH_LANE = 2.0, 0.011, 0.1
_FFT_CALL, _FFT_POINT, _FFT_PRODUCT = 60_000.0, 20.0, 3.0

STRETCH = 2048
_DENSE_BINS = 32  # Up to so many bins a run, passing over all bins beats visiting each run.
_PROBES = 8
_ALWAYS_ROWS = 256
_FFT_FEWEST_LAGS = 16  # More than a level of the log grid has: only level 0 can wait for the FFT.
# An FFT's rounding error is below 2**-53 * log2(size) * (the sum of squared counts) * 10.
_FFT_EXACT_BELOW = 2.0**42


class Scratch(NamedTuple):
    """Working space of one thread."""

    bytes: Array  # Zeroed memory for counts,
    words: Array  # the same as 16-bit counts,
    doubles: Array  # and as 32-bit ones.
    slots: Array  # (3, n): each run's row start; then one component's row starts and weights.
    latest: Array  # (d,)


@helper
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


@helper
def _place(runs: Array, back: int, hi: int, bits: int, lags: int, d: int, starts: Array) -> int:
    """Lay runs out in an array of counts: note where each one's row starts, and return the size."""
    keys = runs[0][back:hi]
    previous, position = keys[0] >> bits, 0
    span = (keys[len(keys) - 1] >> bits) - previous
    if span <= len(keys) * min(lags + 1, _DENSE_BINS):
        for n in range(len(keys)):
            starts[n] = ((keys[n] >> bits) - previous) * d
        return (span + lags + 1) * d
    for n in range(len(keys)):  # Close every gap that no pair spans.
        position += min((keys[n] >> bits) - previous, lags + 1)
        previous = keys[n] >> bits
        starts[n] = position * d
    return (position + lags + 1) * d


@helper
def _group(runs: Array, lo: int, hi: int, bits: int, skip: int, slots: Array, ends: Array) -> None:
    """Copy the row starts and the weights, by component, to the last two of `slots`."""
    keys, mask, size = runs[0][lo:hi], (1 << bits) - 1, 0
    for component in range(len(ends)):
        ends[component] = 0
    for n in range(len(keys)):
        ends[unsigned(keys[n] & mask)] += 1
    for component in range(len(ends)):
        ends[component], size = size, size + ends[component]
    for n in range(len(keys)):
        at = ends[unsigned(keys[n] & mask)]
        ends[unsigned(keys[n] & mask)] = at + 1
        slots[1, unsigned(at)] = slots[0, unsigned(skip + n)]
        slots[2, unsigned(at)] = runs[1, unsigned(lo + n)]


@helper
def _batch_end(weights: Array, first: int, stop: int, budget: int) -> int:
    """How far the weights from `first` on can be summed within `budget`."""
    while first + 8 <= stop:
        eight = 0
        for n in range(8):
            eight += weights[unsigned(first + n)]
        if eight > budget:
            break
        first, budget = first + 8, budget - eight
    while first < stop and weights[unsigned(first)] <= budget:
        first, budget = first + 1, budget - weights[unsigned(first)]
    return first


@helper
def _sum_rows(
    counts: Array,
    runs: Array,
    back: int,
    lo: int,
    hi: int,
    bits: int,
    lags: int,
    peak: int,
    used: int,
    slots: Array,
    ends: Array,
    out: Array,
) -> None:
    """For each new run, add the row of counts that ends at its bin. `counts` is left zeroed."""
    keys, starts, mask, size = runs[0][back:hi], slots[0], (1 << bits) - 1, hi - back
    own_bin = counts[lags * len(out) :]
    for n in range(size):
        own_bin[unsigned(starts[n] + (keys[n] & mask))] += runs[1, unsigned(back + n)]
    budget = ((1 << 8 * counts.itemsize) - 1) // peak  # Keeps every lane from overflowing.
    rows, weights, first, ends[0] = starts, runs[1][back:], lo - back, size
    if bits:
        _group(runs, lo, hi, bits, first, slots, ends)
        rows, weights, first = slots[1], slots[2], 0
    for component in range(len(out)):
        while first < ends[component]:
            last = _batch_end(weights, first, ends[component], budget)
            add_rows(counts, rows, weights, out[component][:used], first, last)
            first = last
    filled = starts[size - 1] + len(out)
    if filled * counts.itemsize <= size * _DENSE_BINS:
        for n in range(filled):
            own_bin[n] = 0
    else:
        for n in range(size):
            own_bin[unsigned(starts[n] + (keys[n] & mask))] = 0


@helper
def _bound_counts(runs: Array, back: int, lo: int, hi: int, bits: int) -> tuple[int, int]:
    """A bound on any one count, and the sum of all. Only the bin cut at `lo` has keys twice."""
    weights = runs[1][back:hi]
    peak = total = before_cut = 0
    for n in range(len(weights)):
        peak = max(peak, weights[n])
        total += weights[n]
    n = lo - 1
    while n >= back and runs[0, n] >> bits == runs[0, lo] >> bits:
        before_cut += runs[1, n]
        n -= 1
    return peak + before_cut, total


@helper
def _walk_cost(keys: Array, back: int, lo: int, hi: int, bits: int, lags: int) -> float:
    in_reach = 0
    for probe in range(_PROBES):
        n = lo + (hi - lo) * (2 * probe + 1) // (2 * _PROBES)
        in_reach += n - first_at_least(keys, back, n, ((keys[n] >> bits) - lags) << bits)
    return (hi - lo) * (_WALK_RUN + _WALK_PAIR * in_reach / _PROBES)


@helper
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


@helper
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


@helper
def count_stretch(
    runs: Array,
    lo: int,
    stop: int,
    bits: int,
    lags: int,
    used: int,
    method: int,
    scratch: Scratch,
    out: Array,
) -> tuple[int, int, bool]:
    """Count the pairs of some runs from `lo` on, at most up to `stop`.

    Returns `back`, `hi`, and whether the stretch is left for the FFT, which runs outside Numba.
    Only the first `used` counts of each row, a multiple of FEWEST_LANES, need come out right.
    """
    keys, d, row = runs[0], len(out), out.shape[1]
    back = first_at_least(keys, 0, lo, ((keys[lo] >> bits) - lags) << bits)
    hi = min(stop, lo + max(STRETCH, 6 * (lo - back)))
    peak, total = _bound_counts(runs, back, lo, hi, bits)
    lane_bytes, row_cost = _cheapest_rows(peak, total / (hi - back), used)
    fft_is_exact = float(peak) * total < _FFT_EXACT_BELOW
    if method == AUTO:
        method = ROWS
        if used * lane_bytes > _ALWAYS_ROWS or lane_bytes == 0:
            least = (hi - back) * (_ROWS_RUN + d / 2) + (hi - lo) * row_cost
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
        room, slots = len(scratch.bytes) // lane_bytes - row, scratch.slots
        while _place(runs, back, hi, bits, lags, d, slots[0]) > room:
            hi = lo + (hi - lo) // 2
        if lane_bytes == 1:
            _sum_rows(
                scratch.bytes,
                runs,
                back,
                lo,
                hi,
                bits,
                lags,
                peak,
                used,
                slots,
                scratch.latest,
                out,
            )
        elif lane_bytes == 2:
            _sum_rows(
                scratch.words,
                runs,
                back,
                lo,
                hi,
                bits,
                lags,
                peak,
                used,
                slots,
                scratch.latest,
                out,
            )
        else:
            _sum_rows(
                scratch.doubles,
                runs,
                back,
                lo,
                hi,
                bits,
                lags,
                peak,
                used,
                slots,
                scratch.latest,
                out,
            )
    _pair_across_cut(runs, lo, hi, bits, lags, out)
    return back, hi, method == FFT
