"""R's saved objects. A vector's class gives it its meaning, so none is passed over."""

import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from hawkspec._support.concurrency.stopping import abandonable, stop_if_asked
from hawkspec._support.errors import InputError, import_extra
from hawkspec._support.memory import require_memory
from hawkspec._support.types import Array
from hawkspec.reading.formats.delimited import Opener
from hawkspec.reading.formats.dialect import decode
from hawkspec.reading.formats.members import chosen_member
from hawkspec.reading.formats.table import Table
from hawkspec.reading.formats.typed_tables import arrays_table
from hawkspec.reading.read_options import Options
from hawkspec.reading.times.daily_windows import parse_zone
from hawkspec.reading.times.from_numbers import microseconds_of_days

R_START = re.compile(rb"X\n\0\0\0|RD[XA][23]\n|A\n[23]\n\d{6}\n\d{6}\n")
_BLOCK, _BLOCKS_UNMEASURED = 2**22, 32
# In memory: for each byte of the file, for each string, and for each number of a range such as 1:n.
_A_BYTE, _A_STRING, _A_NUMBER = 4, 500, 50
_STRING_FLAGS = b"\0\x04\0\x09", b"\0\0\x80\x09", b"\0\0\0\x09\xff\xff"  # ASCII, UTF-8 and NA.
_EPOCH_ROUNDING = 240  # In nanoseconds: what a difference of two POSIXct can be off by.
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_PLAIN_CLASSES = {"AsIs", "labelled", "haven_labelled", "vctrs_vctr", "matrix", "array"}
_PLAIN_CLASSES |= {"numeric", "double", "integer", "character", "logical", "list"}
_REMEDY = "save a part of it, or write it as Parquet or CSV, which stream"


class _Object(NamedTuple):
    value: Any  # An array of numbers or of strings, a list of objects, or None for anything else.
    attributes: dict[str, "_Object"]

    def get(self, name: str) -> list[Any]:
        found = self.attributes.get(name)
        return [] if found is None or found.value is None else list(found.value)

    @property
    def classes(self) -> list[str]:
        return self.get("class")


def _pairs(node: Any, encoding: str | None) -> dict[str, _Object]:
    found = {}
    while node is not None and node.info.type.name == "LIST":
        tag = node.tag and (node.tag.referenced_object or node.tag)
        found[decode(tag.value.value) if tag else ""] = _object(node.value[0], encoding)
        node = node.value[1]
    return found


def _object(node: Any, encoding: str | None) -> _Object:
    kind, value = node.info.type.name, node.value
    if kind == "LIST":  # The objects of an .rda.
        parts = _pairs(node, encoding)
        return _Object([*parts.values()], {"names": _Object(np.array([*parts], object), {})})
    if kind == "STR":
        as_text = partial(bytes.decode, encoding=encoding) if encoding else decode
        value = np.array([None if x.value is None else as_text(x.value) for x in value], object)
    elif kind == "VEC":
        value = [_object(one, encoding) for one in value]
    elif kind not in ("LGL", "INT", "REAL"):
        value = None
    return _Object(value, _pairs(node.attributes, encoding))


def _blocks(name: str, opener: Opener, flags: tuple[bytes, ...] = ()) -> Iterator[bytes]:
    """For as long as what they hold would fit in memory. `flags` mark the strings."""
    size = 0
    with opener() as file:
        while block := file.read(_BLOCK):
            stop_if_asked()
            size += _A_BYTE * len(block) + _A_STRING * sum(map(block.count, flags))
            require_memory(size, f"unpacking the start of {name}", _REMEDY)
            yield block


def _parsed(name: str, opener: Opener, encoding: str | None) -> _Object:
    parser, data = import_extra("rdata", "r").parser, bytearray()
    for count, block in enumerate(_blocks(name, opener, _STRING_FLAGS)):
        if count == _BLOCKS_UNMEASURED:  # Measuring alone is many times faster than keeping.
            deque(_blocks(name, opener), 0)
        data += block

    def expanded(kind: bytes, state: Any) -> Any:
        if kind.startswith(b"compact"):
            require_memory(_A_NUMBER * state.value[0], f"a range of numbers in {name}", _REMEDY)
        return parser.DEFAULT_ALTREP_MAP[kind](state)

    def parse() -> _Object:
        compact = {kind: partial(expanded, kind) for kind in parser.DEFAULT_ALTREP_MAP}
        extension = None if data.startswith(b"RD") else ".rds"  # It warns of any other.
        found = parser.parse_data(data, altrep_constructor_dict=compact, extension=extension)
        return _object(found.object, encoding)

    try:
        return abandonable(parse)
    except NotImplementedError as error:
        raise InputError(
            f"{name} holds a type of R object that cannot be read ({error}); save the table "
            "without it"
        ) from None
    except (AssertionError, LookupError, RecursionError) as error:
        raise ValueError(repr(error)) from None


def _numbers(vector: _Object) -> Array:
    return np.ma.filled(np.ma.asarray(vector.value, np.float64), np.nan)


def _typed(microseconds: Array, missing: Array, kind: pa.DataType) -> pa.Array:
    return pa.array(np.where(missing, 0, microseconds).astype(np.int64), kind, mask=missing)


def _instants(seconds: Array, zones: list[str]) -> pa.Array:
    """A double resolves today's epochs to a quarter of a microsecond."""
    try:
        zone = zones[0] if zones and zones[0] and parse_zone(zones[0], "") else "UTC"
    except InputError:
        zone = "UTC"
    missing = ~(np.abs(seconds) < 1e12)
    whole, fraction = np.divmod(np.where(missing, 0, seconds), 1)
    exact = whole.astype(np.int64) * 10**6 + np.rint(fraction * 1e6).astype(np.int64)
    return _typed(exact, missing, pa.timestamp("us", zone))


def _durations(seconds: Array) -> pa.Array:
    missing = ~(np.abs(seconds) < 9e9)
    fine, coarse = np.rint(seconds * 1e9), np.rint(seconds * 1e6) * 1000
    is_noise = (np.abs(fine - coarse)[~missing] <= _EPOCH_ROUNDING).all()
    return _typed(coarse if is_noise else fine, missing, pa.duration("ns"))


def _days(vector: _Object) -> pa.Array:
    days, classes = _numbers(vector), vector.classes
    missing = ~(np.abs(days) < 1e7)
    exact = microseconds_of_days(np.where(missing, 0, days))
    if not {"Date", "dates"} & set(classes):
        return _typed(exact, missing, pa.duration("us"))
    if origin := vector.get("origin"):
        order = vector.attributes["origin"].get("names") or ["month", "day", "year"]
        date = "{year:04}-{month:02}-{day:02}".format(
            **dict(zip(order, map(int, origin), strict=True))
        )
        exact += np.datetime64(date, "us").astype(np.int64)
    moments = _typed(exact, missing, pa.timestamp("us"))
    return moments if (days[~missing] % 1).any() else moments.cast(pa.date32())


def _broken_down(vector: _Object) -> pa.Array:
    """A POSIXlt, on its own wall clock."""
    parts = dict(zip(vector.get("names"), vector.value, strict=True))
    second, minute, hour, day, month, year = (
        _numbers(parts[name]) for name in ("sec", "min", "hour", "mday", "mon", "year")
    )
    months = np.nan_to_num(12 * (year - 70) + month).astype("m8[M]") + np.datetime64("1970-01")
    days = months.astype("M8[D]").astype(np.int64) + day - 1
    seconds = ((24 * days + hour) * 60 + minute) * 60 + second
    return _instants(seconds, []).cast(pa.timestamp("us"))


def _column(vector: _Object) -> tuple[pa.Array | None, str]:
    """With its classes, if they are unknown. None for a column of lists."""
    classes, value = set(vector.classes) | set(vector.get(".S3Class")), vector.value
    if "POSIXlt" in classes:
        return _broken_down(vector), ""
    if not isinstance(value, np.ndarray):
        return None, ", ".join(vector.classes) or "list"
    if value.dtype.kind == "O":
        return pa.array(value, pa.string()), ""
    if "integer64" in classes:
        kind = pa.timestamp("ns", "UTC") if "nanotime" in classes else pa.int64()
        kind = pa.duration("ns") if "nanoduration" in classes else kind
        bits = value.astype(np.float64).view(np.int64)
        return pa.array(bits, kind, mask=bits == -(2**63)), ""
    if "factor" in classes:
        codes = pa.array(np.ma.filled(value, 1) - 1, mask=np.ma.getmaskarray(value))
        return pa.array(vector.get("levels"), pa.string()).take(codes), ""
    if "POSIXct" in classes:
        return _instants(_numbers(vector), vector.get("tzone")), ""
    if classes & {"Date", "dates", "times"}:
        return _days(vector), ""
    units = ["secs"] if "ITime" in classes else vector.get("units") * ("difftime" in classes)
    if units and units[0] in _SECONDS:
        return _durations(_numbers(vector) * _SECONDS[units[0]]), ""
    bare = pa.array(np.ma.getdata(value), mask=np.ma.getmaskarray(value))
    return bare, ", ".join(vector.classes) if classes - _PLAIN_CLASSES else ""


def _is_table(found: _Object) -> bool:
    """Any but a list of tables, or of vectors that differ in length."""
    if not isinstance(found.value, list) or {"data.frame", "POSIXlt"} & set(found.classes):
        return True
    plain = all(isinstance(x.value, np.ndarray) and not x.get("dim") for x in found.value)
    return plain and bool(found.get("names")) and len({len(x.value) for x in found.value}) == 1


def _parts(found: _Object, path: str) -> Iterator[tuple[str, _Object]]:
    names = found.get("names") or [""] * len(found.value)
    for place, (name, part) in enumerate(zip(names, found.value, strict=True), 1):
        own = f"{path}{name or place}"
        yield from [(own, part)] if _is_table(part) else _parts(part, f"{own}$")


def _vectors(found: _Object) -> tuple[list[str], list[_Object]]:
    """A table's names, if it has any, and its columns."""
    if isinstance(found.value, list) and "POSIXlt" not in found.classes:
        return found.get("names"), found.value
    own = {k: v for k, v in found.attributes.items() if k != "class" or "zoo" not in found.classes}
    if len(shape := found.get("dim")) != 2:
        return [], [_Object(found.value, own)]
    labels = found.get("dimnames")[1:]
    names = [] if not labels or labels[0].value is None else list(labels[0].value)
    return names, [_Object(part, own) for part in found.value.reshape(shape[::-1])]


def _row_names(found: _Object) -> _Object | None:
    own = found.attributes.get("row.names") or next(iter(found.get("dimnames")), None)
    return own if own and isinstance(own.value, np.ndarray) and own.value.dtype == object else None


def _table(name: str, found: _Object) -> Table:
    if found.value is None or len(found.get("dim")) > 2 or "ts" in found.classes:
        raise InputError(
            f"{name} holds an R object of class {', '.join(found.classes) or 'unknown'}, which is "
            "no table of events; save it as a data.frame with a column of times"
        )
    names, vectors = _vectors(found)
    columns = [*map(_column, vectors)]
    if is_series := "zoo" in found.classes and "index" in found.attributes:
        index = found.attributes["index"]
        zones = index.get("tzone") or found.get("tzone") or found.get(".indexTZ")
        is_xts = "xts" in found.classes  # Whatever its index is shown as, it holds epochs.
        columns.append((_instants(_numbers(index), zones), "") if is_xts else _column(index))
        names = [*(names or map(str, range(len(vectors)))), "index"]
    elif names and (labels := _row_names(found)):  # A series that became a table is timed by them.
        columns, names = [*columns, _column(labels)], [*names, ""]
    rows = min((len(cells) for cells, _ in columns if cells is not None), default=0)
    # A matrix or a list may be one column of a data frame.
    columns = [
        (cells, unknown)
        if cells is not None and len(cells) == rows
        else (pa.nulls(rows), unknown or "matrix")
        for cells, unknown in columns
    ]
    table = arrays_table(name, [own or "" for own in names], [cells for cells, _ in columns])
    table.unknown_classes = {n: unknown for n, (_, unknown) in enumerate(columns) if unknown}
    table.format, table.time = "R data", len(columns) - 1 if is_series else None
    return table


def r_table(name: str, opener: Opener, head: bytes, options: Options) -> Table:
    found = _parsed(name, opener, options.encoding)
    is_asked = isinstance(found.value, list) and not found.classes and options.member is not None
    if head.startswith(b"RD") or is_asked or not _is_table(found):
        parts = dict(_parts(found, ""))
        # A workspace also holds functions, and hidden objects such as .Random.seed.
        data = [own for own, part in parts.items() if part.value is not None and own[0] != "."]
        names = data if data and options.member is None else [*parts]
        found = parts[chosen_member(name, names, options.member, "objects")]
    return _table(name, found)
