"""The estimate on each window of one realization."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkspec._native.counting.runs import append_runs
from hawkspec._native.counting.swing_screen import has_swings
from hawkspec._native.plans import sliding as native
from hawkspec._native.plans import trend
from hawkspec._native.spectra.shortfall import make_up_each
from hawkspec._support.checks import read_only
from hawkspec._support.concurrency.executors import map_in_order
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.concurrency.threads import shared_pool
from hawkspec._support.types import Floats, Ints
from hawkspec.estimation.inference import jackknife
from hawkspec.estimation.inference.known_noise import ratio_variance
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.solvers import minimum_phase
from hawkspec.estimation.solvers.dispatch import Solver, kernel_edges
from hawkspec.estimation.timeline import FEWEST_EVENTS
from hawkspec.events.cuts import between
from hawkspec.events.realization import Events
from hawkspec.moments.counters.counter import component_bits
from hawkspec.moments.grids import Grid
from hawkspec.moments.measuring import Counting, binner_of, record_of
from hawkspec.moments.records import Moments
from hawkspec.parts.inference import ratios_of

_BLOCKS = 32  # In a window, where it is long enough. The errors' own error is then an eighth.
_BATCH_CELLS, _BATCH_WORK = 2**17, 2**26  # Counts held, and operations between two Ctrl-Cs.
_NOTHING = np.empty(0, np.int64)


class Windows(NamedTuple):
    """Each lasts `length` seconds, and one starts every `every`."""

    length: float
    every: float

    def count_in(self, duration: float) -> int:
        return max(math.floor((duration * (1 + 1e-12) - self.length) / self.every) + 1, 0)

    def in_steps(self, step: float) -> tuple[int, int] | None:
        """If both are whole numbers of them."""
        length, every = (round(one / step) for one in self)
        fits = math.isclose(length * step, self.length, rel_tol=1e-14)
        return (
            (length, every)
            if fits and math.isclose(every * step, self.every, rel_tol=1e-14)
            else None
        )


class Rows(NamedTuple):
    """One for each window."""

    counts: Ints  # [n, i]
    norms: Floats  # [n, i, j]
    errors: Floats  # [n, VARIANCE to FULLEST], as `native.slide_windows` gives them.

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
        known = (squared_shares > 0) & (squared_shares * jackknife.FEWEST_BLOCKS <= 1)
        known &= ~np.isnan(norms[:, 0, 0]) & (fullest <= jackknife.MOST_IN_A_BLOCK * events)
        least = ratio_variance(
            ratios_of(norms), np.where(known, events, np.nan), grid.max_lag / length
        )
        no_values = np.empty((len(norms), 0, *norms.shape[1:]))
        make_up_each(no_values, norms, self.counts, kernel_edges(grid).item(-1), length, True)
        return norms, np.sqrt(np.maximum(seen, least))


def _runs(day: Events, grid: Grid, first_bin: int, bins: int) -> tuple[Ints, int]:
    """The runs in so many bins, numbered from the first, and how many there are."""
    binner, d = binner_of(day, grid).counting_from(first_bin), len(day.names)
    parts = [slice(*(binner.index_of(own, at) for at in (0, bins))) for own in day._stamps.arrays]
    stamps, bits = day._stamps.cut(parts), component_bits(d)
    sizes = [len(array) for array in stamps.arrays]
    keys = np.empty(sum(sizes), np.int64)
    for j, own in enumerate(np.split(keys, np.cumsum(sizes[:-1], dtype=int))):
        binner.fill(stamps.arrays[j], own)
        if bits:
            own[:] = own << bits | j
    weights = np.concatenate(stamps.weights) if stamps.weights else _NOTHING
    if bits:
        order = np.argsort(keys, kind="stable")
        keys, weights = keys[order], weights[order] if len(weights) else weights
    runs = np.empty((2, 1 << len(keys).bit_length()), np.int64)
    return runs, append_runs(keys, weights, 0, bits, runs, 0, 0, np.empty(d, np.int64))


def _slide(day: Events, grid: Grid, width: int, every: int, block: int, part: range) -> Rows:
    starts, d = np.arange(part.start, part.stop) * every, len(day.names)
    first_bin = starts.item(0) // block * block  # So that no block depends on the batch.
    bins, rows = starts.item(-1) + width - first_bin, Rows.empty(len(part), d)
    sliding = native.Sliding(grid.step, grid.steps, d, width, block, bins // block + 1)
    sliding.runs, size = _runs(day, grid, first_bin, bins)
    native.slide_windows(sliding, size, starts - first_bin, *rows)
    return rows


def _detrended(day: Moments, grid: Grid) -> Moments:
    """As the compiled windows are, on the same blocks as its errors."""
    block, count, exposure = day.edges.item(1), len(day.events), day.duration - grid.lags
    cells = np.ascontiguousarray(day.on_cells(block), np.int64) if block >= day.cell else day.events
    values = read_only(day.total * (grid.step / (grid.widths * exposure))[:, None, None])
    running = np.empty(len(cells) + 1, np.int64)
    if count < trend.FEWEST_CELLS or not has_swings(
        values, grid.edges, read_only(cells), block, day.duration, running
    ):
        return day
    trend.trend_level(cells, block, 0.0, day.duration, level := np.empty(day.total.shape[1:]))
    # Each block loses what its own rate adds, and the noise in that is handed back evenly.
    lengths = np.diff(day.edges)[:, None]
    excess = day.events / lengths - day.counts / day.duration
    squares = excess[:, :, None] * excess[:, None, :]
    weights = day.exposures(grid.lags) * grid.widths
    evenly = level - np.einsum("bk,bij->kij", weights, squares) / weights.sum(axis=0)[:, None, None]
    sums = day.sums - weights[..., None, None] * (squares[:, None] + evenly)
    return day.replace(sums=sums, total=sums.sum(axis=0))


def _recount(day: Events, grid: Grid, windows: Windows, part: range) -> Rows:
    rows = Rows.empty(len(part), len(day.names))
    for n, index in enumerate(part):
        begin = index * windows.every
        own = between(day, begin, begin + windows.length)
        rows.counts[n] = own.counts
        if rows.counts[n].min() < FEWEST_EVENTS:
            continue
        record = record_of(Counting(grid, slow_lags="never"), own, 1).mapped(
            lambda moments: _detrended(moments.coarsened(2**0.5 * windows.length / _BLOCKS), grid)
        )
        if fit := Estimate._of_records(grid, day.names, [record], Solver("general", "extend")):
            blocks = fit.covariance._blocks
            effects = jackknife.influences(fit.covariance, fit._solver, kernel=fit.values)
            shares, fullest = blocks.durations / own.duration, blocks.events.sum(axis=1).max()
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
