"""Time zones and daily windows. Instants are nanoseconds, and days are days, since the epoch."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec.events.timestamps import PER_SECOND

SECOND = PER_SECOND["ns"]
DAY = 86_400 * SECOND
EPOCH = datetime(1970, 1, 1)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE | re.ASCII)
_TIME_OF_DAY = re.compile(r"(\d{1,2})(?::([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,9}))?)?)?", re.ASCII)
_DASH = re.compile("[-\N{EN DASH}]")
# In hours. Those with several meanings, such as CST, BST and IST, are left out.
ABBREVIATIONS = {
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "HKT": 8,
    "SGT": 8,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}


def utc_offset(text: str) -> int | None:
    """The seconds east of UTC that "Z", "UTC", "+01:00" or "UTC-5" stands for."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return 0
    if not (match := _OFFSET.fullmatch(text)) or int(match[2]) > 23:
        return None
    return (-60 if match[1] == "-" else 60) * (60 * int(match[2]) + int(match[3] or 0))


def parse_zone(zone: object, name: str) -> tzinfo | None:
    if zone is None or isinstance(zone, tzinfo):
        return ZoneInfo(key) if (key := getattr(zone, "zone", None)) else zone  # pytz
    if isinstance(zone, str):
        if (offset := utc_offset(zone.strip())) is not None:
            return timezone(timedelta(seconds=offset))
        try:
            return ZoneInfo(zone.strip())
        except (KeyError, OSError, ValueError):
            pass
    raise InputError(
        f'{name} is {zone!r}, which is no time zone; use a name such as "America/New_York" or an '
        'offset such as "-05:00"'
    )


def _time_of_day(value: object) -> int | None:
    text = value.isoformat() if isinstance(value, time) else value
    if not isinstance(text, str) or not (match := _TIME_OF_DAY.fullmatch(text.strip())):
        return None
    hours, minutes, whole = (int(part or 0) for part in match.groups()[:3])
    total = (3600 * hours + 60 * minutes + whole) * SECOND + int((match[4] or "").ljust(9, "0"))
    return total if total <= DAY else None


def wall_offset(wall: int, zone: tzinfo, fold: int = 0) -> int:
    """Nanoseconds east of UTC at a wall-clock time; `fold` is 1 when it comes again."""
    moment = (EPOCH + timedelta(seconds=wall // SECOND)).replace(tzinfo=zone, fold=fold)
    return (moment.utcoffset() or timedelta()) // timedelta(seconds=1) * SECOND


@dataclass(frozen=True)
class Window:
    """A daily window on a zone's wall clock. One that passes midnight belongs to its first day.

    With n windows a day, what the methods call a day is n times the date, plus the window's place.
    """

    opens: int
    closes: int  # Up to two days after the day's midnight.
    zone: tzinfo
    later: tuple[tuple[int, int], ...] = ()  # The day's further windows.

    def _instant(self, wall: int) -> int:
        return wall - wall_offset(wall, self.zone)

    @property
    def _all(self) -> tuple[tuple[int, int], ...]:
        return (self.opens, self.closes), *self.later

    def date_and_place(self, day: int) -> tuple[int, int]:
        return divmod(day, len(self._all))

    def bounds(self, day: int) -> tuple[int, int]:
        date, place = self.date_and_place(day)
        opens, closes = self._all[place]
        return self._instant(date * DAY + opens), self._instant(date * DAY + closes)

    def handover(self, day: int) -> int:
        """The instant from which rows belong to the next one: the close, or at last midnight."""
        date, place = self.date_and_place(day)
        closes = self._all[place][1]
        return self._instant(
            date * DAY + (max(closes, DAY) if place == len(self.later) else closes)
        )

    def day_of(self, instant: int) -> int:
        day = (instant // DAY - 3) * len(self._all)
        while self.handover(day) <= instant:
            day += 1
        return day

    def suffix(self, day: int) -> str:
        """What tells this window from the day's others."""
        return f" {_clock_face(self._all[self.date_and_place(day)[1]][0])}" if self.later else ""

    def __str__(self) -> str:
        return ", ".join("-".join(map(_clock_face, ends)) for ends in self._all)


def _clock_face(since_midnight: int) -> str:
    face = (EPOCH + timedelta(microseconds=since_midnight // 1000)).time().isoformat()
    return face.removesuffix(":00")


def _window(hours: object) -> tuple[int, int] | None:
    ends = _DASH.split(hours) if isinstance(hours, str) else hours
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        return None
    opens, closes = map(_time_of_day, ends)
    if opens is None or closes is None or opens == DAY:
        return None
    return opens, closes if closes > opens else closes + DAY


def parse_hours(hours: object, zone: tzinfo | None) -> Window:
    several = hours.split(",") if isinstance(hours, str) else hours
    parts = several if isinstance(several, list | tuple) and not _window(hours) else [hours]
    windows = sorted(filter(None, map(_window, parts)))
    if not windows or len(windows) < len(parts):
        raise InputError(
            f'hours is {hours!r}; give a start and an end such as "09:00-11:00" or ("22:00", '
            '"02:00"), or a list of such windows'
        )
    next_opens = [*(opens for opens, _ in windows[1:]), windows[0][0] + DAY]
    if any(closes > opens for (_, closes), opens in zip(windows, next_opens, strict=True)):
        raise InputError(f"hours is {hours!r}, whose windows overlap; join them")
    return Window(*windows[0], zone or UTC, tuple(windows[1:]))


def day_label(day: int) -> str:
    return (EPOCH + timedelta(days=day)).date().isoformat()


def instant_label(instant: int, dated: bool) -> str:
    """To the millisecond, and in an order that sorts."""
    if dated:
        return str(np.datetime64(instant // 10**6, "ms")).replace("T", " ")
    minutes, seconds = divmod(abs(instant) // 10**6 / 1000, 60)
    sign = "-" if instant < 0 else ""
    return f"{sign}{int(minutes // 60):02}:{int(minutes % 60):02}:{seconds:06.3f}"
