"""Estimates on sliding windows of whole bins, with errors from blocks that the windows share.

Time is cut into blocks, whose pairs are counted once. A window adds those that lie within it, and
counts its two ends afresh, so that no pair straddles its start. If each window is counted alone,
`rolling` takes 50 times as long on windows of 2,400 events that move by a thirtieth.
"""

import math

import numpy as np

from hawkspec._native.compiling.jit import (
    Array,
    first_at_least,
    helper,
    kernel,
    reordering_helper,
    unsigned,
)
from hawkspec._native.compiling.structs import array, number
from hawkspec._native.counting.buffers import add_into, copy_into, fill
from hawkspec._native.counting.centring import centre_block
from hawkspec._native.counting.targets import count_ends, count_events
from hawkspec._native.plans.fitting import COVARIANCE, EXPOSURE, SUMS, clear, note_ends
from hawkspec._native.plans.solving import (
    Solving,
    factor,
    give_up,
    measure_counts,
    remove_trend,
    solve_measured,
)
from hawkspec._native.plans.trend import MOST_CELLS
from hawkspec._native.plans.walk import pair_runs
from hawkspec._native.spectra.small_matrices import largest_real_part

VARIANCE, SQUARED_SHARES, FULLEST = range(3)  # The last is the most events in one block.
SMALL_PART = 2.0**-10  # Of a block: taking out so little moves the kernel along its derivative.


class Sliding(Solving):
    """Bins count from the start of block 0. One more block is scratch for a window's last part."""

    width: int = number(np.int64)  # A window's bins,
    block: int = number(np.int64)  # and a block's.
    runs: Array = array(np.int64, 2)
    firsts: Array = array(np.int64)  # Each block's first run.
    block_pairs: Array = array(np.int64, 3)
    block_events: Array = array(np.int64, 2)
    before: Array = array(np.int64, 3)  # [block, k, j]: the events k bins before it.
    moved: Array = array(np.float64, 4)  # Sums of a block and of the rest; a covariance; a kernel.
    moved_rates: Array = array(np.float64)
    moved_norms: Array = array(np.float64, 2)
    rest: Array = array(np.int64)
    gradient: Array = array(np.float64, 2)

    def __init__(self, step: float, lags: int, d: int, width: int, block: int, blocks: int) -> None:
        super().__init__(step, lags, d)
        self.width, self.block, self.firsts = width, block, np.zeros(blocks + 1, np.int64)
        self.block_pairs = np.zeros((blocks + 1, *self.pairs.shape), np.int64)
        self.block_events = np.zeros((blocks + 1, d), np.int64)
        self.before = np.zeros((blocks + 1, lags + 1, d), np.int64)
        self.moved, self.gradient = np.zeros((4, lags + 1, d, d)), np.zeros((3, lags + 1))
        self.moved_rates, self.moved_norms = np.zeros(d), np.zeros((d, d))
        self.rest = np.zeros(d, np.int64)


@helper
def _add_events(sliding: Sliding, lo: int, hi: int, events: Array) -> None:
    count_events(sliding.runs[0][lo:hi], sliding.runs[1][lo:hi], sliding.bits, events)


@helper
def _count(sliding: Sliding, back: int, lo: int, hi: int, block: int) -> None:
    """Into that block, the runs from `lo` up to `hi` and their pairs with those from `back` on."""
    pairs, events = sliding.block_pairs[block], sliding.block_events[block]
    fill(pairs, 0)
    fill(events, 0)
    pair_runs(sliding, sliding.runs, back, lo, hi, pairs)
    _add_events(sliding, lo, hi, events)


@helper
def _add_block(sliding: Sliding, block: int) -> None:
    add_into(sliding.pairs, sliding.block_pairs[block], 1)
    add_into(sliding.events, sliding.block_events[block], 1)


@reordering_helper
def _find_gradient(sliding: Sliding) -> float:
    """``gradient[0]``: how one component's norm moves with the sums. Returns its product with them.

    With a the filter, s its sum and T the covariance's Toeplitz matrix, the norm is 1 - s, and
    moves by ``v @ dT @ a`` with ``v = inv(T) @ 1 - s * a / 2``. The filter gives the row sums of
    the inverse one from another (Gohberg and Semencul).
    """
    out, taps, left = sliding.gradient[0], sliding.gradient[1], sliding.gradient[2]
    lags = sliding.lags
    for k in range(lags + 1):
        out[k], taps[k] = 0.0, -sliding.step * sliding.values[k, 0, 0]
    total, taps[0] = 1 - sliding.norms[0, 0], 1 + taps[0] / 2
    row_sum = total * taps[0]
    for k in range(lags + 1):
        if k:
            row_sum += total * (taps[k] - taps[lags + 1 - k])
        left[k] = row_sum - total * taps[k] / 2
    for n in range(lags + 1):
        tap, weight = taps[n], left[n]
        for k in range(lags + 1 - n):
            out[k] += weight * taps[unsigned(n + k)] + tap * left[unsigned(n + k)]
    out[0] /= 2
    product = 0.0
    for k in range(lags + 1):
        product += out[k] * sliding.results[COVARIANCE, k, 0, 0] / sliding.rates[0]
        out[k] /= sliding.results[EXPOSURE, k, 0, 0] * sliding.rates[0]
    return product


@reordering_helper
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for n in range(len(first)):
        total += first[n] * second.flat[n]
    return total


@helper
def _solved_again(sliding: Sliding, sums: Array, events: Array, share: float) -> float:
    """The branching ratio after the move of the norms that a block with these sums stands for."""
    results, covariance, norms = sliding.results, sliding.moved[2], sliding.moved_norms
    d, duration = len(events), sliding.width * sliding.step
    for i in range(d):
        excess = events[i] / duration - share * sliding.rates[i]
        sliding.moved_rates[i] = sliding.rates[i] - SMALL_PART * excess
        for k in range(len(sums)):
            for j in range(d):
                whole = results[COVARIANCE, k, i, j]
                excess = sums[k, i, j] / results[EXPOSURE, k, 0, 0] - share * whole
                covariance[k, i, j] = whole - SMALL_PART * excess
    if not factor(sliding, covariance, sliding.moved_rates, sliding.moved[3], norms):
        return math.nan
    for i in range(d):
        for j in range(d):
            move = (norms[i, j] - sliding.norms[i, j]) / (SMALL_PART * math.sqrt(1 - share))
            norms[i, j] = sliding.norms[i, j] + move
    return largest_real_part(norms, sliding.squares)


@helper
def _centre_on_itself(sliding: Sliding, events: Array, bins: int, sums: Array) -> None:
    """Take off a block's sums what its own rate adds, since a trend is no noise."""
    totals, share, d = sliding.events, bins / sliding.width, len(events)
    for i in range(d):
        for j in range(d):
            product = (events[i] - share * totals[i]) * (events[j] - share * totals[j]) / bins
            for k in range(len(sums)):
                sums[k, i, j] -= product


@helper
def _detrend(sliding: Sliding, start: int, lo: int, hi: int) -> None:
    """On the blocks that a window touches. Its runs are those from `lo` up to `hi`."""
    length, cells = sliding.block, sliding.trend_cells
    first, last = start // length, (start + sliding.width - 1) // length
    if not 0 < last - first < MOST_CELLS:
        return
    fill(cells, 0)
    _add_events(sliding, lo, sliding.firsts[first + 1], cells[0])
    copy_into(cells[1:], sliding.block_events[first + 1 : last])
    _add_events(sliding, sliding.firsts[last], hi, cells[last - first])
    step, skipped = sliding.step, start - first * length
    remove_trend(sliding, last - first + 1, length * step, skipped * step, sliding.width * step)


@helper
def _resample(
    sliding: Sliding, start: int, first: int, last: int, ratio: float, out: Array
) -> None:
    """Over the blocks from `first` up to `last`, the part after them, and the part before."""
    width, totals, sums, others = sliding.width, sliding.events, sliding.moved[0], sliding.moved[1]
    d, scratch, rest = len(totals), len(sliding.firsts) - 1, sliding.rest
    product = _find_gradient(sliding) if d == 1 else 0.0
    copy_into(rest, totals)
    copy_into(others, sliding.results[SUMS])
    for block in range(first, last + 2):
        begin = block * sliding.block - start
        end = min(begin + sliding.block, width)
        if block > last:
            begin, end, events, sums = 0, first * sliding.block - start, rest, others
        else:
            slot, before = scratch if block == last else block, sliding.before[block]
            after = sliding.tail if block == last else sliding.before[block + 1]
            pairs, events = sliding.block_pairs[slot], sliding.block_events[slot]
            centre_block(pairs, events, before, after, begin, end, 0.0, totals, width, 0, sums)
            add_into(others, sums, -1)
        share, held = (end - begin) / width, 0
        if share and sliding.level[0, 0]:
            _centre_on_itself(sliding, events, end - begin, sums)
        if d == 1:
            influence = _dot(sliding.gradient[0], sums) - product * events[0] / totals[0]
            out[VARIANCE] += influence**2 / (1 - share)
        elif share:
            out[VARIANCE] += (_solved_again(sliding, sums, events, share) - ratio) ** 2
        for j in range(d):
            held, rest[j] = held + events[j], rest[j] - events[j]
        out[SQUARED_SHARES], out[FULLEST] = out[SQUARED_SHARES] + share**2, max(out[FULLEST], held)


@kernel
def slide_windows(
    sliding: Sliding, size: int, starts: Array, counts: Array, norms: Array, errors: Array
) -> None:
    """Fill a row of the last three for each start, from `size` runs. `errors` begins as zeros."""
    keys, weights, bits, length = sliding.runs[0], sliding.runs[1], sliding.bits, sliding.block
    firsts, events, scratch = sliding.firsts, sliding.events, len(sliding.firsts) - 1
    for block in range(scratch):
        lo, before = firsts[block], sliding.before[block]
        firsts[block + 1] = hi = first_at_least(keys, lo, size, (block + 1) * length << bits)
        _count(sliding, 0, lo, hi, block)
        count_ends(keys[:lo], weights[:lo], bits, 0, 0, block * length, before[:0], before)
    for n, start in enumerate(starts):
        end, cut = start + sliding.width, start // length
        # No pair that ends in the block `first`, or later, began before the window.
        first, last = (start + sliding.lags + length - 1) // length, end // length
        lo = first_at_least(keys, firsts[cut], firsts[cut + 1], start << bits)
        hi = first_at_least(keys, firsts[last], firsts[last + 1], end << bits)
        clear(sliding)
        note_ends(sliding, keys[lo:hi], weights[lo:hi], start, end)
        _count(sliding, lo, lo, firsts[first] if first <= last else hi, scratch)
        _add_block(sliding, scratch)
        if first <= last:
            _count(sliding, lo, firsts[last], hi, scratch)
        for block in range(first, last + 1):
            _add_block(sliding, scratch if block == last else block)
        if measure_counts(sliding, sliding.width, sliding.width * sliding.step):
            _detrend(sliding, start, lo, hi)
            ratio = solve_measured(sliding, sliding.width * sliding.step, False)
        else:
            ratio = give_up(sliding)
        copy_into(counts[n], events)
        copy_into(norms[n], sliding.norms)
        if first < last and not math.isnan(ratio):
            _resample(sliding, start, first, last, ratio, errors[n])
