"""A dataset's sources and options as plain values, for pickles that outlive a release."""

from dataclasses import fields
from pathlib import Path

import pyarrow as pa

from hawkspec._support.results import State
from hawkspec.reading.formats.table import Table
from hawkspec.reading.formats.typed_tables import frame_table
from hawkspec.reading.read_options import Options
from hawkspec.reading.times.daily_windows import Window


def _by_name(value: Options | Window) -> State:
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _as_arrow(table: Table) -> pa.Table:
    columns = dict.fromkeys(range(table.width), pa.string())
    parts = [pa.table([*one.columns.values()], table.names) for one in table.batches(columns)]
    empty = [pa.nulls(0)] * table.width
    return pa.concat_tables(parts) if parts else pa.table(empty, table.names)


def to_state(sources: list[Path | Table], options: Options) -> State:
    window, root = options.window and _by_name(options.window), options.root and str(options.root)
    return {
        "sources": [str(one) if isinstance(one, Path) else _as_arrow(one) for one in sources],
        "options": _by_name(options) | {"window": window, "root": root},
    }


def from_state(state: State) -> tuple[list[Path | Table], Options]:
    window, root = state["options"]["window"], state["options"]["root"]
    options = state["options"] | {
        "window": window and Window(**window),
        "root": root and Path(root),
    }
    sources = [Path(one) if isinstance(one, str) else frame_table(one) for one in state["sources"]]
    return sources, Options(**options)
