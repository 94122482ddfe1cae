"""From wall-clock times in a zone to UTC, across daylight-saving changes."""

from datetime import tzinfo

import numpy as np

from hawkspec._support.types import Ints
from hawkspec.reading.formats.table import BadValueError
from hawkspec.reading.times.daily_windows import DAY, SECOND, wall_offset

_QUARTER = 900 * SECOND  # Clocks change on a quarter of an hour.
_STEP_BACK = 60 * SECOND  # A choice: a smaller step is a late report, not the second turn.


class WallClock:
    """Converts a file's batches in order, which alone tells a repeated hour's two turns apart."""

    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone
        self._repeats: dict[int, tuple[int, int]] = {}  # By day: the last time, the steps back.

    def to_utc(self, wall: Ints) -> Ints:
        quarters = wall // _QUARTER
        first, last = int(quarters.min()), int(quarters.max())
        if last - first < len(wall):
            distinct, index = np.arange(first, last + 1), quarters - first
        else:
            distinct, index = np.unique(quarters, return_inverse=True)
        before, after = (
            np.array([wall_offset(q * _QUARTER, self.zone, fold) for q in distinct.tolist()])
            for fold in (0, 1)
        )
        utc = wall - before[index]
        if (before != after).any():
            if (skipped := (before < after)[index]).any():
                self._refuse(wall, int(skipped.argmax()), "does not exist")
            repeated = np.flatnonzero((before > after)[index])
            for day in np.unique(wall[repeated] // DAY).tolist():
                rows = repeated[wall[repeated] // DAY == day]
                previous, steps = self._repeats.get(day, (int(wall[rows[0]]), 0))
                turn = steps + np.cumsum(np.diff(wall[rows], prepend=previous) < -_STEP_BACK)
                if turn[-1] > 1:
                    self._refuse(
                        wall, rows[turn.searchsorted(2)], "comes twice, and the rows are unsorted,"
                    )
                self._repeats[day] = int(wall[rows[-1]]), int(turn[-1])
                utc[rows] += turn * (before - after)[index[rows]]
        return utc

    def _refuse(self, wall: Ints, row: int, problem: str) -> None:
        moment = np.datetime64(int(wall[row]) // SECOND, "s")
        raise BadValueError(
            row, f"{moment} {problem} in {self.zone}; if the file is in another zone, set file_tz="
        )
