"""Times written as numbers: epochs, time since midnight, packed digits, or plain seconds."""

import math
import re
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats, Ints
from hawkspec.events.timestamps import PER_SECOND
from hawkspec.reading.formats.table import name_key
from hawkspec.reading.formats.values import (
    bare_numbers,
    is_numeric,
    is_text,
    prices,
    refuse,
    to_numpy,
)
from hawkspec.reading.read_options import PACKED
from hawkspec.reading.times.daily_windows import DAY, EPOCH, SECOND
from hawkspec.reading.times.from_text import UNREADABLE, Parsed, digits
from hawkspec.reading.times.spellings import share_matching

_EPOCH_YEARS = 3.2e8, 4.1e9  # Seconds that are guessed to be epochs: from 1980 to 2099.
_ANY_EPOCH = 1e8, 9.2e9  # Seconds that may be epochs: from 1973 to where nanoseconds overflow.
_LONGEST_DAY = 30 * 3600  # Seconds since midnight. A choice, which lets a night session run on.
# Distinct seconds that hint at packed digits, and that prove them. The chance that plain counts
# all avoid the 60s to 90s of a hundred is 0.6 to that power.
_PACKED_HINT = 10
_PACKED_PROOF = 25  # 0.6 to this power is three in a million.
_SERIAL_ORIGIN = datetime(1899, 12, 30)  # Spreadsheets count days from here.
_SERIAL_EPOCH = (EPOCH - _SERIAL_ORIGIN).days
_LAST_SERIAL_DAY = 100_000  # Days from the origin: a round number within what nanoseconds reach.
_SERIAL_DATES = 32_874, 58_440  # A spreadsheet's days that are guessed to be dates: 1990 to 2059.
_MATLAB_OFFSET = _SERIAL_ORIGIN.toordinal() + 366  # MATLAB counts from the year 0, a leap year.
_LONGEST_IN_DAYS = 400  # A span up to this could be days. A choice: a year, and some to spare.
_YEARS = 1900, 2050  # Numbers within these could be fractional years, as in catalogues of quakes.
_UNIT_WORDS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis?|milliseconds?",
    "us": "us|\N{MICRO SIGN}s|usecs?|micros?|microseconds?",
    "ns": "ns|nsecs?|nanos?|nanoseconds?",
}
_LONG_WORDS = {"min": "mins?|minutes?", "h": "h|hrs?|hours?", "days": "days"}
_TICKS = {"min": 60 * SECOND, "h": 3600 * SECOND, "days": DAY} | {
    unit: SECOND // count for unit, count in PER_SECOND.items()
}


class Numbers(NamedTuple):
    """``whole + billionths / 1e9``, exactly."""

    whole: Ints
    billionths: Ints | None


class Scale(NamedTuple):
    """What a column's numbers count."""

    name: str
    origin: str  # "epoch", "midnight" or "start"
    tick: int  # In nanoseconds.
    zero: int = 0  # The count at the epoch.
    is_packed: bool = False  # As the digits HHMMSS, then those of a fraction.
    is_serial: bool = False  # As a spreadsheet's days and their fraction.


# They count 100 ns, from the year 1 and from 1601.
_DOTNET = Scale(".NET ticks", "epoch", 100, 621_355_968_000_000_000)
_FILETIME = Scale("Windows FILETIME ticks", "epoch", 100, 116_444_736_000_000_000)
_DOTNET_YEARS = 6.28e17, 6.5e17  # Ticks from 1991 to 2060; as nanoseconds, late 1989 to mid-1990.
_FILETIME_YEARS = 1.23e17, 1.45e17  # Ticks from 1990 to 2060.


def counting(unit: str, origin: str) -> Scale:
    since = origin if origin == "midnight" else f"the {origin}"
    return Scale(f"{unit} since {since}", origin, _TICKS[unit])


def to_numbers(column: pa.Array, decimal_mark: str) -> Numbers:
    if is_text(column):
        text = bare_numbers(column, decimal_mark)
        refuse(column, ~is_numeric(text), UNREADABLE)
        parts = pc.extract_regex(text, r"^(?P<whole>\d{0,18}|[0-8]\d{18})(?:\.(?P<fraction>\d*))?$")
        if not parts.null_count:
            whole, fraction = parts.flatten()
            billionths = digits(fraction, 9)
            return Numbers(digits(whole), billionths if billionths.any() else None)
        column = text.cast(pa.float64())
    if column.null_count:
        refuse(column, to_numpy(column.is_null()), UNREADABLE)
    values = to_numpy(column)
    if values.dtype.kind in "iu":
        return Numbers(values.astype(np.int64, copy=False), None)
    refuse(column, ~(np.abs(values) < 9.2e18), UNREADABLE)
    values = values.astype(np.float64, copy=False)
    whole = np.floor(values)
    # A float stands for the shortest decimal that its precision can tell apart.
    places = min(max(-math.ceil(math.log10(2 * math.ulp(np.abs(values).max() + 1))), 0), 9)
    billionths = np.rint((values - whole) * 10**places).astype(np.int64) * 10 ** (9 - places)
    return Numbers(whole.astype(np.int64), billionths if billionths.any() else None)


def _spread(values: Array) -> Array:
    """Up to a thousand, from all over."""
    return values[:: len(values) // 1000 + 1]


def _quantiles(values: Array, *levels: float) -> list[float]:
    """Of a spread sample, rounded up to one of its values."""
    ordered = np.sort(_spread(values))
    return [ordered[math.ceil(level * (len(ordered) - 1))].item() for level in levels]


def epoch_unit(values: Array) -> str | None:
    """The unit in which nearly all values are plausible epochs."""
    low, middle = _quantiles(values, 0.05, 0.5)
    for unit, count in PER_SECOND.items():
        if _EPOCH_YEARS[0] <= int(low) / count <= int(middle) / count < _EPOCH_YEARS[1]:
            return unit
    return None


def _units_named(name: str, word: str, units: dict[str, str]) -> list[str]:
    words = re.findall(word, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return [unit for unit, spelt in units.items() for one in words if re.fullmatch(spelt, one)]


def unit_in_name(name: str) -> str | None:
    return next(iter(_units_named(name, r"[^\W\d_]+", _UNIT_WORDS)), None)


def long_unit_in_name(name: str, numbers: Numbers) -> str | None:
    """Such names also head the epochs of bars, and packed digits, so the values must agree."""
    units = _units_named(name, r"[^\W_]+", _LONG_WORDS)
    if len(units) != 1 or epoch_unit(numbers.whole):
        return None
    is_plain = numbers.billionths is not None or numbers.whole.max() <= _LONGEST_DAY / 60
    return units[0] if is_plain else None


def parts_a_second(name: str) -> int:
    """By the name of a column of fractions."""
    key = name_key(name.rpartition(".")[2])
    return (
        10**3 if re.search("milli|^ms", key) else 10**6 if re.search("micro|^us", key) else SECOND
    )


def _days(whole: Ints) -> Scale:
    if (first := whole.min()) > _MATLAB_OFFSET:
        return Scale("MATLAB's days", "epoch", DAY, _MATLAB_OFFSET + _SERIAL_EPOCH, is_serial=True)
    if first == 0 < whole.max():
        return counting("days", "start")
    origin, zero = ("epoch", _SERIAL_EPOCH) if first else ("midnight", 0)
    return Scale("a spreadsheet's days", origin, DAY, zero, is_serial=True)


def _unpack(whole: Ints, per_second: int) -> tuple[Ints, Array]:
    """Packed digits as a count since midnight, and where they are no time of day."""
    clock, fraction = np.divmod(whole, per_second)
    hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
    invalid = (whole < 0) | (hour > 23) | (minute > 59) | (second > 59)
    return (3600 * hour + 60 * minute + second) * per_second + fraction, invalid


def _packed_scale(numbers: Numbers, likely: bool, counts: bool, where: str) -> Scale | None:
    """Counts pass through the 60s to 90s of every hundred; packed digits never do.

    With thin evidence, `likely` and `counts` say which to believe.
    """
    whole = numbers.whole
    # After the seconds come no digits, or two, three, six or nine.
    for per_second in (1, 100, 10**3, 10**6, SECOND) if numbers.billionths is None else [1]:
        # A spread sample rules out most columns of counts cheaply.
        if whole.max() >= 240_000 * per_second or any(
            _unpack(rows, per_second)[1].any() for rows in (_spread(whole), whole)
        ):
            continue
        seen = np.unique(whole // per_second)
        varied = len(np.unique(seen % 100)) >= _PACKED_HINT and seen[-1] // 100 > seen[0] // 100
        usual = per_second in PER_SECOND.values() and whole.max() >= 240 * per_second
        if (varied and len(seen) >= _PACKED_PROOF) or (likely and (usual or per_second == 1)):
            return Scale("the digits HHMMSS", "midnight", SECOND // per_second, is_packed=True)
        if varied and usual and not counts:
            raise InputError(
                f"{where} holds numbers such as {whole[0]}, which could be the digits HHMMSS or a "
                'count since midnight; say which with unit="hhmmss", or with the unit of the count'
            )
    return None


def _are_days(numbers: Numbers) -> bool:
    """Whether the fractions are whole milliseconds of a day, as in a spreadsheet's dates."""
    if numbers.billionths is None or np.count_nonzero(numbers.billionths % 100) < _PACKED_HINT:
        return False
    milliseconds = numbers.billionths * (DAY / SECOND / 10**6)
    whole = np.rint(milliseconds).astype(np.int64)
    if len(np.unique(whole)) < _PACKED_HINT or np.abs(milliseconds - whole).max() >= 0.1:
        return False
    # The seconds of a sample clock pass too, but on steps that no spreadsheet has.
    step, dates = int(np.gcd.reduce(whole)), numbers.whole
    return (60_000 % step == 0 or step % 60_000 == 0) and (dates.max() == 0 or dates.min() > 1000)


def infer_scale(
    numbers: Numbers, unit: str | None, daily: bool, packed_likely: bool, where: str
) -> Scale:
    """If the file has a date or is cut by hours, it is `daily`: small numbers are times of day."""
    whole, origin = numbers.whole, "midnight" if daily else "start"
    if unit is None:
        return _guessed_scale(numbers, daily, packed_likely, where)
    if unit == PACKED:
        if packed := _packed_scale(numbers, True, False, where):
            return packed
        raise InputError(f"{where} holds numbers that are no times of day in the form HHMMSS")
    if unit == "days":
        return _days(whole)
    if unit not in _TICKS:
        return _DOTNET if unit == "dotnet" else _FILETIME
    if unit in PER_SECOND:
        if _quantiles(whole, 0.05)[0] / PER_SECOND[unit] >= _ANY_EPOCH[0]:
            return counting(unit, "epoch")
        if (packed := _packed_scale(numbers, False, True, where)) and packed.tick == _TICKS[unit]:
            return packed
    return counting(unit, origin)


def _guessed_scale(numbers: Numbers, daily: bool, packed_likely: bool, where: str) -> Scale:
    whole, is_fractional = numbers.whole, numbers.billionths is not None
    middle = whole[len(whole) // 2]
    if _FILETIME_YEARS[0] < middle < _FILETIME_YEARS[1]:
        return _FILETIME
    if _DOTNET_YEARS[0] < middle < _DOTNET_YEARS[1]:
        if (whole % 10**6).any():
            return _DOTNET
        raise InputError(
            f'{where} could be ns around 1990, or .NET ticks; say which with unit="ns" or "dotnet"'
        )
    if unit := epoch_unit(whole):
        # A day's first hour in us or ns passes for decades in s or ms.
        low, high = _quantiles(whole, 0.1, 0.9)
        if daily and unit in ("s", "ms") and high > 1.3 * low:
            raise InputError(
                f"{where} holds numbers such as {whole[0]}, which could be epochs over many years "
                "or a count since midnight; say which with unit="
            )
        return counting(unit, "epoch")
    if whole.max() < _LAST_SERIAL_DAY and _are_days(numbers):
        return _days(whole)
    if packed := _packed_scale(numbers, packed_likely, is_fractional, where):
        return packed
    if is_fractional and not daily:
        return counting("s", "start")
    if daily and whole.min() >= 0:
        bulk = np.quantile(whole, 0.99, method="higher")
        # Numbers with fractions that outlast a day in seconds may be long paths or milliseconds.
        for unit in ["s"] if is_fractional else PER_SECOND:
            if bulk <= _LONGEST_DAY * PER_SECOND[unit]:
                return counting(unit, "midnight")
    raise InputError(
        f"{where} holds numbers such as {middle}, which are no epochs and could be in s, ms, us or "
        "ns; say which with unit="
    )


def microseconds_of_days(days: Floats) -> Ints:
    """In whole milliseconds, unless the floats clearly hold more."""
    whole, fraction = np.divmod(days, 1)
    exact = fraction * (DAY // 1000)
    rounded = np.rint(exact / 1000) * 1000
    # Nine decimals of a day are within 0.05 ms, and fewer say nothing of microseconds.
    has_more = (np.abs(exact - rounded) > 100).any() and (np.round(days, 9) != days).any()
    within_day = np.rint(exact) if has_more else rounded
    return whole.astype(np.int64) * (DAY // 1000) + within_day.astype(np.int64)


def to_nanoseconds(
    column: pa.Array, numbers: Numbers, scale: Scale, guessed: bool, decimal_mark: str
) -> Parsed:
    """A `guessed` unit must keep fitting: times of day may not run far past one day."""
    (whole, billionths), (name, origin, tick, zero, is_packed, is_serial) = numbers, scale
    is_epoch, reach = origin == "epoch", _ANY_EPOCH[1] / 2
    if is_serial:
        refuse(column, (whole < 0) | (np.abs(whole - zero) >= _LAST_SERIAL_DAY), UNREADABLE)
        total = 1000 * (microseconds_of_days(prices(column, decimal_mark)) - zero * DAY // 1000)
        return Parsed(total, is_epoch, False)
    if zero:
        refuse(column, np.abs(whole - zero) > 9e16, f"is out of range for {name}")
        return Parsed((whole - zero) * tick, True, scale == _FILETIME)
    if (seconds := tick // SECOND) > 1:
        refuse(column, np.abs(whole) > reach / seconds, f"is out of range for {name}")
        return Parsed(
            whole * tick + (0 if billionths is None else billionths * seconds), False, False
        )
    per_second = SECOND // tick
    if is_packed:
        whole, invalid = _unpack(whole, per_second)
        refuse(column, invalid, "is no time of day in the form HHMMSS of the rows before")
    limits = _ANY_EPOCH if is_epoch else (-reach, reach)
    if origin == "midnight" and guessed:
        limits = 0, _LONGEST_DAY
    low, high = (int(limit * per_second) for limit in limits)
    if whole.min() < low or whole.max() > high:
        outside = (whole < low) | (whole > high)
        advice = ", or set unit=" if outside.sum() > 1 else ""
        refuse(column, outside, f"is out of range for {name}; repair or remove that row{advice}")
    total = whole * tick if tick > 1 else whole
    if billionths is not None:
        total = total + (billionths + per_second // 2) // per_second
    return Parsed(total, is_epoch, is_epoch)


def serial_day(text: str) -> int | None:
    """Days since the epoch, if the text is a spreadsheet's number for a date."""
    number = int(text) if re.fullmatch(r"\d{5}", text, re.ASCII) else 0
    return number - _SERIAL_EPOCH if _SERIAL_DATES[0] <= number <= _SERIAL_DATES[1] else None


def require_seconds(low: float, high: float, where: str) -> None:
    """For fractional numbers that were guessed to be seconds, once their whole range is known."""
    if _YEARS[0] <= low <= high <= _YEARS[1]:
        raise InputError(f'{where} could hold fractional years; write dates, or set unit="s"')
    for offset, owner in ((0, "a spreadsheet's"), (_MATLAB_OFFSET, "MATLAB's")):
        are_dates = _SERIAL_DATES[0] + offset <= low <= high <= _SERIAL_DATES[1] + offset
        if are_dates and high - low <= _LONGEST_IN_DAYS:
            raise InputError(
                f"{where} could hold seconds, under {high - low + 1:g} in all, or {owner} days; "
                'say which with unit="s" or "days"'
            )


def refuse_spreadsheet_damage(cells: list[str], where: str) -> None:
    for pattern, loss in (
        (r"\d([.,]\d{1,5})?E\+(09|[12]\d)", "rounded them to six digits"),
        (r"[0-5]\d:[0-5]\d[.,]\d", "dropped their date and hour"),
    ):
        if share_matching(pattern, cells) > 0.5:
            raise InputError(
                f"{where} holds times such as {cells[0]}: a spreadsheet such as Excel has {loss}, "
                "which cannot be undone. Use the file as it was before it was saved there"
            )
