"""All the counting of one realization: on its grid and, with drift, on the slow grid too."""

import math

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.rounding import on_clock
from hawkspec.events.classes import Edges, Sorting, marks_of
from hawkspec.events.clock import Binner
from hawkspec.events.observation import Provenance
from hawkspec.events.stamps import Stamps
from hawkspec.moments.counting.counter import Classed, Stretch
from hawkspec.moments.counting.mark_sample import MarkSample
from hawkspec.moments.counting.rolling import RollingTally
from hawkspec.moments.counting.tally import Tally
from hawkspec.moments.grid import Grid
from hawkspec.moments.record import Moments, Record


class Recorder:
    """Its tallies cut time into the same blocks, so that errors can resample both together."""

    _edges: Edges | None = None

    def __init__(
        self,
        grid: Grid,
        d: int,
        binner: Binner,
        window: float | None = None,
        edges: Edges | None = None,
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
        if grid.drift:
            self.tallies.append(slow := tally(grid.slow, grid.slow_shift))
            slow.block_shift = self.tallies[0].block_shift - grid.slow_shift
            slow.profile = slow.profile[:0]

    @property
    def binner(self) -> Binner:
        return self.tallies[0].binner

    def rebin(self, binner: Binner) -> None:
        """Go on with the same bins, for stamps of another type."""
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

    def record(self, duration: float, source: Provenance, start: float, dated: bool) -> Record:
        moments = self.tallies[0].moments(duration)
        slow = self.tallies[1].moments(duration) if self.grid.drift else None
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
