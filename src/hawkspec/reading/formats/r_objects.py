"""R's saved objects: unpacking them, and choosing and laying out the table among them."""

import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from hawkspec._support.concurrency.stopping import abandonable, stop_if_asked
from hawkspec._support.errors import InputError, import_extra
from hawkspec._support.memory import require_memory
from hawkspec.reading.formats.byte_streams import Opener, decode
from hawkspec.reading.formats.delimited import BLOCK_BYTES
from hawkspec.reading.formats.members import chosen_member
from hawkspec.reading.formats.r_classes import RObject, as_column, instants
from hawkspec.reading.formats.table import Table
from hawkspec.reading.formats.typed_tables import arrays_table
from hawkspec.reading.read_options import Options

R_START = re.compile(rb"X\n\0\0\0|RD[XA][23]\n|A\n[23]\n\d{6}\n\d{6}\n")
# Bytes. A choice: a larger file is measured first, which is many times faster than keeping it.
_LARGE = 2**27
_A_BYTE = 4  # An allowance in bytes of memory, for each byte of the file and its copies.
_A_STRING = 500  # Likewise for each string, which the parser makes several Python objects of.
_A_NUMBER = 50  # Likewise for each number of a range such as 1:n, which the parser spells out.
_STRING_FLAGS = b"\0\x04\0\x09", b"\0\0\x80\x09", b"\0\0\0\x09\xff\xff"  # ASCII, UTF-8 and NA.
_REMEDY = "save a part of it, or write it as Parquet or CSV, which stream"


def _pairs(node: Any, encoding: str | None) -> dict[str, RObject]:
    """A linked list of R's, by its tags."""
    objects = {}
    while node and node.info.type.name == "LIST":
        tag = node.tag and (node.tag.referenced_object or node.tag)
        first, node = node.value
        objects[decode(tag.value.value) if tag else ""] = _object(first, encoding)
    return objects


def _object(node: Any, encoding: str | None) -> RObject:
    kind, value = node.info.type.name, node.value
    if kind == "LIST":  # The objects of an .rda.
        parts = _pairs(node, encoding)
        return RObject(list(parts.values()), {"names": RObject(list(parts), {})})
    if kind == "STR":
        as_text = partial(bytes.decode, encoding=encoding) if encoding else decode
        value = np.array([None if x.value is None else as_text(x.value) for x in value], object)
    elif kind == "VEC":
        value = [_object(part, encoding) for part in value]
    elif kind not in ("LGL", "INT", "REAL"):
        value = None
    return RObject(value, _pairs(node.attributes, encoding))


def _blocks(name: str, opener: Opener, flags: tuple[bytes, ...] = ()) -> Iterator[bytes]:
    """For as long as what they hold would fit in memory. `flags` mark the strings."""
    size = 0
    with opener() as file:
        while block := file.read(BLOCK_BYTES):
            stop_if_asked()
            size += _A_BYTE * len(block) + _A_STRING * sum(map(block.count, flags))
            require_memory(size, f"unpacking the start of {name}", _REMEDY)
            yield block


def _parsed(name: str, opener: Opener, encoding: str | None) -> RObject:
    parser, data = import_extra("rdata", "r").parser, bytearray()
    for count, block in enumerate(_blocks(name, opener, _STRING_FLAGS)):
        if count == _LARGE // BLOCK_BYTES:
            deque(_blocks(name, opener), 0)
        data += block

    def expanded(kind: bytes, state: Any) -> Any:
        if kind.startswith(b"compact"):
            require_memory(_A_NUMBER * state.value[0], f"a range of numbers in {name}", _REMEDY)
        return parser.DEFAULT_ALTREP_MAP[kind](state)

    def parse() -> RObject:
        compact = {kind: partial(expanded, kind) for kind in parser.DEFAULT_ALTREP_MAP}
        extension = None if data.startswith(b"RD") else ".rds"  # It warns of any other.
        root = parser.parse_data(data, altrep_constructor_dict=compact, extension=extension).object
        return _object(root, encoding)

    try:
        return abandonable(parse)
    except NotImplementedError as error:
        raise InputError(
            f"{name} holds a type of R object that cannot be read ({error}); save the table "
            "without it"
        ) from None
    except (AssertionError, LookupError, RecursionError) as error:
        raise ValueError(repr(error)) from None


def _is_table(item: RObject) -> bool:
    """Any but a list of tables, or of vectors that differ in length."""
    if not item.is_list or "data.frame" in item.classes:
        return True
    are_vectors = all(isinstance(x.value, np.ndarray) and not x.get("dim") for x in item.value)
    return are_vectors and bool(item.get("names")) and len({len(x.value) for x in item.value}) == 1


def _parts(item: RObject, prefix: str = "") -> Iterator[tuple[str, RObject]]:
    """The tables in a list, however deep, under names such as days$monday."""
    names = item.get("names") or [""] * len(item.value)
    for place, (name, part) in enumerate(zip(names, item.value, strict=True), 1):
        path = f"{prefix}{name or place}"
        yield from [(path, part)] if _is_table(part) else _parts(part, f"{path}$")


def _vectors(item: RObject) -> tuple[list[str], list[RObject]]:
    """A table's names, if it has any, and its columns."""
    if item.is_list:
        return item.get("names"), item.value
    attributes = dict(item.attributes)
    if "zoo" in item.classes:  # That is the class of the series, and not of its values.
        del attributes["class"]
    if len(shape := item.get("dim")) != 2:
        return [], [RObject(item.value, attributes)]
    names = [name for labels in item.get("dimnames")[1:2] for name in labels.elements]
    return names, [RObject(column, attributes) for column in item.value.reshape(shape[::-1])]


def _table(name: str, item: RObject) -> Table:
    if item.value is None or len(item.get("dim")) > 2 or "ts" in item.classes:
        raise InputError(
            f"{name} holds an R object of class {', '.join(item.classes) or 'unknown'}, which is "
            "no table of events; save it as a data.frame with a column of times"
        )
    names, vectors = _vectors(item)
    columns, time = list(map(as_column, vectors)), None
    row_names = item.attributes.get("row.names") or next(iter(item.get("dimnames")), None)
    if "zoo" in item.classes and (index := item.attributes.get("index")):
        time, zones = len(columns), index.get("tzone") or item.get("tzone") or item.get(".indexTZ")
        is_xts = "xts" in item.classes  # Whatever its index is shown as, it holds epochs.
        columns.append((instants(index.numbers, zones), "") if is_xts else as_column(index))
        names = [*(names or map(str, range(time))), "index"]
    elif (
        names and row_names and row_names.is_text
    ):  # A series that became a table is timed by them.
        columns.append(as_column(row_names))
        names.append("")
    rows = min((len(cells) for cells, _ in columns if cells is not None), default=0)
    arrays, unknown_classes = [], {}
    for n, (cells, unknown) in enumerate(columns):
        if cells is None or len(cells) != rows:  # A list or a matrix, as one column of a frame.
            cells, unknown = pa.nulls(rows), unknown or "matrix"
        arrays.append(cells)
        if unknown:
            unknown_classes[n] = unknown
    table = arrays_table(name, "R data", [name or "" for name in names], arrays)
    table.time, table.unknown_classes = time, unknown_classes
    return table


def r_table(name: str, opener: Opener, head: bytes, options: Options) -> Table:
    item = _parsed(name, opener, options.encoding)
    is_asked = item.is_list and not item.classes and options.member is not None
    if head.startswith(b"RD") or is_asked or not _is_table(item):
        parts = dict(_parts(item))
        # A workspace also holds functions, and hidden objects such as .Random.seed.
        data = [path for path in parts if parts[path].value is not None and path[0] != "."]
        paths = data if data and options.member is None else list(parts)
        item = parts[chosen_member(name, paths, options.member, "objects")]
    return _table(name, item)
