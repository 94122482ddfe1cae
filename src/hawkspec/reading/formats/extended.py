"""A table with columns that its file does not hold: partition keys, or a date put together."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from hawkspec.reading.formats.table import Batch, Cells, Table, Types
from hawkspec.reading.formats.values import bare_numbers, plain
from hawkspec.reading.paths import partition_keys
from hawkspec.reading.read_options import Options

_PARTS = (  # The names of the columns that a date and a time of day may be spread over.
    ("year", "yr", "yyyy"),
    ("month", "mon", "mo"),
    ("day", "dy", "dd"),
    ("hour", "hr", "hh"),
    ("minute", "min", "mi", "mn"),
    ("second", "sec", "seconds", "ss"),
)
CALENDAR = "calendar"  # All six parts, beside a time column that may be no time of day.
_INHERITED = (
    *("name", "path", "format", "is_text", "is_nested", "decimal_mark"),
    *("unzoned", "time", "units", "unknown_classes", "trade_labels", "doubts", "notes", "left_out"),
)


class Added(NamedTuple):
    name: str
    needs: tuple[int, ...]  # At least one column, which gives the number of rows.
    make: Callable[[Sequence[Cells]], pa.Array]


class Extended(Table):
    def __init__(self, table: Table, added: list[Added]) -> None:
        self._table, self._added = table, dict(enumerate(added, table.width))
        for name in _INHERITED:
            setattr(self, name, getattr(table, name))
        self.width = table.width + len(added)
        if table.names:
            padding = [""] * (table.width - len(table.names))
            self.names = [*table.names, *padding, *(column.name for column in added)]
        else:
            self.names, self.keys = [], {column.name: n for n, column in self._added.items()}

    def is_empty(self) -> bool:
        return self._table.is_empty()

    def sample(self, column: int) -> Cells:
        if added := self._added.get(column):
            return added.make([self._table.sample(n) for n in added.needs])
        return self._table.sample(column)

    def batches(self, types: Types, required: int | None = None) -> Iterator[Batch]:
        added = {n: self._added[n] for n in types if n in self._added}
        stored = {n: pa.string() for column in added.values() for n in column.needs}
        stored |= {n: types[n] for n in types if n not in added}
        required = added[required].needs[0] if required in added else required
        for columns, place in self._table.batches(stored, required):
            made = {
                n: make([columns[need] for need in needs]) for n, (_, needs, make) in added.items()
            }
            yield Batch({**columns, **made}, place)


def _constant(name: str, value: str) -> Added:
    return Added(name, (0,), lambda cells: pa.repeat(value, len(cells[0])))


def _put_together(cells: Sequence[Cells], decimal_mark: str) -> pa.Array:
    """A date's parts, and perhaps a time's, as ISO 8601 text."""
    pieces: list[object] = []
    for separator, part in zip(("", *"-- ::"), cells, strict=False):
        text = bare_numbers(plain(part).cast(pa.string()), decimal_mark)
        whole = pc.replace_substring_regex(text, r"\.0*$", "")
        pieces += separator, pc.replace_substring_regex(whole, r"^(\d)(\.|$)", r"0\1\2")
    return pc.binary_join_element_wise(*pieces, "")


def extended(table: Table, options: Options) -> Table:
    keys = [name.strip().lower() for name in table.names]
    asked = {str(name).lower() for name in (options.by, *dict(options.where))}
    # The layout of a table without a header is told by its width, so it gains only what is asked.
    added = [
        _constant(name, value)
        for name, value in partition_keys(table.path).items()
        if (name.lower() not in keys if keys else name.lower() in asked)
    ]
    parts: tuple[int, ...] = ()
    for names in _PARTS:
        if not (present := [name for name in names if name in keys]):
            break
        parts += (keys.index(present[0]),)
    has_clock = len(parts) == len(_PARTS)
    put_together = partial(_put_together, decimal_mark=table.decimal_mark)
    if has_clock and not any("time" in key or key in ("t", "ts") for key in keys):
        added.append(Added("datetime", parts, put_together))
    elif len(parts) >= 3 and not any("date" in key for key in keys):
        added.append(Added("date", parts[:3], put_together))
        if has_clock:
            added.append(Added(CALENDAR, parts, put_together))
    return Extended(table, added) if added and table.width else table
