"""Stamps far from all the others: a stray date, a header taken for a time, a line cut short."""

import itertools
from collections.abc import Callable
from functools import partial
from operator import itemgetter

import numpy as np

from hawkspec._native.counting.stamp_passes import count_disorder_and_ties
from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Ints
from hawkspec.reading.times.daily_windows import SECOND, instant_label

# These are choices. Nearer stamps can be the first trades of thin hours, which sessions leave out.
_KEPT = 4  # Stamps at each end: up to three strays, and the one where the rest begin.
_FEWEST_ROWS = 50  # With fewer, the rest have no span to judge by.
_APART_IN_SPANS = 2  # A stray lies so many times the span of the rest away from them,
_APART_IN_GAPS = 200  # and so many of their mean gaps.


class Extremes:
    """The few earliest and latest stamps of a file, and where they are."""

    def __init__(self) -> None:
        self._kept: list[tuple[int, Callable[[], str]]] = []
        self._rows = 0

    def see(self, stamps: Ints, place: Callable[[int], str], used: Array) -> None:
        def place_of(row: int) -> str:
            return place(int(np.flatnonzero(used)[row]))

        stamps = stamps if used.all() else stamps[used]
        rows = np.arange(min(len(stamps), 2 * _KEPT))
        if len(stamps) > 2 * _KEPT:
            rows[_KEPT:] += len(stamps) - 2 * _KEPT
            if count_disorder_and_ties(read_only(stamps))[0]:
                rows = np.argpartition(stamps, (_KEPT, rows[_KEPT]))[rows]
        self._kept += [(int(stamps[row]), partial(place_of, row)) for row in rows.tolist()]
        self._kept.sort(key=itemgetter(0))
        del self._kept[_KEPT:-_KEPT]
        self._rows += len(stamps)

    def require_no_stray(self, name: str, dated: bool) -> None:
        if self._rows < _FEWEST_ROWS:
            return
        gaps = [b - a for (a, _), (b, _) in itertools.pairwise(self._kept)]
        span = gaps.pop(_KEPT - 1)
        apart = max(_APART_IN_SPANS * span, _APART_IN_GAPS * span / self._rows, SECOND)
        outer = self._kept[: _KEPT - 1] + self._kept[_KEPT + 1 :]
        for gap, (stamp, place) in zip(gaps, outer, strict=True):
            if gap > apart:
                raise InputError(
                    f"{name}, {place()}: the time {instant_label(stamp, dated)} lies "
                    f"{gap / SECOND:.3g} s from the others. If it is a header, a stray date or a "
                    "line cut short, remove it; or keep to hours="
                )
