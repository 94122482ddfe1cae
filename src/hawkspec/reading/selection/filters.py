"""Tests of which rows to keep."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array
from hawkspec.reading.formats.table import Batch, Table
from hawkspec.reading.formats.values import label_key, labels, prices, translate

SYMBOL_NAMES = "symbol|sym|symroot|ticker|instrument(id)?|ric"
MOST_SHOWN = 12  # Of a column's values, in a message.


class Filter(NamedTuple):
    column: int
    type: pa.DataType  # In which a text file should give that column.
    keeps: Callable[[Batch], Array]


def with_label(column: int, wanted: Callable[[str], bool]) -> Filter:
    """`wanted` is asked about the keys of labels."""
    return Filter(column, pa.binary(), lambda batch: translate(batch.columns[column], wanted) > 0)


def with_price(column: int, decimal_mark: str) -> Filter:
    def keeps(batch: Batch) -> Array:
        return np.nan_to_num(prices(batch.columns[column], decimal_mark)) != 0

    return Filter(column, pa.float64(), keeps)


def of_one_symbol(table: Table, column: int, others: Sequence[Filter]) -> Filter:
    """Keeps what `others` keep, but mid prices of different instruments must not be chained."""
    seen: set[str] = set()

    def keeps(batch: Batch) -> Array:
        codes, texts = labels(batch.columns[column])
        kept = np.logical_and.reduce([codes >= 0, *(other.keeps(batch) for other in others)])
        seen.update(label_key(texts[code]) for code in np.unique(codes[kept]))
        if len(seen - {""}) > 1:
            raise InputError(
                f"{table.name} has quotes of several instruments "
                f"({', '.join(sorted(seen)[:MOST_SHOWN]).upper()}); choose with where=, or "
                f"give each its components with by={table.names[column]!r}"
            )
        return kept

    return Filter(column, pa.binary(), keeps)
