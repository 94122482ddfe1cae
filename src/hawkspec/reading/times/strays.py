"""Stamps far from all the others: a stray date, a header taken for a time, a line cut short."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hawkspec._native.counting.stamp_passes import count_disorder_and_ties
from hawkspec._support.checks import read_only
from hawkspec._support.types import Array, Ints
from hawkspec.reading.times.daily_windows import SECOND

_MOST_STRAYS = 3
_FEWEST_ROWS = 50
# Nearer ones can be the first trades of thin hours, which sessions leave out.
_APART_IN_SPANS, _APART_IN_GAPS = 2, 200


class Extremes:
    """The few earliest and latest stamps of a file, and where they are."""

    def __init__(self) -> None:
        self._kept: list[tuple[int, Callable[[], str]]] = []
        self._rows = 0

    def see(self, stamps: Ints, place: Callable[[int], str], used: Array | None) -> None:
        if used is not None:
            chosen = np.flatnonzero(used)
            return self.see(stamps[chosen], lambda row: place(int(chosen[row])), None)
        each, rows = _MOST_STRAYS + 1, np.arange(min(len(stamps), 2 * _MOST_STRAYS + 2))
        if len(stamps) > 2 * each:
            rows = np.r_[:each, len(stamps) - each : len(stamps)]
            if count_disorder_and_ties(read_only(stamps))[0]:
                rows = np.argpartition(stamps, (each, len(stamps) - each))[rows]
        found = [(int(stamps[row]), partial(place, int(row))) for row in rows]
        kept = sorted(self._kept + found, key=lambda item: item[0])
        self._kept = kept[:each] + kept[max(len(kept) - each, each) :]
        self._rows += len(stamps)
        return None

    def stray(self) -> tuple[int, str, float] | None:
        """A stamp, its place, and its distance in seconds from the rest."""
        if self._rows < _FEWEST_ROWS:
            return None
        stamps, each = [stamp for stamp, _ in self._kept], _MOST_STRAYS + 1
        bulk = stamps[each] - stamps[each - 1]
        apart = max(_APART_IN_SPANS * bulk, _APART_IN_GAPS * bulk / self._rows, SECOND)
        for n in (*range(each - 1), *range(each, 2 * each - 1)):
            if (gap := stamps[n + 1] - stamps[n]) > apart:
                stamp, place = self._kept[n if n < each else n + 1]
                return stamp, place(), gap / SECOND
        return None
