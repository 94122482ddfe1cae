"""A table with the columns that its file implies: a vendor's own, quotes, or prices."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from hawkspec.reading import kinds
from hawkspec.reading.account import Account
from hawkspec.reading.formats.extended import Added, Extended
from hawkspec.reading.formats.table import Cells, Table
from hawkspec.reading.formats.values import plain, prices, translate
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.row_stages import Chunk, Stage
from hawkspec.reading.vendors._interface import Derived

# The lowest price that is known for a raw one. In billionths it is written as a million, which no
# real price is.
_LOWEST_PRICE = 1e-3
_SIDE_LABELS = {
    "bid": re.compile(r"((best|quote)[\W_]?)?bid([\W_]?(nb|best))?"),
    "ask": re.compile(r"((best|quote)[\W_]?)?(ask|offer)([\W_]?(nb|best))?"),
}


def _vendors_column(columns: Columns, derived: Derived) -> Added:
    def make(cells: Sequence[Cells]) -> pa.Array:
        rows = min(map(len, cells))  # In a feed's sample, fields may lack.
        return derived.make(*(plain(x)[:rows].cast(pa.string()).fill_null("") for x in cells))

    return Added(derived.name, tuple(columns.given(name, "time") for name in derived.needs), make)


def _quotes_from_rows(columns: Columns, account: Account) -> list[Added]:
    """Where each row is a new best bid, a new best ask or a trade."""

    def on_side(label: re.Pattern[str], cells: Sequence[Cells]) -> pa.Array:
        names, values = (column[: min(map(len, cells))] for column in cells)
        is_side = translate(names, lambda key: bool(label.fullmatch(key)))
        return pa.array(np.where(is_side, prices(values, columns.table.decimal_mark), np.nan))

    price, size = columns.named("price|px|value"), columns.named("size|qty|quantity|volume|amount")
    if columns.bids or not price or columns.named("(price|book)?(level|depth|position)"):
        return []
    for kind in columns.named(kinds.KIND_COLUMNS):
        if all(any(map(x.fullmatch, columns.label_keys(kind))) for x in _SIDE_LABELS.values()):
            account.notes["quotes"] = (
                f"each row that the column {columns.names[kind]!r} calls a bid or an ask was taken "
                "for the best one"
            )
            added = [
                Added(side + suffix, (kind, found[0]), partial(on_side, label))
                for suffix, found in (("", price), ("_size", size))
                for side, label in _SIDE_LABELS.items()
                if found
            ]
            if not columns.named("price|px"):
                added.append(Added("price", (price[0],), lambda cells: plain(cells[0])))
            return added
    return []


def restated(table: Table, options: Options, account: Account) -> Columns:
    columns = Columns(table)
    derived = columns.layout.derived
    added = [_vendors_column(columns, column) for column in derived]
    if not options.time:
        account.notes |= {column.name: column.note for column in derived if column.note}
    if kinds.needs(options)[1] and options.bid is None:
        added += _quotes_from_rows(columns, account)
    return Columns(Extended(table, added), table) if added else columns


def in_prices(columns: Columns) -> Stage:
    """Scales the prices that are read, if the vendor writes them as whole numbers."""
    unit, raw = columns.layout.price_unit, []
    for column in columns.named(r"price|(bid|ask)px\d*"):
        if unit > 1 and column in columns.types:
            values = np.abs(columns.numbers(column))
            if not (values % 1).any() and (values >= unit * _LOWEST_PRICE).any():
                raw.append(column)

    def stage(chunk: Chunk) -> None:
        for column in raw:
            values = prices(chunk.cells[column], ".")
            is_undefined = values == max(columns.layout.undefined)
            chunk.cells[column] = pa.array(np.where(is_undefined, np.nan, values / unit))

    return stage
