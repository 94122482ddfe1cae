"""Tables that are typed already: Parquet, Arrow, NumPy and data frames."""

import contextlib
import itertools
import math
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.errors import InputError
from hawkspec._support.files import npy_header
from hawkspec._support.memory import require_memory
from hawkspec._support.types import Array
from hawkspec.reading.formats.table import Batch, Cells, Frame, Table

BATCH_ROWS = 2**18
_SAMPLE_ROWS = 1000
_MOST_KEPT = 4

# Arrow's first array looks for pandas under a lock. Within an import, a fork waits for that.
pa.array([])


def _row_place(first: int, row: int) -> str:
    return f"row {first + row + 1}"


class TypedTable(Table):
    """`read(columns, rows)` gives the chosen columns, in batches of about so many rows."""

    def __init__(
        self,
        name: str,
        names: list[str],
        read: Callable[[list[int], int], Iterator[list[Cells]]],
        width: int | None = None,
        rows: int | None = None,
    ) -> None:
        self.name = self.path = name
        self._rows = rows
        self._whole: dict[int, Cells] = {}  # Of a short file, whose sample costs as much.
        self._samples: dict[int, Cells] = {}
        self.names, self.width, self._read = names, width or len(names), read

    def is_empty(self) -> bool:
        return super().is_empty() if self._rows is None else not (self.width and self._rows)

    def sample(self, column: int) -> Cells:
        is_short = 0 < (self._rows or 0) <= BATCH_ROWS
        if column not in self._samples and is_short and len(self._whole) < _MOST_KEPT:
            parts = [batch[0] for batch in self._read([column], BATCH_ROWS)]
            self._whole[column] = pa.chunked_array(parts) if parts[1:] else parts[0]
            self._samples[column] = self._whole[column][:_SAMPLE_ROWS]
        if column not in self._samples:
            filled = (batch[0] for batch in self._read([column], _SAMPLE_ROWS) if len(batch[0]))
            self._samples[column] = next(filled, pa.nulls(0))[:_SAMPLE_ROWS]
        return self._samples[column]

    def batches(
        self, types: Mapping[int, pa.DataType], required: int | None = None
    ) -> Iterator[Batch]:
        first = 0
        kept = [[self._whole[n] for n in types]] if self._whole.keys() >= types.keys() else None
        for columns in kept or self._read(list(types), BATCH_ROWS):
            stop_if_asked()
            if rows := len(columns[0]):
                yield Batch(dict(zip(types, columns, strict=True)), partial(_row_place, first))
            first += rows


def arrow_file(path: Path) -> pa.OSFile:
    """Arrow refuses a name that is not UTF-8, unless it is given as bytes."""
    return pa.OSFile(os.fsencode(path))


def parquet_table(path: Path) -> Table:
    import pyarrow.parquet as pq

    with arrow_file(path) as source:
        head = pq.ParquetFile(source)
        names, metadata, schema = head.schema_arrow.names, head.metadata, head.schema
        legacy = {schema[n].path for n in range(len(schema)) if schema[n].physical_type == "INT96"}
    # INT96 has no zone. Spark means UTC by it, and Impala the local time.
    by_spark = any(b"spark" in key for key in metadata.metadata or ())

    def zoned(name: str, cells: Cells) -> Cells:
        if by_spark and name in legacy and pa.types.is_timestamp(cells.type):
            return cells.cast(pa.timestamp(cells.type.unit, "UTC"))
        return cells

    def read(columns: list[int], rows: int) -> Iterator[list[Cells]]:
        chosen = [names[column] for column in columns]
        with (
            arrow_file(path) as source,
            pq.ParquetFile(source, metadata=metadata, buffer_size=2**20, pre_buffer=False) as file,
        ):
            for batch in file.iter_batches(rows, columns=chosen, use_threads=len(chosen) > 1):
                yield [zoned(name, batch.column(name)) for name in chosen]

    table = TypedTable(path.name, names, read, rows=metadata.num_rows)
    if not by_spark and "impala" not in (metadata.created_by or ""):
        table.unzoned = frozenset(n for n, name in enumerate(names) if name in legacy)
    return table


def arrow_table(path: Path, is_stream: bool) -> Table:
    opener = pa.ipc.open_stream if is_stream else pa.ipc.open_file
    with arrow_file(path) as file:
        names = opener(file).schema.names

    def read(columns: list[int], rows: int) -> Iterator[list[Cells]]:
        options = pa.ipc.IpcReadOptions(included_fields=sorted(columns))
        with arrow_file(path) as file:
            reader = opener(file, options=options)
            stored = (
                reader if is_stream else map(reader.get_batch, range(reader.num_record_batches))
            )
            for batch in stored:
                yield from _sliced([batch.column(sorted(columns).index(c)) for c in columns], rows)

    return TypedTable(path.name, names, read)


def _sliced(columns: list[Cells], rows: int) -> Iterator[list[Cells]]:
    for first in range(0, len(columns[0]), rows):
        parts = (column[first : first + rows] for column in columns)
        yield [pc.run_end_decode(x) if pa.types.is_run_end_encoded(x.type) else x for x in parts]


def _converted(frame: Frame) -> pa.Table:
    try:
        return pa.table(frame)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        if not hasattr(frame, "astype") or not hasattr(frame, "items"):
            raise
        # A pandas column of mixed types is read as text, which harms nothing if it is not used.
        return pa.table(frame.astype({n: str for n, own in frame.items() if _is_mixed(own)}))


def _is_mixed(column: object) -> bool:
    try:
        pa.array(column)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        return True
    return False


def arrow_frame(frame: Frame) -> pa.Table:
    """From a pandas, polars or Arrow table."""
    frame = frame.collect() if hasattr(frame, "collect") else frame
    try:
        return frame.to_arrow() if hasattr(frame, "to_arrow") else _converted(frame)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"the table cannot be read: {error}") from None


def frame_table(frame: Frame) -> Table:
    table = arrow_frame(frame)
    return TypedTable("the table", table.column_names, partial(_frame_columns, table))


def arrays_table(name: str, names: list[str], arrays: list[pa.Array]) -> Table:
    table = pa.table(arrays, names=[*map(str, range(len(arrays)))])
    return TypedTable(name, names, partial(_frame_columns, table), len(arrays))


def _frame_columns(table: pa.Table, columns: list[int], rows: int) -> Iterator[list[Cells]]:
    return _sliced([table.column(column) for column in columns], rows)


def _from_numpy(array: Array) -> pa.Array:
    if array.dtype.kind in "mM" and np.datetime_data(array.dtype)[0] in ("D", "h", "m"):
        array = array.astype(f"{array.dtype.kind}8[s]")
    return pa.array(np.ascontiguousarray(array, array.dtype.newbyteorder("=")))


def _array_columns(array: Array) -> list[Array]:
    if array.dtype.names and array.ndim == 1:
        return [array[name] for name in array.dtype.names]
    if array.ndim not in (1, 2) or (array.ndim == 2 and array.shape[1] > max(len(array), 64)):
        raise ValueError(f"its array has shape {array.shape}; save one row per event")
    return [array] if array.ndim == 1 else list(array.T)


def npy_table(path: Path) -> Table:
    def mapped() -> Array:
        return np.load(path, mmap_mode="r", allow_pickle=False)

    def read(columns: list[int], rows: int) -> Iterator[list[Cells]]:
        # Mapped anew for each batch, so that the pages read are let go.
        for first in range(0, len(mapped()), rows):
            every = _array_columns(mapped())
            yield [_from_numpy(every[column][first : first + rows]) for column in columns]

    array = mapped()
    width = len(_array_columns(array))
    return TypedTable(path.name, list(array.dtype.names or ()), read, width)


def _npy_batches(file: IO[bytes], rows: int) -> Iterator[Array]:
    """An array from a stream, a batch of rows at a time."""
    shape, by_column, dtype = npy_header(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects; save plain arrays")
    if by_column or not shape:
        require_memory(2.0 * math.prod(shape) * dtype.itemsize, "its array", "save it in C order")
        yield np.frombuffer(file.read(), dtype).reshape(shape, order="F")
        return
    for first in range(0, max(shape[0], 1), rows):
        size = (min(rows, shape[0] - first), *shape[1:])
        yield np.frombuffer(file.read(math.prod(size) * dtype.itemsize), dtype).reshape(size)


def npz_table(path: Path, members: list[str]) -> Table:
    """Each array is a column. A lone array may have columns of its own."""

    def arrays(chosen: list[str], rows: int) -> Iterator[tuple[Array, ...]]:
        with zipfile.ZipFile(path) as archive, contextlib.ExitStack() as stack:
            streams = [_npy_batches(stack.enter_context(archive.open(m)), rows) for m in chosen]
            for batch in itertools.zip_longest(*streams, fillvalue=np.empty(0)):
                if len(set(map(np.shape, batch))) > 1:
                    raise ValueError(f"its arrays {', '.join(chosen)} differ in length")
                yield batch

    def read_named(columns: list[int], rows: int) -> Iterator[list[Cells]]:
        return (
            list(map(_from_numpy, batch)) for batch in arrays([members[c] for c in columns], rows)
        )

    def read_lone(columns: list[int], rows: int) -> Iterator[list[Cells]]:
        for (array,) in arrays(members, rows):
            yield [_from_numpy(_array_columns(array)[column]) for column in columns]

    (head,) = next(arrays(members[:1], _SAMPLE_ROWS))
    if len(members) == 1 and (head.ndim != 1 or head.dtype.names):
        return TypedTable(
            path.name, list(head.dtype.names or ()), read_lone, len(_array_columns(head))
        )
    return TypedTable(path.name, [member.removesuffix(".npy") for member in members], read_named)
