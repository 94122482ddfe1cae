"""Time zones and daily windows. Instants are nanoseconds, and days are days, since the epoch."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from hawkspec._support.errors import InputError

SECOND = 10**9
DAY = 86_400 * SECOND
EPOCH = datetime(1970, 1, 1)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE | re.ASCII)
_TIME_OF_DAY = re.compile(r"(\d{1,2})(?::([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,9}))?)?)?", re.ASCII)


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
    """A daily window on a zone's wall clock. One that passes midnight belongs to its first day."""

    opens: int
    closes: int  # Up to two days after the day's midnight.
    zone: tzinfo

    def _instant(self, wall: int) -> int:
        return wall - wall_offset(wall, self.zone)

    def bounds(self, day: int) -> tuple[int, int]:
        return self._instant(day * DAY + self.opens), self._instant(day * DAY + self.closes)

    def handover(self, day: int) -> int:
        """The instant from which rows belong to the next day: midnight, or a later close."""
        return self._instant(day * DAY + max(self.closes, DAY))

    def day_of(self, instant: int) -> int:
        day = instant // DAY - 3
        while self.handover(day) <= instant:
            day += 1
        return day


def parse_hours(hours: object, zone: tzinfo | None) -> Window:
    ends = re.split("[-\N{EN DASH}]", hours) if isinstance(hours, str) else hours
    bounds = [_time_of_day(end) for end in ends] if isinstance(ends, list | tuple) else []
    if len(bounds) != 2 or bounds[0] is None or bounds[1] is None or bounds[0] == DAY:
        raise InputError(
            f'hours is {hours!r}; give a start and an end such as "09:00-11:00" or ("22:00", '
            '"02:00")'
        )
    return Window(bounds[0], bounds[1] + DAY * (bounds[1] <= bounds[0]), zone or UTC)


def day_label(day: int) -> str:
    return (EPOCH + timedelta(days=day)).date().isoformat()
