"""Times written as numbers: epochs, time since midnight, packed digits, or plain seconds."""

import math
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats, Ints
from hawkspec.events.timestamps import PER_SECOND
from hawkspec.reading.formats.values import (
    bare_numbers,
    is_numeric,
    is_text,
    prices,
    refuse,
    to_numpy,
)
from hawkspec.reading.read_options import PACKED
from hawkspec.reading.times.daily_windows import DAY, SECOND
from hawkspec.reading.times.from_text import UNREADABLE, Parsed, digits

_EPOCH_YEARS = (3.2e8, 4.1e9)  # 1980 to 2099, in seconds.
_ANY_EPOCH = (1e8, 9.2e9)
_LONGEST_DAY = 30 * 3600
_UNIT_WORDS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis?|milliseconds?",
    "us": "us|\N{MICRO SIGN}s|usecs?|micros?|microseconds?",
    "ns": "ns|nsecs?|nanos?|nanoseconds?",
}
_PACKED_SCALES = (1, 100, 10**3, 10**6, 10**9)
_PACKED_HINT, _PACKED_PROOF = (
    10,
    25,
)  # Distinct seconds: the chance that counts pass is 0.6 to that power.
_SERIAL_EPOCH, _LAST_SERIAL_DAY = 25_569, 100_000  # Spreadsheets count days from 1899-12-30.
SERIAL_DATES = (32_874, 58_440)  # 1990 to 2059.
_DOTNET, _DOTNET_EPOCH = 10**7, 621_355_968_000_000_000  # Ticks count 100 ns from the year 1.
_DOTNET_YEARS = (6.28e17, 6.5e17)  # 1991 to 2060; as nanoseconds, late 1989 to mid-1990.
_FILETIME_EPOCH, _FILETIME_YEARS = 116_444_736_000_000_000, (1.23e17, 1.45e17)  # From 1601.
MATLAB_OFFSET = 693_960  # Its days count from the year 0.
_LONG_UNITS = {"min": 60, "h": 3600, "days": 86_400}
_LONG_WORDS = {"min": "mins?|minutes?", "h": "h|hrs?|hours?", "days": "days"}


class Numbers(NamedTuple):
    """``whole + billionths / 1e9``, exactly."""

    whole: Ints
    billionths: Ints | None


class Scale(NamedTuple):
    """What a column's numbers count."""

    per_second: int
    origin: str  # "epoch", "midnight" or "start"
    packed: bool = False  # As the digits HHMMSS, then those of a fraction.
    days: bool = False  # As a spreadsheet's days and their fraction.
    zero: int = 0  # The count at the epoch, of ticks or of days.
    long_unit: str = ""  # If one is longer than a second.

    def __str__(self) -> str:
        if self.days or self.packed:
            owner = "MATLAB's" if self.zero > MATLAB_OFFSET else "a spreadsheet's"
            return f"{owner} days" if self.days else "the digits HHMMSS"
        if self.per_second == _DOTNET:
            return ".NET ticks" if self.zero == _DOTNET_EPOCH else "Windows FILETIME ticks"
        unit = next(name for name, count in PER_SECOND.items() if count == self.per_second)
        return f"{self.long_unit or unit} since {'the ' * (self.origin != 'midnight')}{self.origin}"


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


def _quantiles(values: Array, *levels: float) -> list[float]:
    """Of a spread sample, rounded up to one of its values."""
    ordered = np.sort(values[:: len(values) // 1000 + 1])
    return [ordered[math.ceil(level * (len(ordered) - 1))].item() for level in levels]


def epoch_unit(values: Array) -> int | None:
    """The unit in which nearly all values are plausible epochs."""
    low, middle = _quantiles(values, 0.05, 0.5)
    fitting = (
        n
        for n in PER_SECOND.values()
        if _EPOCH_YEARS[0] <= int(low) / n <= int(middle) / n < _EPOCH_YEARS[1]
    )
    return next(fitting, None)


def unit_in_name(name: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    found = (u for u, spelt in _UNIT_WORDS.items() for word in words if re.fullmatch(spelt, word))
    return next(found, None)


def long_unit_in_name(name: str, numbers: Numbers) -> str | None:
    """Such names also head the epochs of bars, and packed digits, so the values must agree."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    found = [u for u, spelt in _LONG_WORDS.items() for word in words if re.fullmatch(spelt, word)]
    is_plain = not epoch_unit(numbers.whole) and (
        numbers.billionths is not None or numbers.whole.max() <= _LONGEST_DAY / 60
    )
    return found[0] if len(found) == 1 and is_plain else None


def _days(whole: Ints) -> Scale:
    if whole.min() > MATLAB_OFFSET:
        return Scale(1, "epoch", days=True, zero=MATLAB_OFFSET + _SERIAL_EPOCH)
    if whole.min() == 0 < whole.max():
        return Scale(1, "start", long_unit="days")
    return (
        Scale(1, "epoch", days=True, zero=_SERIAL_EPOCH)
        if whole.min()
        else Scale(1, "midnight", days=True)
    )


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
    for per_second in _PACKED_SCALES if numbers.billionths is None else [1]:
        # A spread sample rules out most columns of counts cheaply.
        rows = whole[:: len(whole) // 1000 + 1], whole
        if whole.max() >= 240_000 * per_second or any(
            _unpack(r, per_second)[1].any() for r in rows
        ):
            continue
        seen = np.unique(whole // per_second)
        varied = len(np.unique(seen % 100)) >= _PACKED_HINT and seen[-1] // 100 > seen[0] // 100
        usual = per_second in PER_SECOND.values() and whole.max() >= 240 * per_second
        if (varied and len(seen) >= _PACKED_PROOF) or (likely and (usual or per_second == 1)):
            return Scale(per_second, "midnight", packed=True)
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
    if unit == PACKED:
        if packed := _packed_scale(numbers, True, False, where):
            return packed
        raise InputError(f"{where} holds numbers that are no times of day in the form HHMMSS")
    if unit == "days":
        return _days(whole)
    if unit in _LONG_UNITS:
        return Scale(1, origin, long_unit=unit)
    middle = whole[len(whole) // 2]
    if unit == "filetime" or (unit is None and _FILETIME_YEARS[0] < middle < _FILETIME_YEARS[1]):
        return Scale(_DOTNET, "epoch", zero=_FILETIME_EPOCH)
    looks_dotnet = unit is None and _DOTNET_YEARS[0] < middle < _DOTNET_YEARS[1]
    if unit == "dotnet" or (looks_dotnet and (whole % 10**6).any()):
        return Scale(_DOTNET, "epoch", zero=_DOTNET_EPOCH)
    if looks_dotnet:
        raise InputError(
            f'{where} could be ns around 1990, or .NET ticks; say which with unit="ns" or "dotnet"'
        )
    if unit is None and (per_second := epoch_unit(whole)):
        # A day's first hour in us or ns passes for decades in s or ms.
        low, high = _quantiles(whole, 0.1, 0.9)
        if daily and per_second <= 1000 and high > 1.3 * low:
            raise InputError(
                f"{where} holds numbers such as {whole[0]}, which could be epochs over many years "
                "or a count since midnight; say which with unit="
            )
        return Scale(per_second, "epoch")
    if unit is not None:
        (typical,) = _quantiles(whole, 0.05)
        if typical / PER_SECOND[unit] >= _ANY_EPOCH[0]:
            return Scale(PER_SECOND[unit], "epoch")
    elif whole.max() < _LAST_SERIAL_DAY and _are_days(numbers):
        return _days(whole)
    fractional = numbers.billionths is not None
    likely = packed_likely and daily and unit is None
    packed = _packed_scale(numbers, likely, unit is not None or fractional, where)
    if packed and (unit is None or packed.per_second == PER_SECOND[unit]):
        return packed
    if unit is not None or (fractional and not daily):
        return Scale(PER_SECOND[unit or "s"], origin)
    if daily and whole.min() >= 0:
        bulk = np.quantile(whole, 0.99, method="higher")
        # Numbers with fractions that outlast a day in seconds may be long paths or milliseconds.
        for per_second in [1] if fractional else PER_SECOND.values():
            if bulk <= _LONGEST_DAY * per_second:
                return Scale(per_second, origin)
    raise InputError(
        f"{where} holds numbers such as {whole[len(whole) // 2]}, which are no epochs and could be "
        "in s, ms, us or ns; say which with unit="
    )


def microseconds_of_days(days: Floats) -> Ints:
    """In whole milliseconds, unless the floats clearly hold more."""
    whole, fraction = np.divmod(days, 1)
    exact = fraction * (DAY // 1000)
    rounded = np.rint(exact / 1000) * 1000
    # Nine decimals of a day are within 0.05 ms, and fewer say nothing of microseconds.
    has_more = (np.abs(exact - rounded) > 100).any() and (np.round(days, 9) != days).any()
    found = np.rint(exact) if has_more else rounded
    return whole.astype(np.int64) * (DAY // 1000) + found.astype(np.int64)


def _from_serial_days(column: pa.Array, numbers: Numbers, scale: Scale, mark: str) -> Parsed:
    outside = (numbers.whole < 0) | (np.abs(numbers.whole - scale.zero) >= _LAST_SERIAL_DAY)
    refuse(column, outside, UNREADABLE)
    found = microseconds_of_days(prices(column, mark)) - scale.zero * (DAY // 1000)
    return Parsed(found * 1000, scale.origin == "epoch", False)


def to_nanoseconds(
    column: pa.Array, numbers: Numbers, scale: Scale, guessed: bool, decimal_mark: str
) -> Parsed:
    """A `guessed` unit must keep fitting: times of day may not run far past one day."""
    if scale.days:
        return _from_serial_days(column, numbers, scale, decimal_mark)
    whole, per_second = numbers.whole, scale.per_second
    if per_second == _DOTNET:
        refuse(column, np.abs(whole - scale.zero) > 9e16, f"is out of range for {scale}")
        return Parsed((whole - scale.zero) * 100, True, scale.zero == _FILETIME_EPOCH)
    if factor := _LONG_UNITS.get(scale.long_unit):
        refuse(column, np.abs(whole) > _ANY_EPOCH[1] / 2 / factor, f"is out of range for {scale}")
        fraction = 0 if numbers.billionths is None else numbers.billionths
        return Parsed((whole * SECOND + fraction) * factor, False, False)
    if scale.packed:
        whole, invalid = _unpack(whole, per_second)
        refuse(column, invalid, "is no time of day in the form HHMMSS of the rows before")
    low, high = _ANY_EPOCH if scale.origin == "epoch" else (-_ANY_EPOCH[1] / 2, _ANY_EPOCH[1] / 2)
    if scale.origin == "midnight" and guessed:
        low, high = 0, _LONGEST_DAY
    low, high = int(low * per_second), int(high * per_second)
    if whole.min() < low or whole.max() > high:
        outside = (whole < low) | (whole > high)
        remedy = "repair or remove that row" + ", or set unit=" * (int(outside.sum()) > 1)
        refuse(column, outside, f"is out of range for {scale}; {remedy}")
    total = whole if per_second == SECOND else whole * (SECOND // per_second)
    if numbers.billionths is not None:
        total = total + (numbers.billionths + per_second // 2) // per_second
    return Parsed(total, scale.origin == "epoch", scale.origin == "epoch")


def serial_day(text: str) -> int | None:
    """Days since the epoch, if the text is a spreadsheet's number for a date."""
    number = int(text) if re.fullmatch(r"\d{5}", text, re.ASCII) else 0
    return number - _SERIAL_EPOCH if SERIAL_DATES[0] <= number <= SERIAL_DATES[1] else None


def refuse_spreadsheet_damage(cells: list[str], where: str) -> None:
    for pattern, loss in (
        (r"\d([.,]\d{1,5})?E\+(09|[12]\d)", "rounded them to six digits"),
        (r"[0-5]\d:[0-5]\d[.,]\d", "dropped their date and hour"),
    ):
        if 2 * sum(map(bool, map(re.compile(pattern).fullmatch, cells))) > len(cells):
            raise InputError(
                f"{where} holds times such as {cells[0]}: a spreadsheet such as Excel has {loss}, "
                "which cannot be undone. Use the file as it was before it was saved there"
            )
