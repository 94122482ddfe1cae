"""From the keys of one realization to its kernel, with no blocks and no Python in between."""

import numpy as np

from hawkspec._native.compiling.jit import Array, helper, kernel, unsigned
from hawkspec._native.compiling.structs import array, number
from hawkspec._native.counting.buffers import add_into, copy_into, fill
from hawkspec._native.counting.byte_table import (
    CHUNK,
    DONE,
    END,
    FEW_LANES,
    NEXT,
    STOP,
    Table,
    count_stretch,
    slide,
    suits_table,
)
from hawkspec._native.counting.centring import centre_block, unseen_part
from hawkspec._native.counting.mark_classes import group_by_class
from hawkspec._native.counting.row_sums import padded_row
from hawkspec._native.counting.stamp_passes import Binning, count_cells, in_order, to_bins
from hawkspec._native.counting.targets import count_ends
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
        self.step, self.keys = step, np.empty((2, CHUNK), np.int64)
        self.pairs, self.events = np.zeros((d, row), np.int64), np.zeros(d, np.int64)
        self.head, self.tail = np.zeros((lags + 1, d), np.int64), np.zeros((lags + 2, d), np.int64)
        self.results, self.work = np.zeros((4, lags + 1, d, d)), np.zeros(2 * lags + 1)


@helper
def clear(fitting: Fitting) -> None:
    fill(fitting.pairs, 0)
    fill(fitting.head, 0)
    fill(fitting.tail, 0)
    fill(fitting.events, 0)


@helper
def note_ends(fitting: Fitting, keys: Array, weights: Array, start: int, end: int) -> None:
    """Add to `head` and `tail`, for an observation from the bin `start` up to `end`."""
    count_ends(keys, weights, fitting.bits, 0, start, end, fitting.head, fitting.tail)


@helper
def _by_component(fitting: Fitting, bins: Array, labels: Array) -> None:
    """Turn the bins into keys, and copy each component's to ``keys[1]``, from STOP to END."""
    cursors, bits, filled = fitting.cursors, fitting.bits, 0
    fill(cursors, 0)
    for n in range(len(bins)):
        bins[n] = bins[n] << bits | labels[n]
        cursors[NEXT, unsigned(labels[n])] += 1
    for j in range(fitting.d):
        cursors[STOP, j] = cursors[END, j] = filled
        filled += cursors[NEXT, j]
    group_by_class(bins, labels, cursors[END], fitting.keys[1])


@helper
def pair_by_table(
    fitting: Fitting,
    stamps: Array,
    labels: Array | None,
    binning: Binning,
    bins: int,
    shift: int,
    profile: Array,
) -> bool:
    """Fill the counts, and add the events to `profile`, in cells of 2**shift bins.

    False if the stamps are out of order, or if the table does not serve.
    """
    size, (d, row), cursors = len(stamps), fitting.pairs.shape, fitting.cursors
    if not suits_table(size, bins, d, row):
        return False
    fitting.first = least = last = 0
    lanes = row if size * row > FEW_LANES else 0  # Few events are never handed over to runs.
    clear(fitting)
    for lo in range(0, size, CHUNK):
        keys = grouped = fitting.keys[0, : min(size - lo, CHUNK)]
        to_bins(stamps[lo : lo + len(keys)], binning, keys)
        if last < 0 or not in_order(keys, least, bins - 1):
            last = -1
            break
        count_cells(keys, shift, 0, profile)
        cursors[STOP, 0], cursors[END, 0], least = 0, len(keys), keys[-1]
        if labels is not None:  # noqa: SIM102 (alone, this test is settled when compiling)
            if d > 1:
                _by_component(fitting, keys, labels[lo:])
                grouped = fitting.keys[1]
        note_ends(fitting, keys, keys[:0], 0, bins)
        for j in range(d):
            fitting.events[j] += cursors[END, j] - cursors[STOP, j]
        while last >= 0 and slide(fitting, grouped, last):
            last = count_stretch(fitting, grouped, DONE, lanes, fitting.pairs)
    fill(fitting.cells[: fitting.head.size], 0)
    return last >= 0


@helper
def measure(fitting: Fitting, bins: int, duration: float) -> None:
    """Fill in the covariance, for an observation that outlasts the lags and touches `bins`."""
    step, results, events = fitting.step, fitting.results, fitting.events
    span, head, tail = duration / step, fitting.head, fitting.tail
    cut = unseen_part(span, bins)
    centre_block(fitting.pairs, events, head, tail, 0, bins, cut, events, span, 0, results[SUMS])
    sums, covariance, exposure = results[SUMS], results[COVARIANCE], results[EXPOSURE]
    for i in range(fitting.d):
        for j in range(fitting.d):
            for k in range(len(sums)):
                exposure[k, i, j] = duration - k * step
                # Rounded as a `Covariance` rounds it.
                covariance[k, i, j] = sums[k, i, j] * (step / (step * exposure[k, i, j]))


@helper
def _solve_scalar(fitting: Fitting, bins: int, duration: float) -> bool:
    measure(fitting, bins, duration)
    results, rate = fitting.results, fitting.events[0] / duration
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

    False if `pair_by_table` is, or if no stationary process has their covariance.
    """
    is_counted = pair_by_table(fitting, stamps, None, binning, bins, shift, profile)
    return is_counted and _solve_scalar(fitting, bins, duration)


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
    clear(fitting)
    for block in range(len(events)):
        add_into(fitting.pairs, pairs[block], 1)
        fitting.events[0] += events[block, 0]
    note_ends(fitting, runs[0][:kept], runs[1][:kept], 0, bins)
    copy_into(fitting.head, head)
    return fitting.events[0] > 0 and _solve_scalar(fitting, bins, duration)
