"""All the counting of one realization: on its grid and, with drift, on the slow grid too."""

from collections.abc import Sequence

from hawkspec._support.types import Array
from hawkspec.events.clock import Binner
from hawkspec.events.observation import Provenance
from hawkspec.moments.counting.rolling import RollingTally
from hawkspec.moments.counting.tally import Tally
from hawkspec.moments.grid import Grid
from hawkspec.moments.record import Record


class Recorder:
    """Its tallies cut time into the same blocks, so that errors can resample both together."""

    def __init__(self, grid: Grid, d: int, binner: Binner, window: float | None = None) -> None:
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

    def take(self, arrays: Sequence[Array], end: float, threads: int) -> None:
        """Count stamps no earlier than any before, and extend the observation up to `end`."""
        for tally in self.tallies:
            tally.advance(end)
            tally.feed(arrays, threads)

    def record(self, duration: float, source: Provenance, start: float, dated: bool) -> Record:
        moments = self.tallies[0].moments(duration)
        slow = self.tallies[1].moments(duration) if self.grid.drift else None
        return Record(moments, source, start, dated, slow)
