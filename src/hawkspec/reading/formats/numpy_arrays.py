"""NumPy's .npy and .npz files as tables."""

import itertools
import math
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from hawkspec._support.files import npy_header
from hawkspec._support.memory import require_memory
from hawkspec._support.types import Array
from hawkspec.reading.formats.table import SAMPLE_ROWS, Table
from hawkspec.reading.formats.typed_tables import Parts, TypedTable


def _as_arrow(array: Array) -> pa.Array:
    if array.dtype.kind in "mM" and np.datetime_data(array.dtype)[0] in ("D", "h", "m"):
        array = array.astype(f"{array.dtype.kind}8[s]")  # Arrow has no coarser unit.
    return pa.array(np.ascontiguousarray(array, array.dtype.newbyteorder("=")))


def _columns(array: Array) -> list[Array]:
    if array.ndim == 2:
        return list(array.T)
    return [array[name] for name in array.dtype.names or ()] or [array]


def _array_table(
    name: str, format: str, head: Array, parts: Callable[[int], Iterator[Array]]
) -> Table:
    """Of one array, which `parts` gives so many rows at a time."""
    # One that is wide, and wider than it is long, holds its events along its rows.
    if head.ndim not in (1, 2) or head.shape[-1] > max(len(head), 64):
        raise ValueError(f"its array has shape {head.shape}; save one row per event")

    def read(columns: list[int], rows: int) -> Parts:
        for arrays in map(_columns, parts(rows)):
            yield [_as_arrow(arrays[column]) for column in columns]

    return TypedTable(name, format, list(head.dtype.names or ()), read, len(_columns(head)))


def npy_table(path: Path) -> Table:
    mapped = partial(np.load, path, mmap_mode="r", allow_pickle=False)

    def parts(rows: int) -> Iterator[Array]:
        # Mapped anew for each batch, so that the pages read are let go.
        return (mapped()[first : first + rows] for first in range(0, len(mapped()), rows))

    return _array_table(path.name, "NumPy", mapped(), parts)


def _member_parts(path: Path, member: str, rows: int) -> Iterator[Array]:
    """An array of an .npz, so many rows at a time. `np.load` would unpack it whole."""
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        shape, by_column, dtype = npy_header(file)
        if dtype.hasobject:
            raise ValueError("it holds pickled objects; save plain arrays")
        if by_column or not shape:
            needed = 2.0 * math.prod(shape) * dtype.itemsize
            require_memory(needed, "its array", "save it in C order")
            yield np.frombuffer(file.read(), dtype).reshape(shape, order="F")
            return
        for first in range(0, max(shape[0], 1), rows):
            size = min(rows, shape[0] - first), *shape[1:]
            yield np.frombuffer(file.read(math.prod(size) * dtype.itemsize), dtype).reshape(size)


def npz_table(path: Path, members: list[str]) -> Table:
    """Each array is a column. A lone array may have columns of its own."""

    def read(columns: list[int], rows: int) -> Parts:
        chosen = [members[column] for column in columns]
        streams = (_member_parts(path, member, rows) for member in chosen)
        for arrays in itertools.zip_longest(*streams, fillvalue=np.empty(0)):
            if len(set(map(np.shape, arrays))) > 1:
                raise ValueError(f"its arrays {', '.join(chosen)} differ in length")
            yield list(map(_as_arrow, arrays))

    first = partial(_member_parts, path, members[0])
    head = next(first(SAMPLE_ROWS))
    if len(members) == 1 and (head.ndim != 1 or head.dtype.names):
        return _array_table(path.name, "table", head, first)
    names = [member.removesuffix(".npy") for member in members]
    return TypedTable(path.name, "table", names, read)
