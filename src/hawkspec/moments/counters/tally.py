"""Running pair counts of one realization, fed in time order and in any number of pieces."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from hawkspec._native.counting.centring import centre
from hawkspec._native.counting.multitau import Counts
from hawkspec._native.counting.row_sums import padded_row
from hawkspec._support.concurrency.threads import run_together
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Ints
from hawkspec.events.clocks import Binner
from hawkspec.moments.counters.counter import (
    History,
    Target,
    component_bits,
    count_pairs,
    count_weighted,
)
from hawkspec.moments.grids import LOG_FIRST_LAG, MOST_BINS, Grid
from hawkspec.moments.records import Moments

EVENTS_PER_THREAD = 2**16
_MOST_CELLS = 1024
_NO_BLOCK = 2**62


def _empty_counts(grid: Grid, d: int, blocks: int) -> Counts:
    lags = grid.level_lags + 1
    return Counts(
        np.zeros((blocks, grid.levels, d, padded_row(lags * d)), np.int64),
        np.zeros((blocks, d), np.int64),
        np.zeros((blocks, grid.levels, lags, d), np.int64),
        np.zeros((grid.levels, lags, d), np.int64),
    )


def cell_shift(grid: Grid, last_bin: int) -> int:
    """The profile's cells have 2**this bins."""
    return max((2 * grid.reach - 1).bit_length() - 6, (last_bin // _MOST_CELLS).bit_length())


def by_block(counts: Counts) -> tuple[Array, ...]:
    """The arrays whose first axis is the block."""
    return counts.pairs, counts.events, counts.near_end


def _widen(array: Ints, doublings: int, *, keep_last: bool = False) -> None:
    """Merge neighbours along the first axis in place, 2**doublings at a time."""
    group = 1 << min(doublings, len(array).bit_length())
    if keep_last:
        merged = array[group - 1 :: group].copy()
    else:
        merged = np.add.reduceat(array, np.arange(0, len(array), group))
    array[: len(merged)] = merged
    array[len(merged) :] = 0


class Tally:
    """Pair counts by block. Blocks double in length as time passes, so memory stays bounded.

    The state depends on the events alone, not on how they were cut or on the number of threads.
    """

    def __init__(self, grid: Grid, d: int, binner: Binner, blocks: int, shortest: int) -> None:
        """Blocks last at least `shortest` steps."""
        grid.require_room(d)
        self.grid, self.d, self.binner = grid, d, binner
        self.counts = _empty_counts(grid, d, blocks)
        self.history = History(
            np.zeros((grid.levels, 2, (grid.level_lags + 1) * d), np.int64),
            np.zeros(grid.levels, np.int64),
        )
        self.profile = np.zeros((_MOST_CELLS, d), np.int64)
        self.block_shift = (shortest - 1).bit_length()
        self.cell_shift = cell_shift(grid, 0)
        self.first_block = 0
        self.last_bin = 0  # Of the latest moment observed.
        self._last_event_bin = -1

    def require_within_limit(self, stamp: float) -> None:
        if (stamp - self.binner.origin) / self.binner.step >= MOST_BINS:
            raise InputError(
                f"the data lasts more than the limit of {MOST_BINS:.3g} steps of "
                f"{self.grid.step:g} s; use a larger step, or check the unit of the times"
            )

    def advance(self, stamp: float) -> None:
        """Extend the observation up to `stamp`."""
        self.require_within_limit(stamp)
        self.advance_to_bin(self.binner.bin_of(stamp))

    def advance_to_bin(self, last_bin: int) -> None:
        self.last_bin = max(self.last_bin, last_bin)
        self._make_room()

    def _make_room(self) -> None:
        counted = self._last_event_bin >= 0
        if doublings := (
            (self.last_bin >> self.block_shift) // len(self.counts.pairs)
        ).bit_length():
            self.block_shift += doublings
            if counted:
                _widen(self.counts.pairs, doublings)
                _widen(self.counts.events, doublings)
                _widen(self.counts.near_end, doublings, keep_last=True)
        if doublings := ((self.last_bin >> self.cell_shift) // _MOST_CELLS).bit_length():
            self.cell_shift += doublings
            if counted:
                _widen(self.profile, doublings)

    def feed(self, arrays: Sequence[Array], threads: int = 1) -> None:
        """Count sorted stamps that are no earlier than any fed before."""
        total, latest = 0, -math.inf
        for array in arrays:
            if len(array):
                total, latest = total + len(array), max(latest, array.item(-1))
        if not total:
            return
        if (latest_bin := self.binner.bin_of(latest)) > self.last_bin:
            self.advance(latest)
        pieces = min(threads, total // EVENTS_PER_THREAD)
        if pieces > 1:
            self._feed_on_threads(arrays, pieces)
        else:
            bin_range = max(self._last_event_bin, 0), self.last_bin
            count_pairs(arrays, self.binner, bin_range, self.history, self._target())
        self._last_event_bin = latest_bin

    def feed_weighted(self, arrays: Sequence[Array], weights: Sequence[Ints]) -> None:
        if not any(map(len, arrays)):
            return
        latest = max(array[-1].item() for array in arrays if len(array))
        self.advance(latest)
        count_weighted(arrays, weights, self.binner, self.history, self._target())
        self._last_event_bin = self.binner.bin_of(latest)

    def _target(self) -> Target:
        return Target(
            self.counts, self.first_block, self.block_shift, self.profile, self.cell_shift
        )

    def _feed_on_threads(self, arrays: Sequence[Array], pieces: int) -> None:
        busiest = max(arrays, key=len)
        cuts = [busiest[len(busiest) * n // pieces].item() for n in range(1, pieces)]
        bins = [max(self._last_event_bin, 0), *map(self.binner.bin_of, cuts), self.last_bin]
        if bins != sorted(bins):
            raise InputError("the times were changed after Events borrowed them")
        bounds = [[0, *array.searchsorted(cuts), len(array)] for array in arrays]
        histories = [self.history, *(self.history.copy() for _ in cuts)]
        cancelled: list[bool] = []

        def count_piece(n: int) -> Target:
            target = self._target()
            if n:
                before = [array[: at[n]] for array, at in zip(arrays, bounds, strict=True)]
                self._catch_up(before, (bins[0], bins[n]), histories[n])
                first = max(bins[n] >> self.block_shift, self.first_block)
                blocks = max((bins[n + 1] >> self.block_shift) - first + 1, 0)
                counts = _empty_counts(self.grid, self.d, blocks)
                target = target._replace(
                    counts=counts, first_block=first, profile=np.zeros_like(self.profile)
                )
            piece = [array[at[n] : at[n + 1]] for array, at in zip(arrays, bounds, strict=True)]
            count_pairs(piece, self.binner, (bins[n], bins[n + 1]), histories[n], target, cancelled)
            return target

        try:
            targets = run_together([partial(count_piece, n) for n in range(pieces)])
        finally:
            cancelled.append(True)  # After Ctrl-C, the other threads stop too.
        for target in targets[1:]:
            first = target.first_block - self.first_block
            for whole, part in zip(by_block(self.counts), by_block(target.counts), strict=True):
                whole[first : first + len(part)] += part
            self.counts.near_start[...] += target.counts.near_start
            self.profile += target.profile
        self.history = histories[-1]

    def _catch_up(self, arrays: Sequence[Array], bins: tuple[int, int], history: History) -> None:
        """Bring `history` to the end of `arrays` without counting them."""
        oldest = bins[1] - self.grid.reach
        recent = [array[self.binner.index_of(array, oldest) :] for array in arrays]
        nowhere = self._target()._replace(first_block=_NO_BLOCK, profile=self.profile[:0])
        count_pairs(recent, self.binner, bins, history, nowhere)

    def snapshot(self) -> "Tally":
        """A copy that later events leave alone."""
        frozen = object.__new__(Tally)
        frozen.__dict__ = vars(self).copy()
        pairs, events, near_end, near_start = self.counts
        frozen.counts = Counts(pairs.copy(), events.copy(), near_end.copy(), near_start.copy())
        frozen.history = History(self.history.runs.copy(), self.history.sizes.copy())
        frozen.profile = self.profile[: (self.last_bin >> self.cell_shift) + 1].copy()
        return frozen

    def moments(self, duration: float) -> Moments:
        """The centred sums so far, for an observation of `duration` seconds."""
        blocks, shift = (self.last_bin >> self.block_shift) + 1, self.block_shift
        bins = np.arange(0, blocks + 1 << shift, 1 << shift)
        cells = self.profile[: (self.last_bin >> self.cell_shift) + 1].copy()
        return self._centre(self.counts, bins, duration, cells, self.cell_shift)

    def _centre(
        self, counts: Counts, bins: Ints, duration: float, profile: Ints, cell_shift: int
    ) -> Moments:
        """`bins` has the first of each block, and room for one more."""
        grid, d, blocks = self.grid, self.d, len(bins) - 1
        sums, totals = np.zeros((blocks + 1, len(grid.lags), d, d)), np.zeros(d, np.int64)
        bins[-1] = self.last_bin + 1
        edges = (bins - bins[0] if bins[0] else bins) * grid.step
        events = counts.events[:blocks].copy()
        if duration > 0:
            pairs = np.empty(counts.pairs.shape[2:], np.int64)
            scratch = pairs, np.empty((grid.level_lags + 2, d), np.int64)
            bits, span = component_bits(d), duration / grid.step
            centre(counts, *self.history, bits, bins, span, LOG_FIRST_LAG, totals, *scratch, sums)
        else:
            totals = events.sum(axis=0)
        total, sums = sums[blocks].copy(), sums[:blocks]
        if blocks > 1 and duration - edges.item(-2) < (grid.step * 2.0**self.block_shift) / 2:
            sums[-2] += sums[-1]  # A stub of a block joins its neighbour.
            events[-2] += events[-1]
            sums, events, edges = sums[:-1], events[:-1], edges[:-1]
        edges[-1] = duration
        return Moments(edges, events, sums, total, profile, grid.step * 2.0**cell_shift, totals)
