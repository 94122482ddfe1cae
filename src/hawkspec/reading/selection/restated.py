"""A table with the columns that its file implies: a vendor's own, quotes, or prices."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from hawkspec.reading import kinds
from hawkspec.reading.account import Account
from hawkspec.reading.formats.extended import Added, Extended
from hawkspec.reading.formats.table import Batch, Cells, Table
from hawkspec.reading.formats.values import label_key, labels, plain, prices, translate
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.vendors._interface import Derived

_LOWEST_PRICE = 1e-3  # Raw prices are then above a million, which no real one is.
_SIDE_LABELS = {
    "bid": re.compile(r"((best|quote)[\W_]?)?bid([\W_]?(nb|best))?"),
    "ask": re.compile(r"((best|quote)[\W_]?)?(ask|offer)([\W_]?(nb|best))?"),
}


def _vendors_column(columns: Columns, derived: Derived) -> Added:
    def make(cells: Sequence[Cells]) -> pa.Array:
        rows = min(map(len, cells))  # In a feed's sample, fields may lack.
        return derived.make(*(plain(own)[:rows].cast(pa.string()).fill_null("") for own in cells))

    return Added(derived.name, tuple(columns.given(name, "time") for name in derived.needs), make)


def _on_side(side: str, decimal_mark: str, cells: Sequence[Cells]) -> pa.Array:
    rows = min(map(len, cells))
    own = translate(cells[0][:rows], lambda key: bool(_SIDE_LABELS[side].fullmatch(key))) > 0
    return pa.array(np.where(own, prices(cells[1][:rows], decimal_mark), np.nan))


def _quotes_from_rows(columns: Columns, account: Account) -> list[Added]:
    """Where each row is a new best bid, a new best ask or a trade."""
    price, size = columns.named("price|px|value"), columns.named("size|qty|quantity|volume|amount")
    if columns.names_a_bid() or not price or columns.named("(price|book)?(level|depth|position)"):
        return []
    for kind in columns.named(kinds.KIND_COLUMNS):
        seen = [*map(label_key, labels(columns.table.sample(kind))[1])]
        if all(any(map(label.fullmatch, seen)) for label in _SIDE_LABELS.values()):
            account.notes["quotes"] = (
                f"each row that the column {columns.names[kind]!r} calls a bid or an ask was taken "
                "for the best one"
            )
            added = [
                Added(
                    side + name, (kind, own[0]), partial(_on_side, side, columns.table.decimal_mark)
                )
                for name, own in (("", price), ("_size", size))
                for side in _SIDE_LABELS
                if own
            ]
            unnamed = not columns.named("price|px")
            return added + [Added("price", (price[0],), lambda cells: plain(cells[0]))] * unnamed
    return []


def restated(table: Table, options: Options, account: Account) -> Columns:
    columns = Columns(table)
    added = [_vendors_column(columns, derived) for derived in columns.layout.derived]
    if not options.time:
        account.notes |= {own.name: own.note for own in columns.layout.derived if own.note}
    if kinds.needs(options)[1] and options.bid is None:
        added += _quotes_from_rows(columns, account)
    return Columns(Extended(table, added), columns) if added else columns


def raw_prices(columns: Columns, used: Collection[int]) -> dict[int, int]:
    """The columns whose prices are whole numbers, each with what a price of 1 is written as."""
    unit, found = columns.layout.price_unit, {}
    for column in set(columns.named(r"price|(bid|ask)px\d*")).intersection(
        used if unit > 1 else ()
    ):
        values = np.abs(columns.numbers(column))
        if len(values) and not (values % 1).any() and values.max() >= unit * _LOWEST_PRICE:
            found[column] = unit
    return found


def in_prices(batch: Batch, units: Mapping[int, int], undefined: tuple[int, ...]) -> Batch:
    scaled = {}
    for column, unit in units.items():
        raw = prices(batch.columns[column], ".")
        scaled[column] = pa.array(np.where(raw == max(undefined), np.nan, raw / unit))
    return batch._replace(columns={**batch.columns, **scaled})
