"""Pair counts over the most recent stretch of an endless stream."""

import math
from collections.abc import Sequence

import numpy as np

from hawkspec._native.counting.stamp_passes import MOST_BINS
from hawkspec._native.counting.targets import Counts
from hawkspec._support.checks import read_only
from hawkspec._support.types import Array
from hawkspec.events.clocks import Binner
from hawkspec.moments.counters.tally import Tally, by_block
from hawkspec.moments.grids import Grid
from hawkspec.moments.records import Moments


class _Recent:
    """One component's latest stamps, in a buffer that is compacted when it fills."""

    def __init__(self) -> None:
        self._buffer: Array = np.empty(0, np.int64)
        self._size = 0

    @property
    def stamps(self) -> Array:
        return read_only(self._buffer[: self._size])

    def extend(self, stamps: Array, binner: Binner, oldest_bin: int) -> None:
        if self._size + len(stamps) > len(self._buffer) or stamps.dtype != self._buffer.dtype:
            kept, stamps = (a[binner.index_of(a, oldest_bin) :] for a in (self.stamps, stamps))
            self._buffer = np.empty((len(kept) + len(stamps)) * 3 // 2 + 1024, stamps.dtype)
            self._buffer[: len(kept)], self._size = kept, len(kept)
        self._buffer[self._size : self._size + len(stamps)] = stamps
        self._size += len(stamps)


class RollingTally(Tally):
    """Blocks of fixed length that slide. The one that the window's start cuts is counted afresh."""

    def __init__(
        self,
        grid: Grid,
        d: int,
        binner: Binner,
        blocks: int,
        shortest: int,
        reach: int,
        window: float,
        widest: int,
    ) -> None:
        """The window starts on a multiple of `widest` steps."""
        super().__init__(grid, d, binner, blocks, shortest)
        self._reach, self._widest = reach, widest
        self._window = min(window / grid.step, MOST_BINS)
        fitting = int(self._window) // (len(self.counts.pairs) - 3)
        self.block_shift = max(self.block_shift, fitting.bit_length())
        self._recent = [_Recent() for _ in range(d)]

    def _make_room(self) -> None:
        blocks = len(self.counts.pairs)
        expired = (self.last_bin >> self.block_shift) - self.first_block - blocks + 1
        if expired > 0:
            kept = max(blocks - expired, 0)
            for array in by_block(self.counts):
                array[:kept] = array[blocks - kept :]
                array[kept:] = 0
            self.first_block += expired

    def feed(self, arrays: Sequence[Array], threads: int = 1) -> None:
        super().feed(arrays, threads)
        for recent, stamps in zip(self._recent, arrays, strict=True):
            recent.extend(stamps, self.binner, self.last_bin - math.ceil(self._window) - 1)

    def _window_start(self, duration: float) -> int:
        """The window's first bin, on an edge of the widest bins."""
        expired = (duration / self.grid.step - self._window) / self._widest
        return max(math.ceil(expired - 1e-6), 0) * self._widest

    def _recount(self, start: int, stop: int) -> Counts:
        """Of these bins alone, as one block."""
        head = Tally(self.grid, self.d, self.binner.counting_from(start), 1, 2 * self._reach)
        head.feed([array[: self.binner.index_of(array, stop)] for array in self._since(start)])
        return head.counts

    def _since(self, start: int) -> list[Array]:
        arrays = (recent.stamps for recent in self._recent)
        return [array[self.binner.index_of(array, start) :] for array in arrays]

    def window(self, duration: float) -> tuple[float, list[Array]]:
        """The seconds from the origin to the window's start, and each component's stamps in it."""
        start = self._window_start(duration)
        return start * self.grid.step, self._since(start)

    def moments(self, duration: float) -> Moments:
        """Of the window that ends `duration` seconds after the origin."""
        start, shift = self._window_start(duration), self.block_shift
        # No pair that ends in this block or a later one began before the window.
        intact, last = ((start + self._reach - 1) >> shift) + 1, self.last_bin >> shift
        head = self._recount(start, intact << shift)
        later = slice(intact - self.first_block, last + 1 - self.first_block)
        counts = Counts(
            np.concatenate([head.pairs, self.counts.pairs[later]]),
            np.concatenate([head.events, self.counts.events[later]]),
            self.counts.near_end[min(later.start, later.stop) - 1 : later.stop],
            head.near_start,
        )
        starts = np.arange(intact - 1, max(last + 1, intact) + 1) << shift
        starts[0] = start
        one_cell, cell_shift = counts.events.sum(axis=0)[None], math.ceil(self._window).bit_length()
        return self._centre(counts, starts, duration - start * self.grid.step, one_cell, cell_shift)
