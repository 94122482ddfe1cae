"""Simulated events to a file, a chunk at a time."""

import contextlib
import gzip
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from hawkspec._support.errors import InputError
from hawkspec._support.results import unwrap
from hawkspec.events.events import Events
from hawkspec.events.ordering import merged
from hawkspec.storage.export import as_text


def write_events(
    chunks: Iterable[Events], names: tuple[str, ...], file: IO[bytes], name: str, marked: bool
) -> int:
    """Write `time` in seconds, `component` if there are several, and `mark`. Returns the rows."""
    suffix = Path(name).suffix.lower()
    if suffix not in ("", ".csv", ".txt", ".gz", ".parquet"):
        raise InputError(f"cannot write events as {suffix}; use .csv, .csv.gz or .parquet")
    schema = pa.schema([("time", pa.float64()), ("component", pa.string())][: 1 + (len(names) > 1)])
    schema = schema.append(pa.field("mark", pa.float64())) if marked else schema
    labels, count = pa.array(names if suffix == ".parquet" else map(as_text, names), pa.string()), 0
    with contextlib.ExitStack() as stack:
        if suffix == ".parquet":
            writer = pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=["component"])
        else:
            text: IO[bytes] | gzip.GzipFile = (
                stack.enter_context(gzip.GzipFile("", "wb", 1, file, 0))
                if suffix == ".gz"
                else file
            )
            text.write(",".join(schema.names).encode() + b"\n")
            options = pyarrow.csv.WriteOptions(include_header=False)
            writer = pyarrow.csv.CSVWriter(text, schema, write_options=options)
        stack.enter_context(writer)
        for chunk in chunks:
            stamps = unwrap(chunk).stamps
            times, sources = merged(stamps.arrays)
            columns = [times, *([labels.take(sources)] if names[1:] else [])]
            if stamps.marks:
                columns.append(marks := np.empty(len(times)))
                marks[np.argsort(sources, kind="stable")] = np.concatenate(stamps.marks)
            writer.write_table(pa.table(columns, schema=schema))
            count += len(times)
    return count
