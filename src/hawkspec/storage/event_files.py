"""Simulated events to a file, a chunk at a time."""

import contextlib
import gzip
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from hawkspec._support.errors import InputError
from hawkspec._support.results import unwrap
from hawkspec.events.events import Events
from hawkspec.events.ordering import merged
from hawkspec.storage.export import as_text


def write_events(
    chunks: Iterable[Events], names: tuple[str, ...], file: IO[bytes], name: str
) -> int:
    """Write `time` in seconds, and `component` if there are several. Returns the rows written."""
    suffix = Path(name).suffix.lower()
    if suffix not in ("", ".csv", ".txt", ".gz", ".parquet"):
        raise InputError(f"cannot write events as {suffix}; use .csv, .csv.gz or .parquet")
    schema = pa.schema([("time", pa.float64()), ("component", pa.string())][: 1 + (len(names) > 1)])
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
            times, sources = merged(unwrap(chunk).stamps.arrays)
            writer.write_table(
                pa.table([times, *([labels.take(sources)] if names[1:] else [])], schema=schema)
            )
            count += len(times)
    return count
