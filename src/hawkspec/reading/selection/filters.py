"""Tests of which rows to keep, and the stages that apply them."""

import re
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from hawkspec._support.types import Array
from hawkspec.reading.account import BY_WHERE, Account
from hawkspec.reading.formats.table import name_key
from hawkspec.reading.formats.values import label_key, require_decoded
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.row_stages import Chunk, Stage
from hawkspec.reading.vendors import VOIDS
from hawkspec.reading.vendors._interface import Void

Test: TypeAlias = Callable[[Chunk], Array]  # Which rows pass.


def with_label(columns: Columns, column: int, passes: Callable[[str], bool]) -> Test:
    """`passes` is asked about the keys of labels."""
    columns.read_labels(column)
    return lambda chunk: chunk.meanings(column, passes) > 0


def with_price(columns: Columns, column: int) -> Test:
    columns.read_numbers(column)
    return lambda chunk: np.nan_to_num(chunk.numbers(column)) != 0


def keeping(test: Test, others: str, account: Account, set_states: bool = False) -> Stage:
    """The `others` are counted under that name. They are no events, but may still set states."""

    def stage(chunk: Chunk) -> None:
        passes = test(chunk)
        if count := int(np.count_nonzero(chunk.is_event & ~passes)):
            account.left_out[others] += count
        chunk.is_event &= passes
        if not set_states:
            chunk.is_kept &= passes

    return stage


def where(columns: Columns, column: int, values: tuple[str, ...], account: Account) -> Stage:
    has_value = with_label(columns, column, set(map(label_key, values)).__contains__)

    def test(chunk: Chunk) -> Array:
        if not "".join(values).isascii():
            require_decoded(chunk.cells[column], None)
        return has_value(chunk)

    return keeping(test, BY_WHERE, account)


def without_snapshots(columns: Columns, filtered: list[int], account: Account) -> Iterator[Stage]:
    """Rows that restate the past leave the batch, so that no later stage sees them."""
    flag = columns.layout.snapshot

    def is_new(key: str) -> bool:
        assert flag
        return not (int(key) & flag.bit if key.isdecimal() else key == flag.word)

    def drop(chunk: Chunk) -> None:
        if not chunk.is_kept.all():
            chunk.begin(chunk.batch.take(np.flatnonzero(chunk.is_kept)))

    if flag and flag.column in columns.table.fields:
        column = columns.given(flag.column, "where")
        if column not in filtered:
            yield keeping(with_label(columns, column, is_new), "snapshot rows", account)
            yield drop


def without_voids(columns: Columns, chosen: list[int], account: Account) -> Iterator[Stage]:
    """Those of the vendors' rules that apply, except on the columns `chosen` by the user."""

    def key(name: str) -> str:
        return name_key(name) if name[1:] else name  # Feeds tell t from T.

    def unless(void: Void) -> Callable[[str], bool]:
        return lambda label: not re.fullmatch(void.values, label)

    places = {key(name): n for n, name in enumerate(columns.leaves)}
    for void in VOIDS:
        if all(key(name) in places for name in void.beside):
            for column in {places[x] for x in map(key, void.names) if x in places} - set(chosen):
                yield keeping(with_label(columns, column, unless(void)), void.what, account)
