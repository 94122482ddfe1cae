"""Tests of which rows to keep."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hawkspec._support.types import Array
from hawkspec.reading.account import BY_WHERE
from hawkspec.reading.formats.table import Batch, name_key
from hawkspec.reading.formats.values import label_key, prices, require_decoded, translate
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.vendors import VOIDS
from hawkspec.reading.vendors._interface import Flag


class Filter(NamedTuple):
    types: Mapping[int, pa.DataType]  # In which a text file should give the columns that it reads.
    keeps: Callable[[Batch], Array]
    what: str = BY_WHERE  # The rows that it leaves out.


def with_label(column: int, wanted: Callable[[str], bool]) -> Filter:
    """`wanted` is asked about the keys of labels."""
    return Filter({column: pa.binary()}, lambda batch: translate(batch.columns[column], wanted) > 0)


def with_value(column: int, values: tuple[str, ...]) -> Filter:
    """For `where`."""
    test = with_label(column, set(map(label_key, values)).__contains__)

    def keeps_if_decoded(batch: Batch) -> Array:
        require_decoded(batch.columns[column], None)
        return test.keeps(batch)

    return test if "".join(values).isascii() else test._replace(keeps=keeps_if_decoded)


def without_flag(column: int, flag: Flag) -> Filter:
    def is_new(key: str) -> bool:
        return not (int(key) & flag.bit if key.isdecimal() else key == flag.word)

    return with_label(column, is_new)._replace(what="snapshot rows")


def with_price(column: int, decimal_mark: str) -> Filter:
    def keeps(batch: Batch) -> Array:
        return np.nan_to_num(prices(batch.columns[column], decimal_mark)) != 0

    return Filter({column: pa.float64()}, keeps)


def _unless(column: int, pattern: str) -> Filter:
    return with_label(column, lambda key: not re.fullmatch(pattern, key))


def without_voids(columns: Columns, chosen: list[int]) -> Iterator[Filter]:
    """Those of the vendors' rules that apply, except on the columns `chosen` by the user."""

    def key(name: str) -> str:
        return name_key(name) if name[1:] else name  # Feeds tell t from T.

    places = {key(name): n for n, name in enumerate(columns.leaves)}
    for void in VOIDS:
        if all(key(name) in places for name in void.beside):
            for column in {places[key(x)] for x in void.names if key(x) in places} - set(chosen):
                yield _unless(column, void.values)._replace(what=void.what)
