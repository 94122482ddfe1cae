"""Dates and times written as text, to nanoseconds."""

import calendar
import re
from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkspec._support.types import Array, Ints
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
_YEAR_FIRST = re.compile(r"(\d{4})(?:([-/.])(\d\d?)\2(\d\d?)|(\d\d)(\d\d))", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)", re.ASCII)
_PACKED_YEAR_LAST = re.compile(r"(\d\d?)(\d\d)((?:19|20)\d\d)", re.ASCII)  # No month is 19 or 20.
_NAMED = re.compile(
    r"(?:[a-z]{3,9},? )??(?:(?P<day>\d\d?)[-. ]*(?P<month>[a-z]{3,9})|(?P<month2>[a-z]{3,9})\.? "
    r"(?P<day2>\d\d?))[-., ]+(?P<year>\d{4}|\d\d)",
    re.ASCII,
)
_NO_DATE, _BAD = 2**40, 2**41
_DAYS_IN_RANGE = 106_000  # Nanoseconds reach about 292 years either side of 1970.
UNREADABLE = (
    "is not a date or a time; repair or remove that row, or name the right column with time="
)


class Parsed(NamedTuple):
    nanoseconds: Ints
    dated: bool  # Else they count from midnight.
    zoned: bool  # Else they are wall-clock times.


def _day_number(year: int, month: int, day: int) -> int | None:
    if year < 100:
        year += 2000 if year < 69 else 1900
    if not (1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]):
        return None
    number = (date(year, month, day) - EPOCH.date()).days
    return number if abs(number) < _DAYS_IN_RANGE else None


def date_readings(text: str) -> tuple[int | None, int | None]:
    """Days since the epoch if the day comes before the month, and if it comes after."""
    if match := _PACKED_YEAR_LAST.fullmatch(text):
        text = "/".join(match.groups())
    if match := _YEAR_FIRST.fullmatch(text):
        day = _day_number(int(match[1]), int(match[3] or match[5]), int(match[4] or match[6]))
        return day, day
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        return _day_number(year, second, first), _day_number(year, first, second)
    if match := _NAMED.fullmatch(text.lower()):
        word = match["month"] or match["month2"]
        month = next((n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(word)), 0)
        day = _day_number(int(match["year"]), month, int(match["day"] or match["day2"]))
        return day, day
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


def lone_day(sample: Cells) -> int | None:
    """The day that a sample of dates or moments is written with, if it is a single one."""
    text = pc.utf8_trim_whitespace(plain(sample).drop_null().cast(pa.string()))
    dates = set(labels(split_fields(text)["date"])[1]) - {""}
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


def _each(field: pa.Array, meaning: Callable[[str], int | None], absent: int) -> Array:
    codes, texts = labels(field)
    found = [meaning(text) if text else absent for text in texts]
    return np.array([_BAD if value is None else value for value in found], np.int64)[codes]


def _iso(column: pa.Array) -> Parsed | None:
    for zone in (None, "UTC"):
        try:
            column[:1].cast(pa.timestamp("ns", zone))
            stamps = column.cast(pa.timestamp("ns", zone))
        except pa.ArrowInvalid:
            continue
        return (
            None
            if stamps.null_count
            else Parsed(to_numpy(stamps.cast(pa.int64())), True, bool(zone))
        )
    return None


def _offset(zone: str) -> int | None:
    hours = ABBREVIATIONS.get(zone.upper())
    return utc_offset(zone) if hours is None else 3600 * hours


def zone_offsets(zones: pa.Array) -> Ints:
    """In seconds, for the zones of times that were parsed."""
    return _each(zones, _offset, 0)


def parse_text(column: pa.Array, day_of: Callable[[str], int | None]) -> Parsed:
    """`day_of` gives the day that the text of a date stands for."""
    if parsed := _iso(column):
        return parsed
    text = pc.utf8_trim_whitespace(column).fill_null("")
    fields = split_fields(text)
    hour, minute, second = (digits(fields[name]) for name in "hms")
    elapsed: Ints | int = 0
    if any(re.fullmatch(_ELAPSED, date) for date in labels(fields["date"])[1]):
        elapsed = DAY * digits(pc.extract_regex(fields["date"], _ELAPSED).flatten()[0])
        fields["date"] = pc.replace_substring_regex(fields["date"], _ELAPSED, "")
    days, offsets = (
        _each(fields["date"], day_of, _NO_DATE),
        _each(fields["zone"], _offset, _NO_DATE),
    )
    unknown = (offsets == _BAD) & matches(fields["zone"], "(?i)t$")
    refuse(column, unknown, "has a zone that is ambiguous or unknown; remove it, and set file_tz=")
    half = _each(fields["half"], lambda word: 12 * (word.upper() == "PM"), -1)
    dated, zoned = days != _NO_DATE, offsets != _NO_DATE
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
