"""A table's columns: their names, what their first rows hold, and how they are to be read."""

import re
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.reading.formats.table import NAME_THE_ENCODING, Table, is_undecoded, name_key
from hawkspec.reading.formats.values import (
    bare_numbers,
    is_numeric,
    is_text,
    label_key,
    labels,
    plain,
    prices,
)
from hawkspec.reading.read_options import Column
from hawkspec.reading.times.spellings import holds_numbers, spelling
from hawkspec.reading.vendors import recognise

_SHORT_NAMES = {"B": "bidsize", "A": "asksize", "p": "price", "q": "size"}  # Beside b and a.
# Columns that are searched for a time or for quotes, or listed in a message. A choice, which bounds
# the work on a very wide table.
MOST_SEARCHED = 200
# Columns that are searched for labels or bars. A smaller choice, since clean files pay for it too.
MOST_GROUPING = 50
QUOTE = r"(best|l1)?{side}(price|px|prc)?0*[01]?|{side}(s0|1)price|{short}"
SIZE = "(size|siz|sz|qty|quantity|amount|vol|volume|shares)"


@lru_cache(maxsize=256)  # The files of a folder have one header.
def _matching(pattern: str, keys: tuple[str, ...]) -> tuple[int, ...]:
    return tuple(n for n, key in enumerate(keys) if re.fullmatch(pattern, key))


class Columns:
    """They go by their own names, or by those that the vendor documents."""

    time: tuple[int, ...]  # The columns of the times, once they are chosen.

    def __init__(self, table: Table, origin: Table | None = None) -> None:
        """`origin` is the table that this one extends, and by which its vendor is known."""
        self.table, self.every = table, range(table.width)
        self.in_file = range(table.width - len(table.keys))  # Without the partition keys.
        self.vendor, self.layout = recognise(origin or table)
        names = table.names or self.layout.columns[: len(self.in_file)]
        self.names = [self.layout.aliases.get(name, name) for name in names]
        leaves = table.fields if table.is_nested and table.names else self.names
        self.leaves = [self.layout.aliases.get(name, name) for name in leaves]
        self.types: dict[int, pa.DataType] = {}  # The columns that the stages read, and as what.

        # What the sample of a column holds is worked out once.
        self.spelling = cache(lambda column: spelling(table.sample(column), table.decimal_mark))
        self.labels = cache(lambda column: labels(table.sample(column)))
        self.numbers = cache(self._numbers)

        short = _SHORT_NAMES if {"b", "B", "a", "A"} <= set(self.leaves) else {}
        if table.is_nested and self.leaves.count("S") == 1:  # Feeds mean either by it.
            words = {str(x).lower() for x in table.sample(self.leaves.index("S")).to_pylist()}
            short = short | {"S": "side" if words <= {"buy", "sell"} else "symbol"}
        self._keys = tuple(short.get(name) or name_key(name) for name in self.leaves)
        self.bids = self.named(QUOTE.format(side="bid", short="bp"))

    def read_labels(self, column: int) -> int:
        self.types[column] = pa.binary()
        return column

    def read_numbers(self, *columns: int) -> None:
        self.types |= dict.fromkeys(columns, pa.float64())

    def named(self, pattern: str) -> list[int]:
        """The pattern is for names without case or punctuation."""
        return list(_matching(pattern, self._keys))

    def title(self, column: int) -> str:
        name = "".join(self.names[column : column + 1])
        return f"{column} ({name})" if name else str(column)

    def describe(self, columns: list[int] | None = None) -> str:
        """These or all, for a message. A column without a name goes by its first cell."""

        def one(column: int) -> str:
            title = self.title(column)
            if title.isdecimal() and (first := self.table.sample(column)[:1].to_pylist()):
                return f"{column} (such as {first[0]})"
            return title

        shown = columns or self.every
        text = ", ".join(map(one, shown[:MOST_SEARCHED]))
        if len(shown) > MOST_SEARCHED:
            text += " and more"
        return f"{text}; or {NAME_THE_ENCODING}" if not columns and is_undecoded(text) else text

    def given(self, column: Column, option: str) -> int:
        """The column that an option names."""
        table, found = self.table, list[int]()
        for name, place in table.keys.items():
            if name.lower() == str(column).lower():
                return place
        if isinstance(column, str):
            for names in (self.names, self.leaves):
                found = found or [n for n, name in enumerate(names) if name == column]
            for names in (self.names, table.names, list(self.layout.columns)):
                found = found or [
                    n for n, name in enumerate(names) if name_key(name) == name_key(column) != ""
                ]
        found = [n for n in found if n in self.every]
        if not found and str(column).isdecimal() and int(column) in self.every:
            return int(column)
        is_repeated = table.is_nested and len(found) > 1
        if is_repeated and len({frozenset(table.sample(n).to_pylist()) for n in found}) == 1:
            found = self.innermost(found)[:1]  # A message may repeat a field of its records.
        if len(found) != 1:
            problem = "several columns" if found else "no column"
            raise InputError(
                f"{table.name} has {problem} {column!r} for {option}=; choose from "
                f"{self.describe()}"
            )
        return found[0]

    def only(self, candidates: list[int], what: str, option: str) -> int:
        if not candidates:
            raise InputError(
                f"{self.table.name}: no column clearly holds {what}; choose with {option}= from "
                f"{self.describe()}, or leave the file out"
            )
        if len(candidates) > 1:
            raise InputError(
                f"{self.table.name}: several columns could hold {what}; choose with {option}= from "
                f"{self.describe(candidates)}"
            )
        return candidates[0]

    def innermost(self, columns: list[int]) -> list[int]:
        """A record's own fields, and not those of the message that carries it."""
        if not (self.table.is_nested and self.names):
            return columns
        depths = {n: self.names[n].count(".") for n in columns}
        return [n for n in columns if depths[n] == max(depths.values())]

    def label_keys(self, column: int) -> set[str]:
        return set(map(label_key, self.labels(column)[1]))

    def labelled(self) -> Iterator[int]:
        """The columns whose few values could tell instruments apart."""
        for column in self.every[:MOST_GROUPING]:
            if not pa.types.is_nested(self.table.sample(column).type):
                codes, texts = self.labels(column)
                if 1 < len(texts) <= len(codes) / 2:
                    yield column

    def unnamed_words(self) -> list[int]:
        """In a table without names, the columns that open with a letter."""
        return [
            column
            for column in (() if self.names else self.in_file[:MOST_GROUPING])
            for cell in self.table.sample(column)[:1].to_pylist()
            if isinstance(cell, str) and cell[:1].isalpha()
        ]

    def _numbers(self, column: int) -> Floats:
        """The sample's values that are numbers; none if the column holds anything else."""
        sample, mark = plain(self.table.sample(column)), self.table.decimal_mark
        if is_text(sample):
            digits = (
                pc.replace_substring(sample, ".", "", max_replacements=1) if mark == "." else sample
            )
            if pc.all(pc.ascii_is_decimal(digits), skip_nulls=False).as_py():
                sample = sample.cast(pa.float64())  # This spares compiling Arrow's patterns.
            else:  # A few bad cells are for the reader to name.
                numeric = is_numeric(bare_numbers(sample, mark))
                sample = sample.filter(numeric & (2 * numeric.sum() > len(sample)))
        elif not holds_numbers(sample):
            return np.empty(0)
        values = prices(sample, mark)
        return values[np.abs(values) < 1e19]
