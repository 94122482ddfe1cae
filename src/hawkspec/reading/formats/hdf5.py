"""Frames that pandas stored in HDF5."""

import contextlib
import io
import pickle
import re
import threading
import zoneinfo
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import pyarrow as pa

from hawkspec._support.concurrency.forks import hdf5_lock
from hawkspec._support.errors import InputError, import_extra
from hawkspec._support.memory import require_memory
from hawkspec.reading.formats.members import chosen_member
from hawkspec.reading.formats.table import Cells, Table
from hawkspec.reading.formats.typed_tables import Parts, TypedTable, arrays_table, arrow_frame
from hawkspec.reading.read_options import Options

_COPIES = 3  # Of a frame that is loaded whole: as read, in pandas and in Arrow.
_PLAIN_DATA = re.compile(
    r"numpy\.(_?core\.(multiarray\.(_reconstruct|scalar)|numeric\._frombuffer)|ndarray|dtype)|"
    r"datetime\.(date|time|datetime|timedelta|timezone)|decimal\.Decimal|_codecs\.encode|"
    r"pytz\._(p|UTC)|pytz\.FixedOffset|pandas\.(_libs\.tslibs|tseries)\.offsets\.[A-Z]\w*|"
    r"zoneinfo\.ZoneInfo"
)


def _zone_loader(owner: object, name: str) -> Any:
    if (owner, name) != (zoneinfo.ZoneInfo, "_unpickle"):
        raise pickle.UnpicklingError(name)
    return getattr(owner, name)


class _PlainUnpickler(pickle.Unpickler):
    refused: list[str]

    def find_class(self, module: str, name: str) -> Any:
        if name == "getattr":
            return _zone_loader
        if _PLAIN_DATA.fullmatch(f"{module}.{name}"):
            return super().find_class(module, name)
        self.refused.append(f"{module}.{name}")
        raise pickle.UnpicklingError(self.refused[-1])


@contextlib.contextmanager
def _plain_data_only(module: ModuleType, refused: list[str]) -> Iterator[None]:
    """Restrict what this thread unpickles through a module of PyTables, and list the refusals."""
    original, thread = module.pickle, threading.get_ident()

    def loads(data: bytes, **options: Any) -> Any:
        if threading.get_ident() != thread:  # The user's own reading goes on as it would have.
            return original.loads(data, **options)
        unpickler = _PlainUnpickler(io.BytesIO(data), encoding=options.get("encoding", "ASCII"))
        unpickler.refused = refused
        return unpickler.load()

    vars(module)["pickle"] = SimpleNamespace(**vars(original) | {"loads": loads})
    try:
        yield
    finally:
        vars(module)["pickle"] = original


@contextlib.contextmanager
def _store(path: Path) -> Iterator[Any]:
    """PyTables unpickles whatever it finds, which would let a file run code: it gets plain data."""
    tables, pandas = import_extra("tables", "hdf5"), import_extra("pandas", "hdf5")
    refused: list[str] = []
    try:
        with (
            hdf5_lock,
            _plain_data_only(tables.atom, refused),
            _plain_data_only(tables.attributeset, refused),
            pandas.HDFStore(path, "r") as store,
        ):
            yield store
    except (tables.HDF5ExtError, pickle.UnpicklingError, AttributeError, TypeError) as error:
        if not refused:
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"{path.name} is HDF5, but truncated or damaged ({cause})") from None
    if refused:
        raise InputError(
            f"{path.name} holds pickled objects ({refused[0]}), which are not safe to load; store "
            "the frame with plain columns"
        )


def _stored_units(storer: Any) -> dict[str, str]:
    """Of the columns of datetimes. The values of a series go under ""."""
    if storer.is_table:
        blocks = [(axis.values, axis.dtype) for axis in storer.values_axes]
    else:
        nodes = {node._v_name: getattr(node._v_attrs, "value_type", "") for node in storer.group}
        blocks = [
            (storer.read_index(name.replace("values", "items")) if "_" in name else [""], kind)
            for name, kind in nodes.items()
            if name.endswith("values") and kind
        ]
    units = ((names, re.search(r"64\[([mu]?s)", str(kind))) for names, kind in blocks)
    return {str(name): unit[1] for names, unit in units if unit for name in names}


def _in_unit(column: Cells, unit: str | None) -> Cells:
    """pandas 2 takes the stored numbers for nanoseconds, whatever unit it wrote them in."""
    if unit and pa.types.is_timestamp(column.type) and column.type.unit == "ns":
        return column.cast(pa.int64()).cast(pa.timestamp(unit, column.type.tz))
    return column


def _as_arrow(part: Any, units: dict[str, str]) -> pa.Table:
    """The index always follows as columns, so that every part of a frame has the same."""
    frame = (part.to_frame() if part.ndim == 1 else part).rename(columns=str)
    index = frame.index.to_frame(index=False).rename(columns=lambda name: str(name or "index"))
    index = index.drop(columns=frame.columns, errors="ignore")
    table = arrow_frame(frame.reset_index(drop=True).join(index))
    if part.ndim == 1 and units:
        units = {frame.columns[0]: next(iter(units.values()))}
    names = table.column_names
    return pa.table([_in_unit(table[name], units.get(name)) for name in names], names)


def hdf5_table(path: Path, options: Options) -> Table:
    with _store(path) as store:
        keys = [key.lstrip("/") for key in store.keys() if "/meta/" not in key]  # noqa: SIM118
        member = options.member and options.member.lstrip("/")
        key = chosen_member(path.name, keys, member, "HDF5 frames stored by pandas")
        storer = store.get_storer(key)
        units = _stored_units(storer)
        if not storer.is_table:  # The fixed format cannot be read in parts.
            size = sum(leaf.size_in_memory for leaf in storer.group._f_walknodes("Leaf"))
            require_memory(_COPIES * size, f"loading {path.name}", 'store it with format="table"')
            whole = _as_arrow(store.select(key), units)
            return arrays_table(path.name, "HDF5", whole.column_names, whole.columns)
        names, count = _as_arrow(store.select(key, stop=1), units).column_names, storer.nrows

    def read(columns: list[int], rows: int) -> Parts:
        for first in range(0, count, rows):
            with _store(path) as store:
                part = _as_arrow(store.select(key, start=first, stop=first + rows), units)
            yield part.select(columns).columns

    return TypedTable(path.name, "HDF5", names, read)
