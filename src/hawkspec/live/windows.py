"""The estimate on each window of one realization."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkspec._native.counting.runs import append_runs
from hawkspec._native.plans.sliding import Sliding, slide_windows
from hawkspec._native.plans.trend import FEWEST_CELLS, trend_level
from hawkspec._native.spectra.shortfall import make_up_each
from hawkspec._support.concurrency.executors import map_in_order
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.concurrency.threads import shared_pool
from hawkspec._support.evidence import FEWEST_BLOCKS
from hawkspec._support.types import Floats, Ints
from hawkspec.estimation.inference import jackknife
from hawkspec.estimation.inference.known_noise import ratio_variance
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.solvers import minimum_phase
from hawkspec.estimation.solvers.dispatch import Solver, kernel_edges
from hawkspec.estimation.timeline import FEWEST_EVENTS
from hawkspec.events.cuts import between
from hawkspec.events.realization import Events
from hawkspec.moments.counters.counter import sorted_keys
from hawkspec.moments.grids import Grid
from hawkspec.moments.live_tail import has_swings
from hawkspec.moments.measuring import Counting, binner_of, record_of
from hawkspec.moments.records import Moments
from hawkspec.parts.inference import ratios_of

_BLOCKS = 32  # In a window, where it is long enough. The errors' own error is then an eighth.
_BATCH_CELLS = 2**17  # Counts that a batch of windows holds: 1 MB.
_BATCH_WORK = 2**26  # Operations in a batch, between two chances to see Ctrl-C.


class Windows(NamedTuple):
    """Each lasts `length` seconds, and one starts every `every`."""

    length: float
    every: float

    def count_in(self, duration: float) -> int:
        return max(math.floor((duration * (1 + 1e-12) - self.length) / self.every) + 1, 0)

    def in_steps(self, step: float) -> tuple[int, int] | None:
        """If both are whole numbers of them."""
        length, every = (round(seconds / step) for seconds in self)
        fits = np.allclose([length * step, every * step], self, rtol=1e-14, atol=0)
        return (length, every) if fits else None


class Rows(NamedTuple):
    """One for each window."""

    counts: Ints  # [n, i]
    norms: Floats  # [n, i, j]
    errors: Floats  # [n, VARIANCE to FULLEST], as `slide_windows` gives them.

    @staticmethod
    def empty(size: int, d: int) -> "Rows":
        return Rows(
            np.zeros((size, d), np.int64), np.full((size, d, d), np.nan), np.zeros((size, 3))
        )

    def finished(self, grid: Grid, length: float) -> tuple[Floats, Floats]:
        """The norms and the ratio's standard error, with NaN where the events are too few.

        A window that happens to lack the rare, large clusters has a low ratio, and resampling sees
        little noise in it. So the variance is no less than a Hawkes process is known to have.
        """
        events, (seen, squared_shares, fullest) = self.counts.sum(axis=1), self.errors.T
        is_thin = self.counts.min(axis=1) < FEWEST_EVENTS
        norms = np.where(is_thin[:, None, None], np.nan, self.norms)
        known = (squared_shares > 0) & (squared_shares * FEWEST_BLOCKS <= 1)
        known &= ~np.isnan(norms[:, 0, 0]) & (fullest <= jackknife.MOST_IN_A_BLOCK * events)
        least = ratio_variance(
            ratios_of(norms), np.where(known, events, np.nan), grid.max_lag / length
        )
        no_values = np.empty((len(norms), 0, *norms.shape[1:]))
        make_up_each(no_values, norms, self.counts, kernel_edges(grid).item(-1), length, True)
        return norms, np.sqrt(np.maximum(seen, least))


def _slide(day: Events, grid: Grid, width: int, every: int, block: int, part: range) -> Rows:
    starts, d = np.arange(part.start, part.stop) * every, len(day.names)
    first_bin = starts.item(0) // block * block  # So that no block depends on the batch.
    bins, rows = starts.item(-1) + width - first_bin, Rows.empty(len(part), d)
    binner, arrays = binner_of(day, grid).counting_from(first_bin), day._stamps.arrays
    stamps = day._stamps.cut(
        [slice(binner.index_of(a, 0), binner.index_of(a, bins)) for a in arrays]
    )
    keys, weights = sorted_keys(stamps.arrays, stamps.weights, binner)
    sliding = Sliding(grid.step, grid.steps, d, width, block, bins // block + 1)
    sliding.runs = np.empty((2, 1 << len(keys).bit_length()), np.int64)
    size = append_runs(keys, weights, 0, sliding.bits, sliding.runs, 0, 0, sliding.rest)
    slide_windows(sliding, size, starts - first_bin, *rows)
    return rows


def _detrended(day: Moments, grid: Grid) -> Moments:
    """As the compiled windows are, on the same blocks as its errors."""
    block = day.edges.item(1)
    cells = np.ascontiguousarray(day.on_cells(block), np.int64) if block >= day.cell else day.events
    if len(day.events) < FEWEST_CELLS or not has_swings(
        grid, day.covariance(grid), cells, block, day.duration
    ):
        return day
    trend_level(cells, block, 0.0, day.duration, level := np.empty(day.total.shape[1:]))
    # Each block loses what its own rate adds, and the noise in that is handed back evenly.
    lengths = np.diff(day.edges)[:, None]
    excess = day.events / lengths - day.counts / day.duration
    squares = excess[:, :, None] * excess[:, None, :]
    weights = day.exposures(grid.lags) * grid.widths
    evenly = level - np.einsum("bk,bij->kij", weights, squares) / weights.sum(axis=0)[:, None, None]
    return day.with_sums(day.sums - weights[..., None, None] * (squares[:, None] + evenly))


def _recount(day: Events, grid: Grid, windows: Windows, part: range) -> Rows:
    rows = Rows.empty(len(part), len(day.names))
    for n, index in enumerate(part):
        begin = index * windows.every
        window = between(day, begin, begin + windows.length)
        rows.counts[n] = window.counts
        if rows.counts[n].min() < FEWEST_EVENTS:
            continue
        record = record_of(Counting(grid, slow_lags="never"), window, 1).mapped(
            lambda moments: _detrended(moments.coarsened(2**0.5 * windows.length / _BLOCKS), grid)
        )
        if fit := Estimate._of_records(grid, day.names, [record], Solver("general", "extend")):
            blocks = fit.covariance._blocks
            effects = jackknife.influences(fit.covariance, fit._solver, kernel=fit.values)
            shares, fullest = blocks.durations / window.duration, blocks.events.sum(axis=1).max()
            rows.norms[n] = fit.norms
            rows.errors[n] = fit._ratio_stderr_from(effects) ** 2, shares @ shares, fullest
    return rows


def _job(day: Events, grid: Grid, windows: Windows) -> tuple[Callable[[range], Rows], int]:
    """The job on some consecutive windows, and how many to give it at once."""
    d, steps = len(day.names), windows.in_steps(grid.step)
    if not steps or grid.kind != "linear" or grid.steps >= minimum_phase.MOST_DIRECT:
        return partial(_recount, day, grid, windows), 1
    (width, every), cells = steps, grid.reach * d * d
    block = max(width // _BLOCKS, 2 * grid.reach)  # Twice the lags, to be nearly independent.
    work = cells * grid.reach * (d * _BLOCKS if d > 1 else 2)
    # Each batch counts a window's worth of blocks again, so it must hold several.
    blocks = max(_BATCH_CELLS // cells, 4 * _BLOCKS)
    size = min(blocks * block // every, max(_BATCH_WORK // work, 16))
    return partial(_slide, day, grid, width, every, block), max(size, 1)


def estimate_windows(day: Events, grid: Grid, windows: Windows, threads: int) -> Iterator[Rows]:
    """Batch by batch. No result depends on the threads."""
    (job, size), count = _job(day, grid, windows), windows.count_in(day.duration)
    parts = (range(first, min(first + size, count)) for first in range(0, count, size))
    # A window that is counted alone is mostly Python, which threads would only slow down.
    pool = shared_pool() if threads > 1 and count > size > 1 else None
    for rows in map_in_order(job, parts, pool, threads):
        stop_if_asked()
        yield rows
