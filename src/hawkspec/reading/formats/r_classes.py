"""R's vectors as Arrow columns. A vector's class gives it its meaning, so none is passed over."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats
from hawkspec.reading.times.daily_windows import parse_zone
from hawkspec.reading.times.from_numbers import microseconds_of_days

# Nanoseconds that a difference of two POSIXct can be off by: doubles near today's epochs are 238
# apart.
_EPOCH_ROUNDING = 240
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
# They do not change what a number means.
_PLAIN_CLASSES = {"AsIs", "labelled", "haven_labelled", "vctrs_vctr", "matrix", "array"}
_PLAIN_CLASSES |= {"numeric", "double", "integer", "character", "logical", "list"}


class RObject(NamedTuple):
    value: Any  # An array of numbers or of strings, a list of objects, or None for anything else.
    attributes: dict[str, "RObject"]

    @property
    def elements(self) -> list[Any]:
        return [] if self.value is None else list(self.value)

    def get(self, name: str) -> list[Any]:
        return self.attributes[name].elements if name in self.attributes else []

    @property
    def classes(self) -> list[str]:
        return self.get("class")

    @property
    def is_list(self) -> bool:
        """A POSIXlt is stored as a list, but stands for one vector."""
        return isinstance(self.value, list) and "POSIXlt" not in self.classes

    @property
    def is_text(self) -> bool:
        return isinstance(self.value, np.ndarray) and self.value.dtype == object

    @property
    def numbers(self) -> Floats:
        return np.ma.asarray(self.value, np.float64).filled(np.nan)


def _within(numbers: Floats, limit: float) -> tuple[Floats, Array]:
    """The numbers, with 0 for those that are NA or would overflow; and which those are."""
    missing = ~(np.abs(numbers) < limit)
    return np.where(missing, 0, numbers), missing


def instants(seconds: Floats, zones: list[str]) -> pa.Array:
    """A double resolves today's epochs to a quarter of a microsecond."""
    try:
        parse_zone(zone := zones[0] or "", "tzone")
    except (IndexError, InputError):
        zone = "UTC"
    seconds, missing = _within(seconds, 1e12)
    whole, fraction = np.divmod(seconds, 1)
    exact = whole.astype(np.int64) * 10**6 + np.rint(fraction * 1e6).astype(np.int64)
    return pa.array(exact, pa.timestamp("us", zone), missing)


def _durations(seconds: Floats) -> pa.Array:
    seconds, missing = _within(seconds, 9e9)
    fine, coarse = np.rint(seconds * 1e9), np.rint(seconds * 1e6) * 1000
    is_noise = (np.abs(fine - coarse) <= _EPOCH_ROUNDING).all()
    return pa.array((coarse if is_noise else fine).astype(np.int64), pa.duration("ns"), missing)


def _days(vector: RObject) -> pa.Array:
    days, missing = _within(vector.numbers, 1e7)
    exact = microseconds_of_days(days)
    if {"Date", "dates"}.isdisjoint(vector.classes):
        return pa.array(exact, pa.duration("us"), missing)
    if origin := vector.get("origin"):  # Of chron.
        order = vector.attributes["origin"].get("names") or ["month", "day", "year"]
        date = dt.date(**dict(zip(order, map(int, origin), strict=True)))
        exact += np.datetime64(date, "us").astype(np.int64)
    moments = pa.array(exact, pa.timestamp("us"), missing)
    return moments if (days % 1).any() else moments.cast(pa.date32())


def _broken_down(vector: RObject) -> pa.Array:
    """A POSIXlt, on its own wall clock. It counts years from 1900, and months from 0."""
    parts = dict(zip(vector.get("names"), vector.value, strict=True))
    second, minute, hour, day, month, year = (
        parts[name].numbers for name in ("sec", "min", "hour", "mday", "mon", "year")
    )
    months = np.nan_to_num(12 * (year - 70) + month).astype("M8[M]")
    days = months.astype("M8[D]").astype(np.int64) + day - 1
    seconds = ((24 * days + hour) * 60 + minute) * 60 + second
    return instants(seconds, []).cast(pa.timestamp("us"))


def as_column(vector: RObject) -> tuple[pa.Array | None, str]:
    """With its classes, if they are unknown. None for a column of lists."""
    classes, value = {*vector.classes, *vector.get(".S3Class")}, vector.value
    stated = ", ".join(vector.classes)
    if "POSIXlt" in classes:
        return _broken_down(vector), ""
    if not isinstance(value, np.ndarray):
        return None, stated or "list"
    if vector.is_text:
        return pa.array(value, pa.string()), ""
    if "integer64" in classes:  # Its bits are stored as a double's, and the lowest value is NA.
        kind = pa.timestamp("ns", "UTC") if "nanotime" in classes else pa.int64()
        kind = pa.duration("ns") if "nanoduration" in classes else kind
        bits = value.astype(np.float64).view(np.int64)
        return pa.array(bits, kind, bits == -(2**63)), ""
    if "factor" in classes:
        return pa.array(vector.get("levels"), pa.string()).take(pa.array(value - 1)), ""
    if "POSIXct" in classes:
        return instants(vector.numbers, vector.get("tzone")), ""
    if classes & {"Date", "dates", "times"}:
        return _days(vector), ""
    if "ITime" in classes:
        return _durations(vector.numbers), ""
    if "difftime" in classes and (units := vector.get("units")) and units[0] in _SECONDS:
        return _durations(vector.numbers * _SECONDS[units[0]]), ""
    return pa.array(value), stated if classes - _PLAIN_CLASSES else ""
