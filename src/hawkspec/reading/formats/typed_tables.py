"""Tables that are typed already: Parquet, Arrow and data frames."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.errors import InputError
from hawkspec._support.types import PathLike
from hawkspec.reading.formats.table import SAMPLE_ROWS, Batch, Cells, Frame, Table, Types

Parts = Iterator[list[Cells]]  # The chosen columns, some rows at a time.
# A choice: 2 MB of a column of numbers, against which Python's work on a batch is small.
BATCH_ROWS = 2**18
# Columns of a short file that are kept whole. A choice: the few that a reading uses, and no more.
_MOST_KEPT = 4

# Arrow's first array looks for pandas under a lock. Within an import, a fork waits for that.
pa.array([])


def _row_place(first: int, row: int) -> str:
    return f"row {first + row + 1}"


class TypedTable(Table):
    """`read(columns, rows)` gives the chosen columns, in batches of about so many rows."""

    rows: int | None = None  # In all, if the file says so.

    def __init__(
        self,
        name: str,
        format: str,
        names: list[str],
        read: Callable[[list[int], int], Parts],
        width: int = 0,
    ) -> None:
        self.name, self.format, self.names, self.read = name, format, names, read
        self.width = width or len(names)  # Columns may have no names.
        self._whole: dict[int, Cells] = {}  # Of a short file, whose sample costs as much.
        self._samples: dict[int, Cells] = {}

    def is_empty(self) -> bool:
        return super().is_empty() if self.rows is None else not (self.width and self.rows)

    def sample(self, column: int) -> Cells:
        if column not in self._samples:
            if self.rows and self.rows <= BATCH_ROWS and len(self._whole) < _MOST_KEPT:
                parts = [part for (part,) in self.read([column], BATCH_ROWS)]
                cells = self._whole[column] = pa.chunked_array(parts) if parts[1:] else parts[0]
            else:
                filled = (part for (part,) in self.read([column], SAMPLE_ROWS) if len(part))
                cells = next(filled, pa.nulls(0))
            self._samples[column] = cells[:SAMPLE_ROWS]
        return self._samples[column]

    def batches(self, types: Types, required: int | None = None) -> Iterator[Batch]:
        first = 0
        kept = [[self._whole[n] for n in types]] if self._whole.keys() >= types.keys() else None
        for columns in kept or self.read(list(types), BATCH_ROWS):
            stop_if_asked()
            if rows := len(columns[0]):
                yield Batch(dict(zip(types, columns, strict=True)), partial(_row_place, first))
            first += rows


def arrow_file(path: PathLike) -> pa.OSFile:
    """Arrow refuses a name that is not UTF-8, unless it is given as bytes."""
    return pa.OSFile(os.fsencode(path))


def parquet_table(path: Path) -> Table:
    import pyarrow.parquet as pq

    with arrow_file(path) as source:
        head = pq.ParquetFile(source)
        names, metadata = head.schema_arrow.names, head.metadata
        legacy = {column.path for column in head.schema if column.physical_type == "INT96"}
    # INT96 has no zone. Spark means UTC by it, and Impala the local time.
    by_spark = any(b"spark" in key for key in metadata.metadata or ())

    def zoned(name: str, cells: Cells) -> Cells:
        if by_spark and name in legacy and pa.types.is_timestamp(cells.type):
            return cells.cast(pa.timestamp(cells.type.unit, "UTC"))
        return cells

    def read(columns: list[int], rows: int) -> Parts:
        chosen = [names[column] for column in columns]
        with arrow_file(path) as source:
            file = pq.ParquetFile(source, metadata=metadata, buffer_size=2**20, pre_buffer=False)
            for batch in file.iter_batches(rows, columns=chosen, use_threads=len(chosen) > 1):
                yield [zoned(name, batch[name]) for name in chosen]

    table = TypedTable(path.name, "Parquet", names, read)
    table.rows = metadata.num_rows
    if not by_spark and "impala" not in (metadata.created_by or ""):
        table.unzoned = frozenset(n for n, name in enumerate(names) if name in legacy)
    return table


def arrow_table(path: Path, is_stream: bool) -> Table:
    opener = pa.ipc.open_stream if is_stream else pa.ipc.open_file
    with arrow_file(path) as file:
        names = opener(file).schema.names

    def read(columns: list[int], rows: int) -> Parts:
        stored = sorted(columns)
        with arrow_file(path) as file:
            batches = opener(file, options=pa.ipc.IpcReadOptions(included_fields=stored))
            if not is_stream:
                batches = map(batches.get_batch, range(batches.num_record_batches))
            for batch in batches:
                yield from _sliced(batch.columns, list(map(stored.index, columns)), rows)

    return TypedTable(path.name, "Arrow", names, read)


def _sliced(arrays: list[Cells], columns: list[int], rows: int) -> Parts:
    for first in range(0, len(arrays[0]), rows):
        parts = (arrays[column][first : first + rows] for column in columns)
        yield [pc.run_end_decode(x) if pa.types.is_run_end_encoded(x.type) else x for x in parts]


def arrays_table(name: str, format: str, names: list[str], arrays: list[Cells]) -> Table:
    """Of columns that are in memory."""
    return TypedTable(name, format, names, partial(_sliced, arrays), len(arrays))


def _converted(frame: Frame) -> pa.Table:
    try:
        return pa.table(frame)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        if not hasattr(frame, "astype") or not hasattr(frame, "items"):
            raise
    # A pandas column of mixed types is read as text, which harms nothing if it is not used.
    mixed = {}
    for name, column in frame.items():
        try:
            pa.array(column)
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            mixed[name] = str
    return pa.table(frame.astype(mixed))


def arrow_frame(frame: Frame) -> pa.Table:
    """From a pandas, polars or Arrow table."""
    frame = frame.collect() if hasattr(frame, "collect") else frame
    try:
        return frame.to_arrow() if hasattr(frame, "to_arrow") else _converted(frame)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"the table cannot be read: {error}") from None


def frame_table(frame: Frame) -> Table:
    arrow = arrow_frame(frame)
    table = arrays_table("the table", "table", arrow.column_names, arrow.columns)
    table.path = table.name
    return table
