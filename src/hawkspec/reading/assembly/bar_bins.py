"""The bins of one realization's counts: how long they are, and whether any is missing."""

import math

import numpy as np

from hawkspec.reading.selection.rows import Rows
from hawkspec.reading.times.daily_windows import SECOND, instant_label

_EVENT_CLOCK = SECOND // 1000  # Stamps this fine are events' own, so gaps between them are empty.


class Bars:
    """Feeds on the rows within the window, cut so that no stamp is split between two calls."""

    def __init__(self, groups: int) -> None:
        self._present = np.zeros(max(groups, 1), np.int64)
        self._divisor = self._repeated = 0
        self._longest = (0, 0)  # A gap, and the stamp before it.
        self.first: int | None = None
        self.last = 0

    def see(self, rows: Rows, folded: int) -> None:
        if not len(rows.time):
            return
        if self.first is None:
            self.first = self.last = int(rows.time[0])
        gaps = np.diff(rows.time, prepend=self.last)
        self._divisor, self.last = math.gcd(self._divisor, np.gcd.reduce(gaps)), int(rows.time[-1])
        at = gaps.argmax()
        if gaps[at] > self._longest[0]:
            self._longest = int(gaps[at]), int(rows.time[at] - gaps[at])
        groups = 0 if rows.group is None else rows.group
        bins = np.cumsum(gaps > 0) * len(self._present) + groups
        distinct = np.unique(bins)
        self._present += np.bincount(distinct % len(self._present), minlength=len(self._present))
        if rows.side is not None:
            distinct = np.unique(bins * 2 + rows.side)
        self._repeated += len(gaps) + folded - len(distinct)

    @property
    def length(self) -> int:
        """In nanoseconds."""
        return self._divisor or 1

    def repeats(self) -> str:
        """In words; empty if no bin has several rows."""
        if self.length <= _EVENT_CLOCK or not self._repeated:
            return ""
        return (
            f"{self._repeated:,} rows repeat the bin of another. If they are copies, remove them; "
            "if they are of several instruments, use by= or where=; if they are ticks, add them up"
        )

    def gaps(self, dated: bool) -> str:
        """What is missing, in words; empty if nothing is."""
        expected = (self.last - (self.first or 0)) // self.length + 1
        if self.length <= _EVENT_CLOCK or not (missing := expected - self._present.min()):
            return ""
        gap, before = self._longest
        place = f"the longest gap follows {instant_label(before, dated)}"
        daily = self.length == 3600 * SECOND and missing > 0.9 * expected  # Clocks changed.
        return (
            f"{missing:,} of {expected:,} bins of {self.length / SECOND:g} s are missing "
            f"({place if gap > self.length else 'for some values of by='}). If nothing happened in "
            'them, set missing="zero"; if the market was closed, keep to hours='
            + "; if these are daily bars, give their dates without a zone"
            * daily
        )
