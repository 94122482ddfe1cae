"""Dates and times written as text, or in Arrow's types for them, to nanoseconds."""

import contextlib
import re
from collections.abc import Callable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkspec._support.types import Array, Ints
from hawkspec.events.timestamps import PER_SECOND
from hawkspec.reading.formats.table import Cells
from hawkspec.reading.formats.values import labels, matches, plain, refuse, to_numpy
from hawkspec.reading.times.daily_windows import ABBREVIATIONS, DAY, EPOCH, SECOND, utc_offset

_ZONE = r"\s*(?P<zone>(?:Z|UTC|GMT)?\s*(?:[+-]\d\d?(?::?\d\d)?)?|[A-Z]{2,3}T)$"
_SPELLINGS = (
    r"(?i)^(?:(?P<date>.*?\d|\d+ days?)[T\s_,D-]+)?"
    r"(?P<h>\d{1,4}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,:](?P<f>\d+))?)?"
    r"\s*(?P<half>[AP]M)?" + _ZONE,
    r"(?i)^(?P<date>\d{4}[-/.]?\d\d[-/.]?\d\d)[T\s_-]?(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)[.,\s]?(?P<f>\d*)"
    r"(?P<half>)" + _ZONE,
    r"^(?P<date>[^:]*)(?P<h>)(?P<m>)(?P<s>)(?P<f>)(?P<half>)(?P<zone>)$",
)
_ELAPSED = r"^(?P<n>\d{1,5}) days?$"  # As pandas writes a duration,
_TIMESPAN = r"^(\d{1,5})D"  # and as kdb+ does.
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY, _YEAR = r"(?:[a-z]{3,9},? )??", r"(?P<year>\d{4}|\d\d)"
# Where the year comes last and the month is a number, the day and the month may be swapped.
_DATES = (
    r"(?P<day>\d\d?)(?P<month>\d\d)(?P<year>(19|20)\d\d)",  # No month is 19 or 20.
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
    r"(?P<day>\d\d?)([-/.])(?P<month>\d\d?)\2" + _YEAR,
    _WEEKDAY + r"(?P<day>\d\d?)[-. ]*(?P<month>[a-z]{3,9})[-., ]+" + _YEAR,
    _WEEKDAY + r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)[-., ]+" + _YEAR,
)
_ABSENT = 2**40  # In place of a day or an offset, far beyond any: the cell has none.
_BAD = _ABSENT + 1  # It has one that cannot be read.
_DAYS_IN_RANGE = 106_000  # From 1970. Nanoseconds in an int64 reach 106,751 days either way.
UNREADABLE = (
    "is not a date or a time; repair or remove that row, or name the right column with time="
)


class Parsed(NamedTuple):
    nanoseconds: Ints
    dated: bool  # Else they count from midnight.
    zoned: bool  # Else they are wall-clock times.


def _day_number(year: int, month: str, day: str) -> int | None:
    if year < 100:
        year += 2000 if year < 69 else 1900  # As POSIX has it.
    named = (n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(month))
    try:
        number = (date(year, int(next(named, month)), int(day)) - EPOCH.date()).days
    except ValueError:
        return None
    return number if abs(number) < _DAYS_IN_RANGE else None


@lru_cache(maxsize=256)  # Most rows repeat the date of the one before.
def date_readings(text: str) -> tuple[int | None, int | None]:
    """Days since the epoch if the day comes before the month, and if it comes after."""
    for pattern in _DATES:
        if match := re.fullmatch(pattern, text.lower(), re.ASCII):
            year, month, day = int(match["year"]), match["month"], match["day"]
            reading = _day_number(year, month, day)
            is_either = match.start("year") and month.isdecimal()
            return reading, _day_number(year, day, month) if is_either else reading
    return None, None


def split_fields(text: pa.Array) -> dict[str, pa.Array]:
    """The parts of each cell; all null where no spelling fits."""
    if len(text) and re.match(_TIMESPAN, text[0].as_py() or ""):
        text = pc.replace_substring_regex(text, _TIMESPAN, r"\1 days ")
    fields = pc.extract_regex(text, _SPELLINGS[0])
    for spelling in _SPELLINGS[1:]:
        if fields.null_count:
            fields = pc.coalesce(fields, pc.extract_regex(text, spelling))
    return dict(zip((field.name for field in fields.type), fields.flatten(), strict=True))


def dates_in(cells: Cells) -> list[str]:
    """The distinct ones, as they are written."""
    text = pc.utf8_trim_whitespace(plain(cells).cast(pa.string()))
    return [*filter(None, labels(split_fields(text)["date"])[1])]


def lone_day(sample: Cells) -> int | None:
    """The day that a sample of dates or moments is written with, if it is a single one."""
    dates = set(dates_in(plain(sample).drop_null()))
    readings = date_readings(dates.pop()) if len(dates) == 1 else ()
    return next((day for day in readings if day is not None), None)


def has_dummy_date(sample: Cells) -> bool:
    """Spreadsheets, R and databases put a bare time of day on the first day that they count."""
    return (day := lone_day(sample)) is not None and day <= 0


def digits(field: pa.Array, places: int | None = None) -> Ints:
    """Digits as an integer, zero where there are none; or as a fraction with so many places."""
    if places is not None:
        field = pc.utf8_slice_codeunits(pc.utf8_rpad(field, places, "0"), 0, places)
    return to_numpy(pc.utf8_lpad(field.fill_null(""), 1, "0").cast(pa.int64()))


def _each(field: pa.Array, meaning: Callable[[str], int | None], absent: int = _ABSENT) -> Array:
    codes, texts = labels(field)
    values = [meaning(text) if text else absent for text in texts]
    return np.array([_BAD if value is None else value for value in values], np.int64)[codes]


def from_iso(column: pa.Array) -> Parsed | None:
    """By Arrow's own parser, if that takes every cell."""
    for zone in () if column.null_count else (None, "UTC"):
        kind = pa.timestamp("ns", zone)
        with contextlib.suppress(pa.ArrowInvalid):
            column[:1].cast(kind)  # Arrow would go through every cell before it fails.
            return Parsed(to_numpy(column.cast(kind).view(pa.int64())), True, bool(zone))
    return None


def from_typed(column: pa.Array) -> Parsed:
    """From Arrow's own types for times."""
    kind = column.type
    if column.null_count:
        refuse(column, to_numpy(column.is_null()), UNREADABLE)
    tick = DAY if kind == pa.date32() else SECOND // PER_SECOND[getattr(kind, "unit", "ms")]
    ticks = to_numpy(column.view(f"int{kind.bit_width}")).astype(np.int64, copy=False)
    if max(-int(ticks.min()), int(ticks.max())) * tick > 9.15e18:
        refuse(column, np.abs(ticks * 1.0) * tick > 9.15e18, "is outside the years 1680 to 2259")
    dated = pa.types.is_timestamp(kind) or pa.types.is_date(kind)
    return Parsed(ticks * tick if tick > 1 else ticks, dated, bool(getattr(kind, "tz", None)))


def zone_offsets(zones: pa.Array, absent: int) -> Ints:
    """In seconds."""

    def offset(zone: str) -> int | None:
        hours = ABBREVIATIONS.get(zone.upper())
        return utc_offset(zone) if hours is None else 3600 * hours

    return _each(zones, offset, absent)


def parse_text(column: pa.Array, day_of: Callable[[str], int | None]) -> Parsed:
    """`day_of` gives the day that the text of a date stands for."""
    if parsed := from_iso(column):
        return parsed
    fields = split_fields(pc.utf8_trim_whitespace(column).fill_null(""))
    hour, minute, second = (digits(fields[name]) for name in "hms")
    elapsed: Ints | int = 0
    if any(re.fullmatch(_ELAPSED, date) for date in labels(fields["date"])[1]):
        elapsed = DAY * digits(pc.extract_regex(fields["date"], _ELAPSED).flatten()[0])
        fields["date"] = pc.replace_substring_regex(fields["date"], _ELAPSED, "")
    days, offsets = _each(fields["date"], day_of), zone_offsets(fields["zone"], _ABSENT)
    unknown = (offsets == _BAD) & matches(fields["zone"], "(?i)t$")
    refuse(column, unknown, "has a zone that is ambiguous or unknown; remove it, and set file_tz=")
    half = _each(fields["half"], lambda word: 12 * (word.upper() == "PM"), -1)
    dated, zoned = days != _ABSENT, offsets != _ABSENT
    bad = (days == _BAD) | (offsets == _BAD) | ~(dated | matches(fields["h"], "."))
    if (late := hour > np.where(half < 0, 23, 12)).any():  # A duration's hours keep counting.
        bad |= late & (dated | (half >= 0) | ~matches(fields["s"], "."))
    bad |= (minute > 59) | (second > 60)
    refuse(column, bad, UNREADABLE)
    refuse(column, dated != dated[0], "differs from the rows before in having a date or not")
    refuse(column, zoned != zoned[0], "differs from the rows before in having a time zone or not")
    hour = np.where(half < 0, hour, hour % 12 + half)
    second = np.minimum(second, 59) + 60 * minute + 3600 * hour - offsets * zoned
    total = days * dated * DAY + second * SECOND + digits(fields["f"], 9) + elapsed
    return Parsed(total, bool(dated[0]), bool(zoned[0]))
