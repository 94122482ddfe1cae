"""The zone that a file's own offsets from UTC spell out, for daily windows that follow it."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkspec._support.errors import InputError
from hawkspec._support.types import Ints
from hawkspec.reading.account import Account
from hawkspec.reading.formats.values import to_numpy
from hawkspec.reading.times.daily_windows import DAY, EPOCH, SECOND
from hawkspec.reading.times.from_text import split_fields, zone_offsets

_SUMMER_TIME = 3600 * SECOND


def _offsets(cells: pa.Array) -> Ints:
    """In nanoseconds: for each row, or one for all."""
    if pa.types.is_timestamp(cells.type):
        local, utc = pc.local_timestamp(cells), cells.cast(pa.timestamp(cells.type.unit))
        return to_numpy(pc.subtract(local, utc).cast(pa.duration("ns")).cast(pa.int64()))
    text = pc.utf8_trim_whitespace(cells)
    zones = split_fields(text[:1])["zone"]
    if not pc.all(pc.ends_with(text, zones[0].as_py() or "")).as_py():
        zones = split_fields(text)["zone"]
    return zone_offsets(zones, 0) * SECOND


def note_offsets(account: Account, cells: pa.Array | None, utc: Ints) -> None:
    """`cells` are the times with a zone that stand for the instants `utc`, or None for epochs."""
    offsets = np.zeros(1, np.int64) if cells is None else _offsets(cells)
    wall = utc + offsets
    runs = [(int(wall.min()), int(wall.max()), int(offsets[0]))]
    if np.ptp(offsets):
        order = np.argsort(utc, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(offsets[order])) + 1)
        runs = [(wall.item(run[0]), wall.item(run[-1]), offsets.item(run[0])) for run in parts]
    for first, last, offset in runs:
        known = account.offsets[-1] if account.offsets else None
        if known and known[2] == offset and first - known[1] < DAY and known[0] - last < DAY:
            account.offsets[-1] = min(first, known[0]), max(last, known[1]), offset
        else:
            account.offsets.append((first, last, offset))


def require_one_zone(offsets: Mapping[int, str]) -> None:
    """`offsets` has a file for each."""
    if offsets and max(offsets) - min(offsets) > _SUMMER_TIME:
        found = (f"{x / _SUMMER_TIME:+g} in {offsets[x]}" for x in (min(offsets), max(offsets)))
        raise InputError(
            f"the times' hours from UTC are {' and '.join(found)}, which is no one zone; name that "
            "of hours= with tz="
        )


class WrittenZone(tzinfo):
    """At each time, the offset of the nearest row that was read so far. It is 0 without any."""

    def __init__(
        self, accounts: Mapping[str, Account], known: Sequence[tuple[int, int, int]]
    ) -> None:
        self._accounts, self._known = accounts, known

    def utcoffset(self, moment: datetime | None) -> timedelta:
        # Copies, since the thread that reads ahead may add to them.
        runs = self._known or [
            run for account in [*self._accounts.values()] for run in account.offsets.copy()
        ]
        if moment is None or not runs:
            return timedelta()
        wall = (moment.replace(tzinfo=None) - EPOCH) // timedelta(seconds=1) * SECOND
        nearest = min(runs, key=lambda run: (max(run[0] - wall, wall - run[1], 0), run[1] - run[0]))
        return timedelta(seconds=nearest[2] // SECOND)

    def dst(self, moment: datetime | None) -> None:
        return None

    def tzname(self, moment: datetime | None) -> None:
        return None
