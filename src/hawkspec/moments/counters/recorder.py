"""All the counting of one realization: on its grid, and on the slow grid where that is needed."""

import math
from typing import Literal, TypeAlias

import numpy as np

from hawkspec._native.counting.swing_screen import has_swings
from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.rounding import on_clock
from hawkspec._support.types import Floats, Ints
from hawkspec.events.classes import Edges, Sorting, marks_of
from hawkspec.events.clocks import Binner
from hawkspec.events.provenance import Provenance
from hawkspec.events.timestamps import Stamps
from hawkspec.moments.counters.counter import Classed, Stretch
from hawkspec.moments.counters.mark_sample import MarkSample
from hawkspec.moments.counters.recent import RollingTally
from hawkspec.moments.counters.tally import Tally
from hawkspec.moments.grids import LOG_LAST_LAG, Grid
from hawkspec.moments.live_tail import has_tail
from hawkspec.moments.records import Moments, Record
from hawkspec.moments.regridding import with_further_lags

# When the slow grid is counted for a grid without a drift. What is stored may be pooled until it
# shows a tail that it does not show alone, so there the question is whether a tail is ruled out.
SlowLags: TypeAlias = Literal["never", "if shown", "unless ruled out", "always"]
_MOST_WAITING = 2**17  # Events that wait to be counted on the slow grid, and their pieces.
_MOST_WAITING_PIECES = 2**10
# A realization of so many times max_lag shows, at two errors, a tail that adds 0.05 to a ratio.
_RULES_OUT_A_TAIL = 12_800


def shows_slow_lags(grid: Grid, day: Moments, values: Floats) -> bool:
    """Whether a realization with this covariance holds anything beyond the grid's lags."""
    running = np.empty(len(day.profile) + 1, np.int64)
    return has_tail(grid, values, day.duration) or has_swings(
        values, grid.edges, read_only(day.profile), day.cell, day.duration, running
    )


def needs_slow_grid(grid: Grid, day: Moments) -> bool:
    """Whether its profile is too coarse to stand in for that."""
    return day.cell > grid.slow.step


class Recorder:
    """A record's two grids cut time into the same blocks, so that errors resample both together.

    Without a drift, stamps wait to be counted on the slow grid until that is known to be needed, or
    until more come and they are too many to hold. They must not change meanwhile.
    """

    def __init__(
        self,
        grid: Grid,
        d: int,
        binner: Binner,
        window: float | None = None,
        edges: Edges | None = None,
        slow_lags: SlowLags = "never",
    ) -> None:
        """With `edges`, each class of each component's marks is counted as a component."""
        self._edges, self._rolls = edges, window is not None
        if edges is not None:
            self._samples = [MarkSample(len(edges) + 1) for _ in range(d)]
            d *= len(edges) + 1
        # Twice the kernel's lags, so that blocks are nearly independent.
        shortest = max(2 * grid.reach, grid.full_reach)

        def tally(own: Grid, shift: int) -> Tally:
            blocks, reach, bins = (
                grid.most_blocks(d),
                grid.full_reach >> shift,
                binner.coarser(shift),
            )
            if window is None:
                return Tally(own, d, bins, blocks, shortest >> shift)
            return RollingTally(
                own, d, bins, blocks, shortest >> shift, reach, window, grid.widest >> shift
            )

        self.grid, self.tallies = grid, [tally(grid, 0)]
        self._slow_lags: SlowLags = "never" if grid.drift or self._rolls else slow_lags
        self._far: Tally | None = None
        self._waiting: list[tuple[list[Stretch], tuple[Ints, ...] | None]] = []
        self._waiting_events, self._threads = 0, 1
        if grid.drift:
            self.tallies.append(slow := tally(grid.slow, grid.slow_shift))
            slow.block_shift = self.tallies[0].block_shift - grid.slow_shift
            slow.profile = slow.profile[:0]

    @property
    def binner(self) -> Binner:
        return self.tallies[0].binner

    def rebin(self, binner: Binner) -> None:
        """Go on with the same bins, for stamps of another type."""
        if self._slow_lags != "never":
            self._count_waiting().binner = binner.coarser(self.grid.slow_doublings)
        for tally, shift in zip(self.tallies, (0, self.grid.slow_shift), strict=False):
            tally.binner = binner.coarser(shift)

    def _classed(self, stamps: Stamps, edges: Edges) -> list[Stretch]:
        found: list[Stretch] = []
        for own, marks, sample in zip(stamps.arrays, marks_of(stamps), self._samples, strict=True):
            sample.see(marks, sorting := Sorting(marks, edges))
            # A rolling window keeps plain stamps, to count them again.
            found += sorting.split(own) if self._rolls else [Classed(own, sorting.classes)]
        return found

    def take(self, stamps: Stamps, end: float, threads: int) -> None:
        """Count stamps no earlier than any before, and extend the observation up to `end`."""
        arrays = stamps.arrays if self._edges is None else self._classed(stamps, self._edges)
        for tally in self.tallies:
            tally.advance(end)
            if stamps.weights:
                tally.feed_weighted(stamps.arrays, stamps.weights)
            else:
                tally.feed(arrays, threads)
        if self._slow_lags != "never":
            if self._waiting_events > _MOST_WAITING or len(self._waiting) > _MOST_WAITING_PIECES:
                self._count_waiting()
            self._waiting.append((list(arrays), stamps.weights))
            self._waiting_events, self._threads = (
                self._waiting_events + sum(map(len, arrays)),
                threads,
            )

    def _count_waiting(self, cell: float = math.inf) -> Tally:
        """The tally of the slow grid, with all events so far.

        If it is new, it stops where a profile with cells of this length can take over.
        """
        fine, slow, shift = self.tallies[0], self.grid.slow, self.grid.slow_doublings
        if self._far is None:
            slow = Grid("log", slow.step, round(min(LOG_LAST_LAG * cell / slow.step, slow.steps)))
            blocks = self.grid.most_blocks(fine.d)
            self._far = Tally(slow, fine.d, fine.binner.coarser(shift), blocks, slow.reach)
            self._far.profile = self._far.profile[:0]
        self._far.advance_to_bin(fine.last_bin >> shift)
        waiting = self._waiting
        if waiting[1:] and self._edges is None and not waiting[0][1]:  # One pass for many updates.
            columns = zip(*(arrays for arrays, _ in waiting), strict=True)
            waiting = [([read_only(np.concatenate(own)) for own in columns], None)]
        for arrays, weights in waiting:
            if weights:
                self._far.feed_weighted(arrays, weights)
            else:
                self._far.feed(arrays, self._threads)
        self._waiting, self._waiting_events = [], 0
        return self._far

    def _wants_slow(self, day: Moments) -> bool:
        grid = self.grid
        if self._slow_lags == "never" or not needs_slow_grid(grid, day):
            return False
        values = day.total * (grid.step / (grid.widths * (day.duration - grid.lags)))[:, None, None]
        is_short = day.duration < _RULES_OUT_A_TAIL * grid.max_lag
        if self._slow_lags == "always" or (self._slow_lags == "unless ruled out" and is_short):
            return True
        return shows_slow_lags(grid, day, read_only(values))

    def _with_slow(self, day: Moments) -> tuple[Moments, Moments]:
        """Both on the same blocks."""
        waiting = self._waiting, self._waiting_events
        tally = self._count_waiting(day.cell)
        slow = tally.moments(day.duration)
        day, slow = day.on_blocks_shared_with(slow), slow.on_blocks_shared_with(day)
        if tally.grid != self.grid.slow:
            self._far, (self._waiting, self._waiting_events) = None, waiting  # A stream may go on.
            slow = with_further_lags(slow, tally.grid, day, self.grid.slow)
        return day, slow

    def __getstate__(self) -> dict[str, object]:
        if self._slow_lags != "never":  # So that a checkpoint does not hold the waiting stamps.
            self._count_waiting()
        return vars(self)

    def record(self, duration: float, source: Provenance, start: float, dated: bool) -> Record:
        moments = self.tallies[0].moments(duration)
        slow = self.tallies[1].moments(duration) if self.grid.drift else None
        if self._wants_slow(moments):
            moments, slow = self._with_slow(moments)
        if source.bar:
            _require_countable(self.grid, moments, source.bar)
        marks = None if self._edges is None else np.concatenate([own.kept for own in self._samples])
        return Record(moments, source, start, dated, slow, marks)


def _require_countable(grid: Grid, day: Moments, bar: float) -> None:
    if abs(on_clock(grid.step, bar) / grid.step - 1) > 1e-9:
        raise InputError(
            f"the step ({grid.step:g} s) must be a whole number of the counts' bins ({bar:g} s); "
            f"use step={on_clock(grid.step, bar):.16g}"
        )
    cells = math.ceil(grid.widest * grid.step / day.cell)
    if float(day.events.max()) * float(day.profile.max()) * cells >= 2**63:
        raise InputError(
            f"{day.events.sum():.3g} events are too many to pair in 64 bits; if these counts are "
            "volumes, give the number of trades, and else cut them into several realizations"
        )
