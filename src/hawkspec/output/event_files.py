"""Simulated events to a file, a chunk at a time."""

import contextlib
import gzip
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from hawkspec._support.errors import InputError
from hawkspec._support.files import MADE_BY
from hawkspec.events.ordering import merged
from hawkspec.events.realization import Events
from hawkspec.model.hawkes import Hawkes
from hawkspec.model.marked import MarkedHawkes
from hawkspec.output.export import as_text

_NO_HEADER = pyarrow.csv.WriteOptions(include_header=False)


def _signed_row(table: pa.Table) -> bytes:
    """The first row. A CSV has no place for a mark, so 25 decimals tell our files from data."""
    pyarrow.csv.write_csv(table[:1], sink := pa.BufferOutputStream(), _NO_HEADER)
    return re.sub(rb"^[^,\n]*", b"%.25f" % table["time"][0].as_py(), sink.getvalue().to_pybytes())


def write_events(chunks: Iterable[Events], model: Hawkes, file: Any, suffix: str) -> int:
    """Write `time` in seconds, `component` if there are several, and `mark`. Returns the rows."""
    if suffix not in ("", ".csv", ".txt", ".gz", ".parquet"):
        raise InputError(f"cannot write events as {suffix}; use .csv, .csv.gz or .parquet")
    kinds = {"time": pa.float64()}
    if len(model.names) > 1:
        kinds["component"] = pa.string()
    if isinstance(model, MarkedHawkes):
        kinds["mark"] = pa.float64()
    schema, is_text, count = pa.schema(kinds), suffix != ".parquet", 0
    labels = pa.array(map(as_text, model.names) if is_text else model.names, pa.string())
    with contextlib.ExitStack() as stack:
        if suffix == ".gz":
            file = stack.enter_context(gzip.GzipFile("", "wb", 1, file, 0))
        if is_text:
            file.write(",".join(kinds).encode() + b"\n")
            writer = pyarrow.csv.CSVWriter(file, schema, write_options=_NO_HEADER)
        else:
            writer = pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=["component"])
            writer.add_key_value_metadata({"origin": MADE_BY})
        stack.enter_context(writer)
        for chunk in chunks:
            stamps = chunk._stamps
            times, sources = merged(stamps.arrays)
            columns = [times, labels.take(sources)] if "component" in kinds else [times]
            if stamps.marks:
                columns.append(marks := np.empty(len(times)))
                marks[np.argsort(sources, kind="stable")] = np.concatenate(stamps.marks)
            table = pa.table(columns, schema=schema)
            if is_text and len(table) and not count:
                file.write(_signed_row(table))
                table = table[1:]
            writer.write_table(table)
            count += len(times)
    return count
