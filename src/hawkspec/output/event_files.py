"""Simulated events to a file, a chunk at a time."""

import contextlib
import gzip
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from hawkspec._support.errors import InputError
from hawkspec._support.files import MADE_BY
from hawkspec.events.ordering import merged
from hawkspec.events.realization import Events
from hawkspec.output.export import as_text


def _signed_row(table: pa.Table, options: pyarrow.csv.WriteOptions) -> bytes:
    """The first row. A CSV has no place for a mark, so 25 decimals tell our files from data."""
    pyarrow.csv.write_csv(table[:1], sink := pa.BufferOutputStream(), options)
    return re.sub(rb"^[^,\n]*", b"%.25f" % table["time"][0].as_py(), sink.getvalue().to_pybytes())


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
            writer.add_key_value_metadata({"origin": MADE_BY})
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
            stamps = chunk._stamps
            times, sources = merged(stamps.arrays)
            columns = [times, *([labels.take(sources)] if names[1:] else [])]
            if stamps.marks:
                columns.append(marks := np.empty(len(times)))
                marks[np.argsort(sources, kind="stable")] = np.concatenate(stamps.marks)
            table = pa.table(columns, schema=schema)
            if suffix != ".parquet" and len(table) and not count:
                text.write(_signed_row(table, options))
                table = table[1:]
            writer.write_table(table)
            count += len(times)
    return count
