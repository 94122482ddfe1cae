"""From the keys of one realization to its kernel, with no blocks and no Python in between."""

import numpy as np

from hawkspec._native.compiling.jit import Array, helper, kernel
from hawkspec._native.compiling.structs import array, number
from hawkspec._native.counting.centring import centre_block, fill, unseen_part
from hawkspec._native.counting.row_sums import padded_row
from hawkspec._native.counting.stamps import Binning, count_cells, in_order, to_bins
from hawkspec._native.counting.table import (
    DONE,
    END,
    FEW_LANES,
    NEXT,
    Table,
    count_stretch,
    next_bin,
    slide,
    suits_table,
)
from hawkspec._native.spectra.levinson import scalar_kernel

SUMS, COVARIANCE, KERNEL, EXPOSURE = range(4)


class Fitting(Table):
    """The buffers for estimates on one linear grid."""

    step: float = number(np.float64)
    keys: Array = array(np.int64, 2)  # The second row is scratch.
    pairs: Array = array(np.int64, 2)  # [i, (lags - k) * d + j]
    events: Array = array(np.int64)
    head: Array = array(np.int64, 2)  # [k, j]: the events in bin k,
    tail: Array = array(np.int64, 2)  # and those k bins before the end of the last.
    results: Array = array(np.float64, 4)  # [SUMS to EXPOSURE, k, i, j]
    work: Array = array(np.float64)

    def __init__(self, step: float, lags: int, d: int) -> None:
        super().__init__(lags, d)
        row = padded_row((lags + 1) * d)
        self.step, self.keys = step, np.empty((2, 0), np.int64)
        self.pairs, self.events = np.zeros((d, row), np.int64), np.zeros(d, np.int64)
        self.head, self.tail = np.zeros((lags + 1, d), np.int64), np.zeros((lags + 2, d), np.int64)
        self.results, self.work = np.zeros((4, lags + 1, d, d)), np.zeros(2 * lags + 1)

    def reserve(self, events: int) -> None:
        if events > self.keys.shape[1]:
            self.keys = np.empty((2, events + events // 2), np.int64)


@helper
def pair_by_table(fitting: Fitting, keys: Array, row: int) -> bool:
    """Of the keys between `cursors`. False if `count_stretch` declines some."""
    fill(fitting.pairs, 0)
    fitting.first, last = next_bin(fitting, keys), 0
    while last >= 0:
        last = count_stretch(fitting, keys, DONE, row, fitting.pairs)
        if last >= 0 and not slide(fitting, keys, last):
            break
    cells = fitting.cells
    for n in range(fitting.head.size):
        cells[n] = 0
    return last >= 0


@helper
def count_ends(fitting: Fitting, keys: Array, bins: int) -> None:
    """Fill `head` and `tail` from keys in the order of their bins."""
    head, tail, lags, bits = fitting.head, fitting.tail, fitting.lags, fitting.bits
    fill(head, 0)
    fill(tail, 0)
    for key in keys:
        if key >> bits > lags:
            break
        head[key >> bits, key & ((1 << bits) - 1)] += 1
    for n in range(len(keys) - 1, -1, -1):
        if bins - (keys[n] >> bits) > lags + 1:
            break
        tail[bins - (keys[n] >> bits), keys[n] & ((1 << bits) - 1)] += 1


@helper
def measure(fitting: Fitting, bins: int, duration: float) -> None:
    """Fill in the covariance, for an observation that outlasts the lags and touches `bins`."""
    step, results, pairs, events = fitting.step, fitting.results, fitting.pairs, fitting.events
    d = len(events)
    span, head, tail = duration / step, fitting.head, fitting.tail
    cut = unseen_part(span, bins)
    centre_block(pairs, events, head, tail, 0, bins, cut, events, span, 0, results[SUMS])
    for k in range(results.shape[1]):
        results[EXPOSURE, k, 0, 0] = exposure = duration - k * step
        for i in range(d):
            for j in range(d):
                results[COVARIANCE, k, i, j] = results[SUMS, k, i, j] * (step / (step * exposure))


@helper
def solve_scalar(fitting: Fitting, rate: float) -> bool:
    results = fitting.results
    return scalar_kernel(results[COVARIANCE], rate, fitting.step, fitting.work, results[KERNEL])


@kernel
def fit_stamps(
    fitting: Fitting,
    stamps: Array,
    binning: Binning,
    bins: int,
    duration: float,
    shift: int,
    profile: Array,
) -> bool:
    """The kernel of one component, and its events in cells of 2**shift bins.

    False if they are out of order, the table does not serve, or no stationary process has their
    covariance. `keys` must have room for them.
    """
    size, row, cursors = len(stamps), fitting.pairs.shape[1], fitting.cursors
    keys = fitting.keys[0, :size]
    to_bins(stamps, binning, keys)
    cursors[NEXT, 0], cursors[END, 0], fitting.events[0] = 0, size, size
    if not (in_order(keys, 0, bins - 1) and suits_table(size, bins, 1, row)):
        return False
    if not pair_by_table(fitting, keys, row * (size * row > FEW_LANES)):
        return False
    count_cells(keys, shift, 0, profile)
    count_ends(fitting, keys, bins)
    measure(fitting, bins, duration)
    return solve_scalar(fitting, size / duration)


@kernel
def fit_blocks(
    fitting: Fitting,
    pairs: Array,
    events: Array,
    head: Array,
    runs: Array,
    kept: int,
    bins: int,
    duration: float,
) -> bool:
    """The same from a correlator's counts by block, and the `kept` runs of its history."""
    total, tail, lags, size = fitting.pairs, fitting.tail, fitting.lags, 0
    fill(total, 0)
    fill(tail, 0)
    for block in range(len(events)):
        size += events[block, 0]
        for k in range(lags + 1):
            total[0, k] += pairs[block, 0, 0, k]
    for k in range(lags + 1):
        fitting.head[k, 0] = head[0, k, 0]
    for n in range(kept):
        if bins - runs[0, n] <= lags + 1:
            tail[bins - runs[0, n], 0] += runs[1, n]
    fitting.events[0] = size
    measure(fitting, bins, duration)
    return size > 0 and solve_scalar(fitting, size / duration)
