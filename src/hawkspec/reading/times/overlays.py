"""Clocks that would lay one day over another, and times that are no times of day."""

from calendar import SUNDAY
from collections.abc import Sequence

import numpy as np

from hawkspec._native.counting.stamp_passes import count_disorder_and_ties
from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Ints
from hawkspec.reading.formats.table import BadValueError, Cells
from hawkspec.reading.formats.values import labels
from hawkspec.reading.times.daily_windows import DAY, EPOCH

_HOUR = DAY // 24
_EVENING = 15 * _HOUR  # When the earliest night session opens, on a Pacific clock.
# With more than this share of its steps going back, a file has no order. A choice: half of them do
# in a shuffled file.
_SHUFFLED = 1 / 4
_LASTING = 5  # Rows on each side of a step back. A choice, so that one late report is no new day.
# Rows on each side whose labels show whether another block begins. A choice: enough for a rare
# symbol to recur.
_NEAR = 200
# The fewest rows from whose pattern the reader concludes anything. A choice: more would guard
# better against chance, and leave more short files unchecked.
TELLING_ROWS = 20
_NO_DATE = (
    "the time of day steps back by hours, and no date is read from the rows. If a new day begins, "
    "add a column of dates, or name it with time=; if another instrument does, use where= or by=; "
    "if the afternoon does, AM and PM are missing"
)
_NOON = (
    "the time steps back from noon to the small hours, as if AM and PM were missing; write the "
    "times on a 24-hour clock"
)
_CLOCKS_GO_BACK = (
    "an hour of this Sunday night comes twice, as when clocks go back; name the zone with file_tz="
)
_TRADE_DATE = (
    "the time passes midnight while the date stays, so that is a trade date, and its evening "
    "belongs to an earlier day; name a calendar date with time=, or sort the rows if it is one"
)


class Overlays:
    """Watches a file's wall clock for steps back that sorting the rows would hide."""

    def __init__(self, has_zone: bool) -> None:
        self._has_zone = has_zone
        self._tail: Ints = np.empty(0, np.int64)
        self._tail_keys: list[Cells] = []
        self._opening = 0  # Of the rising run that the latest row is in, within its date.

    def see(self, stamps: Ints, dated: bool, keys: Sequence[Cells], used: Array) -> None:
        """`keys` are labels by which the file may come in blocks, such as one for each symbol."""
        if not used.all():
            stamps, keys = stamps[used], [cells.filter(used) for cells in keys]
        if not len(stamps):
            return
        if not len(self._tail):
            self._opening = int(stamps[0])
        is_rising = (self._tail[-1:] <= stamps[0]).all()
        if is_rising and not count_disorder_and_ties(read_only(stamps))[0]:
            first_of_date = int(stamps[stamps.searchsorted(stamps[-1] // DAY * DAY)])
            if first_of_date // DAY != self._opening // DAY:
                self._opening = first_of_date
        else:
            self._judge(np.append(self._tail, stamps), dated, keys, used)
        self._tail, self._tail_keys = stamps[-_LASTING:].copy(), [cells[-_NEAR:] for cells in keys]

    def _judge(self, stamps: Ints, dated: bool, keys: Sequence[Cells], used: Array) -> None:
        steps, rows = np.diff(stamps), np.arange(len(stamps)) - len(self._tail)
        if np.sum(steps > 0) < np.sum(steps < 0):  # The newest row comes first.
            stamps, steps, rows = stamps[::-1], -steps[::-1], np.append(rows[0], rows[:0:-1] + 1)
        if np.sum(steps < 0) > _SHUFFLED * np.count_nonzero(steps):
            return
        least_step = _HOUR / 4 if dated else _HOUR
        is_new_date = (np.diff(stamps // DAY) != 0) & dated
        for at in (np.flatnonzero((steps < -_HOUR / 2) | is_new_date) + 1).tolist():
            before, after = stamps[max(at - _LASTING, 0) : at], stamps[at : at + _LASTING]
            if is_new_date[at - 1]:
                self._opening = int(after[0])
            elif rows[at] >= 0 and np.median(after) < np.median(before) - least_step:
                problem = self._problem(int(before[-1]), int(after[0])) if dated else _NO_DATE
                is_lasting = len(after) > 2 or steps[at - 1] < -DAY / 2
                if problem and is_lasting and not self._begins_block(keys, int(rows[at])):
                    raise BadValueError(
                        np.flatnonzero(used)[min(rows[at], rows.max() - 1)], problem
                    )
                self._opening = int(after[0])

    def _problem(self, before: int, after: int) -> str:
        is_sunday_night = (
            EPOCH.weekday() + before // DAY
        ) % 7 == SUNDAY and before % DAY < 4 * _HOUR
        if is_sunday_night and before - after < _HOUR and not self._has_zone:
            return _CLOCKS_GO_BACK
        if before % DAY // _HOUR in (11, 12) and 0 < after % DAY // _HOUR < 6:
            return _NOON
        return _TRADE_DATE if self._opening % DAY >= _EVENING > after % DAY else ""

    def _begins_block(self, keys: Sequence[Cells], row: int) -> bool:
        for n, cells in enumerate(keys):
            before = cells[max(row - _NEAR, 0) : row] if row else self._tail_keys[n]
            if labels(cells[row : row + 1])[1][0] not in labels(before)[1]:
                return True
            if labels(before[-1:])[1][0] not in labels(cells[row : row + _NEAR])[1]:
                return True
        return False


class Elapsed:
    """Whether times beside dates keep counting from day to day, where a clock starts again."""

    def __init__(self) -> None:
        self._rows, self._new_dates, self._signs = 0, 0, set[float]()

    def see(self, dates: Array, times: Array) -> None:
        steps = np.diff(times)
        self._rows += len(steps)
        self._new_dates += int(np.count_nonzero(steps[np.diff(dates) != 0]))
        if len(steps):
            self._signs |= {np.sign(steps.min()), np.sign(steps.max())} - {0}

    @property
    def is_shown(self) -> bool:
        return len(self._signs) == 1 and self._new_dates > 1 and self._rows >= TELLING_ROWS


def elapsed_time(where: str) -> InputError:
    return InputError(
        f"{where} keeps rising from date to date, so it is no time of day; give its unit with "
        'unit=, such as "days", or remove the dates'
    )
