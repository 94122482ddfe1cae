"""A table with columns that its file does not hold: partition keys, or a date put together."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from hawkspec.reading.formats.table import Batch, Cells, Table
from hawkspec.reading.formats.values import bare_numbers, plain
from hawkspec.reading.paths import partition_keys
from hawkspec.reading.read_options import Options

_DATE_PARTS = (("year", "yr", "yyyy"), ("month", "mon", "mo"), ("day", "dy", "dd"))
_TIME_PARTS = (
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
        padding = [""] * (table.width - len(table.names))
        self.names = [*table.names, *padding, *(one.name for one in added)]
        self.width = len(self.names)
        if not table.names:
            self.names, self.keys = [], {one.name: n for n, one in self._added.items()}

    def is_empty(self) -> bool:
        return self._table.is_empty()

    def sample(self, column: int) -> Cells:
        if added := self._added.get(column):
            return added.make([self._table.sample(n) for n in added.needs])
        return self._table.sample(column)

    def batches(
        self, types: Mapping[int, pa.DataType], required: int | None = None
    ) -> Iterator[Batch]:
        added = {n: self._added[n] for n in types if n in self._added}
        own = {n: kind for n, kind in types.items() if n not in added}
        own = {n: pa.string() for one in added.values() for n in one.needs} | own
        required = added[required].needs[0] if required in added else required
        for batch in self._table.batches(own, required):
            made = {n: one.make([batch.columns[c] for c in one.needs]) for n, one in added.items()}
            yield Batch({**batch.columns, **made}, batch.place)


def _constant(name: str, value: str) -> Added:
    return Added(name, (0,), lambda cells: pa.repeat(value, len(cells[0])))


def _put_together(cells: Sequence[Cells], decimal_mark: str) -> pa.Array:
    def padded(part: Cells) -> pa.Array:
        text = bare_numbers(plain(part).cast(pa.string()), decimal_mark)
        whole = pc.replace_substring_regex(text, r"\.0*$", "")
        return pc.replace_substring_regex(whole, r"^(\d)(\.|$)", r"0\1\2")

    parts = list(map(padded, cells))
    date = pc.binary_join_element_wise(*parts[:3], "-")
    if not parts[3:]:
        return date
    return pc.binary_join_element_wise(date, pc.binary_join_element_wise(*parts[3:], ":"), " ")


def extended(table: Table, options: Options) -> Table:
    if not table.names:  # Its layout is told by its width, so it gains only what is asked for.
        asked = {str(name).lower() for name in (options.by, *dict(options.where))}
        added = [_constant(*x) for x in partition_keys(table.path).items() if x[0].lower() in asked]
        return Extended(table, added) if added and table.width else table
    keys = [name.strip().lower() for name in table.names]
    added = [
        _constant(k, v) for k, v in partition_keys(table.path).items() if k.lower() not in keys
    ]
    found = [
        next((keys.index(name) for name in names if name in keys), None)
        for names in (*_DATE_PARTS, *_TIME_PARTS)
    ]
    parts = tuple(n for n in found if n is not None)
    whole = None not in found and not any("time" in key or key in ("t", "ts") for key in keys)
    put_together = partial(_put_together, decimal_mark=table.decimal_mark)
    if whole:
        added.append(Added("datetime", parts, put_together))
    elif None not in found[:3] and not any("date" in key for key in keys):
        added.append(Added("date", parts[:3], put_together))
        added += [Added(CALENDAR, parts, put_together)] * (None not in found)
    return Extended(table, added) if added else table
