"""A streaming multi-tau correlator. A linear grid is the case of one level.

Level l has bins of 2**l steps and counts pairs at lags 0..lags of them. Time is cut into blocks of
2**shift steps, and a pair belongs to the block of its later event.
"""

from typing import NamedTuple

from hawkspec._native.compiling.jit import Array, first_at_least, helper, kernel
from hawkspec._native.counting.pairs import Scratch, count_stretch
from hawkspec._native.counting.row_sums import FEWEST_LANES
from hawkspec._native.counting.runs import append_to_runs


class Counts(NamedTuple):
    """What the correlator adds to, block by block."""

    pairs: Array  # [block, level, i, (lags - k) * d + j]
    events: Array  # [block, j]
    near_end: Array  # [block, level, k, j]: events k bins before the next block's first.
    near_start: Array  # [level, k, j]: events in bin k of the realization.


@helper
def _count_edges(
    runs: Array, lo: int, hi: int, bits: int, end: int, near_start: Array, near_end: Array
) -> None:
    mask, lags = (1 << bits) - 1, len(near_end) - 1
    for n in range(lo, hi):
        if runs[0, n] >> bits > lags:
            break
        near_start[runs[0, n] >> bits, runs[0, n] & mask] += runs[1, n]
    for n in range(hi - 1, lo - 1, -1):
        distance = end - (runs[0, n] >> bits)
        if distance > lags:
            break
        near_end[distance, runs[0, n] & mask] += runs[1, n]


@helper
def _count_events(runs: Array, lo: int, hi: int, bits: int, events: Array) -> None:
    keys, weights, mask = runs[0][lo:hi], runs[1][lo:hi], (1 << bits) - 1
    if bits == 0:
        total = 0
        for n in range(len(weights)):
            total += weights[n]
        events[0] += total
    else:
        for n in range(len(weights)):
            events[keys[n] & mask] += weights[n]


@helper
def _recall(history: Array, size: int, runs: Array) -> None:
    for n in range(size):
        runs[0, n], runs[1, n] = history[0, n], history[1, n]


@kernel
def correlate(
    work: Array,
    size: int,
    first_level: int,
    history: Array,
    history_sizes: Array,
    bits: int,
    shift: int,
    first_block: int,
    method: int,
    scratch: Scratch,
    counts: Counts,
    deferred: Array,
) -> int:
    """Count the new runs from `first_level` on, and move the history on.

    ``work[0, :, :size]`` holds that level's history, then the new runs; ``work[1]`` is spare. Runs
    before `first_block` only enter the history. Stretches left for the FFT are listed in `deferred`
    as (back, lo, hi, block), and their number is returned.
    """
    levels, lags = len(history), counts.near_start.shape[1] - 1
    latest, waiting = scratch.latest, 0
    for level in range(first_level, levels):
        runs, first = work[(level - first_level) & 1], history_sizes[level]
        keys, lo, used = runs[0], first, counts.pairs.shape[3]
        if level:  # The finer level has the lower half of the lags.
            used = -(-((lags + 1) // 2 * len(latest)) // FEWEST_LANES) * FEWEST_LANES
        while lo < size:
            block = keys[lo] >> (bits + shift - level)
            end = (block + 1) << (shift - level)
            stop = first_at_least(keys, lo, size, end << bits)
            block -= first_block
            if block >= 0:
                near_end = counts.near_end[block, level]
                _count_edges(runs, lo, stop, bits, end, counts.near_start[level], near_end)
                if level == levels - 1:
                    _count_events(runs, lo, stop, bits, counts.events[block])
                out = counts.pairs[block, level]
                while lo < stop:
                    back, hi, left = count_stretch(
                        runs, lo, stop, bits, lags, used, method, scratch, out
                    )
                    if left:
                        deferred[waiting, 0], deferred[waiting, 1] = back, lo
                        deferred[waiting, 2], deferred[waiting, 3] = hi, block
                        waiting += 1
                    lo = hi
            lo = stop

        back = first_at_least(keys, 0, size, ((keys[size - 1] >> bits) - lags) << bits)
        history_sizes[level] = append_to_runs(
            keys[back:size], runs[1][back:size], 0, bits, history[level], 0, 0, latest
        )
        if level + 1 < levels:
            coarser, kept = work[~(level - first_level) & 1], history_sizes[level + 1]
            _recall(history[level + 1], kept, coarser)
            size = append_to_runs(
                keys[first:size], runs[1][first:size], 1, bits, coarser, kept, kept, latest
            )
    return waiting
