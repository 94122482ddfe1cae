"""Which column is which."""

import itertools
import re
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.reading import kinds
from hawkspec.reading.formats.table import NAME_THE_ENCODING, Table, is_undecoded, name_key
from hawkspec.reading.formats.values import bare_numbers, is_numeric, is_text, labels, plain, prices
from hawkspec.reading.read_options import Column
from hawkspec.reading.times.from_numbers import epoch_unit
from hawkspec.reading.times.from_text import has_dummy_date
from hawkspec.reading.times.rivals import finest
from hawkspec.reading.times.time_reader import parts_a_second, spelling
from hawkspec.reading.vendors import recognise

_UNIT = "(s|secs?|seconds|ms|msc|millis|us|micros|ns|nanos|utc|gmt|et|g|l)?"
# Patterns for names without case or punctuation, from the most telling to the least.
_TIME_NAMES = (
    r"(milli|micro|nano)timestamp",
    rf"(timestamp|datetime|time|ts|t|tsevent|epoch|unix|unixtime|unixtimestamp){_UNIT}",
    rf"(transact|transaction|trade|exchange|exch|exec|execution|participant|origin|gmt|utc)(time|timestamp|ts){_UNIT}",
    r"(time|timestamp|ts)(exchange|exch)",
    rf"event(time|timestamp|ts){_UNIT}",
    r"(?!local|recv|receive|arrival).*(time|stamp).*",
    r".*(time|stamp).*|ts.*",
)
_SHORT_NAMES = {"B": "bidsize", "A": "asksize", "p": "price", "q": "size"}  # Beside b and a.
DATE_NAMES = "(trade|trading)?date|(trade|trading)day"
_MOST_SEARCHED, _MOST_GROUPING = 200, 50  # Columns that are judged by their content.
_WIDEST_BAR = 0.5  # Of its high. Sizes and prices that happen to be in order lie further apart.
QUOTE = r"(best|l1)?{side}(price|px|prc)?0*[01]?|{side}(s0|1)price|{short}"
SIZE = "(size|siz|sz|qty|quantity|amount|vol|volume|shares)"


@lru_cache(maxsize=256)  # The files of a folder have one header.
def _matching(pattern: str, keys: tuple[str, ...]) -> tuple[int, ...]:
    return tuple(n for n, key in enumerate(keys) if re.fullmatch(pattern, key))


class Columns:
    """A table's columns, under their own names or those that its vendor documents."""

    def __init__(self, table: Table, origin: "Columns | None" = None) -> None:
        """`origin` is what the table extends, and was recognised as."""
        self.table = table
        self.vendor, self.layout = recognise(origin.table if origin else table)
        self.names = list(table.names or self.layout.columns[: table.width - len(table.keys)])
        self.names = [self.layout.aliases.get(name, name) for name in self.names]
        self.spelling = cache(lambda column: spelling(table.sample(column), table.decimal_mark))
        self.numbers = cache(self._numbers)
        self._epochs: dict[int, bool] = {}
        leaves = table.fields if table.is_nested and table.names else self.names
        self.leaves = [self.layout.aliases.get(name, name) for name in leaves]
        short = _SHORT_NAMES if {"b", "B", "a", "A"} <= set(self.leaves) else {}
        if table.is_nested and self.leaves.count("S") == 1:  # Feeds mean either by it.
            words = {str(x).lower() for x in table.sample(self.leaves.index("S")).to_pylist()}
            short = short | {"S": "side" if words <= {"buy", "sell"} else "symbol"}
        self._keys = tuple(short.get(name) or name_key(name) for name in self.leaves)

    def describe(self, columns: list[int] | None = None) -> str:
        def one(column: int) -> str:
            if column < len(self.names) and self.names[column]:
                return f"{column} ({self.names[column]})"
            first = self.table.sample(column)[:1].to_pylist()
            return f"{column} (such as {first[0]})" if first else str(column)

        every = range(self.table.width) if columns is None else columns
        text = ", ".join(map(one, every[:_MOST_SEARCHED]))
        text += " and more" * (len(every) > _MOST_SEARCHED)
        return text + f"; or {NAME_THE_ENCODING}" * (columns is None and is_undecoded(text))

    def given(self, column: Column, option: str) -> int:
        """The column that an option names."""
        found = []
        for name, place in self.table.keys.items():
            if name.lower() == str(column).lower():
                return place
        if isinstance(column, str):
            found = [n for n, name in enumerate(self.names) if name == column]
            found = found or [n for n, name in enumerate(self.leaves) if name == column]
            for names in (self.names, self.table.names, self.layout.columns):
                found = found or [
                    n for n, name in enumerate(names) if name_key(name) == name_key(column) != ""
                ]
        found = [n for n in found if n < self.table.width]
        if not found and str(column).isdecimal() and int(column) < self.table.width:
            found = [int(column)]
        if self.table.is_nested and found[1:]:  # A message may repeat a field of its records.
            samples = {frozenset(self.table.sample(n).to_pylist()) for n in found}
            found = found if len(samples) > 1 else self._innermost(found)[:1]
        if len(found) != 1:
            problem = "several columns" if found else "no column"
            raise InputError(
                f"{self.table.name} has {problem} {column!r} for {option}=; choose from "
                f"{self.describe()}"
            )
        return found[0]

    def _innermost(self, columns: list[int]) -> list[int]:
        """A record's own fields, and not those of the message that carries it."""
        depths = [
            self.names[n].count(".") if self.table.is_nested and self.names else 0 for n in columns
        ]
        return [n for n, depth in zip(columns, depths, strict=True) if depth == max(depths)]

    def named(self, pattern: str) -> list[int]:
        return list(_matching(pattern, self._keys))

    def labelled(self) -> Iterator[int]:
        """The columns whose few values could tell instruments apart."""
        for column in range(min(self.table.width, _MOST_GROUPING)):
            if not pa.types.is_nested((sample := self.table.sample(column)).type):
                codes, texts = labels(sample)
                if 1 < len(texts) <= len(codes) / 2:
                    yield column

    def unnamed_words(self) -> list[int]:
        """In a table without names, the columns that open with a letter."""
        every = range(
            0 if self.names else min(self.table.width - len(self.table.keys), _MOST_GROUPING)
        )
        firsts = {n: self.table.sample(n)[:1].to_pylist() for n in every}
        return [
            n
            for n, own in firsts.items()
            if own and isinstance(own[0], str) and own[0][:1].isalpha()
        ]

    def names_a_bid(self) -> bool:
        return bool(self.named(QUOTE.format(side="bid", short="bp")))

    def bars(self) -> bool:
        """Whether each row sums up a span of time. Some exports give single trades that form."""
        if not self.names:
            return any(
                map(self._are_prices_of_bars, range(1, min(self.table.width, _MOST_GROUPING) - 3))
            )
        found = [
            self.named(f"{word}(price|px)?|{word[0]}") for word in ("open", "high", "low", "close")
        ]
        if not all(found) or self.names_a_bid() or self.named(kinds.TRADE_PRICE):
            return False
        return not np.array_equal(self.numbers(found[1][0]), self.numbers(found[2][0]))

    def _are_prices_of_bars(self, first: int) -> bool:
        """Whether four columns from this one on are an open, a high, a low and a close."""
        four = [self.numbers(column) for column in range(first, first + 4)]
        if not len(four[0]) or len(set(map(len, four))) > 1:
            return False
        _, highs, lows, _ = four
        is_ordered = (highs == np.max(four, axis=0)).all() and (lows == np.min(four, axis=0)).all()
        is_narrow = (highs - lows < _WIDEST_BAR * np.abs(highs)).all()
        return bool(is_ordered and (highs > lows).any() and is_narrow)

    def only(self, candidates: list[int], what: str, option: str) -> int:
        if len(candidates) == 1:
            return candidates[0]
        problem = (
            f"several columns could hold {what}"
            if candidates
            else f"no column clearly holds {what}"
        )
        raise InputError(
            f"{self.table.name}: {problem}; choose with {option}= from "
            f"{self.describe(candidates or None)}{'' if candidates else ', or leave the file out'}"
        )

    def _numbers(self, column: int) -> Floats:
        """The sample's values that are numbers; none if the column holds anything else."""
        sample, mark = plain(self.table.sample(column)), self.table.decimal_mark
        if is_text(sample) and all(
            cell and cell.isascii() and cell.isdigit() for cell in sample.to_pylist()
        ):
            sample = sample.cast(pa.float64())
        elif is_text(sample):  # A few bad cells are for the reader to name.
            numeric = is_numeric(bare_numbers(sample, mark))
            sample = sample.filter(numeric) if 2 * numeric.sum() > len(sample) else sample[:0]
        elif not (pa.types.is_integer(sample.type) or pa.types.is_floating(sample.type)):
            return np.empty(0)
        values = prices(sample, mark)
        return values[np.abs(values) < 1e19]

    def time(self) -> tuple[int, ...]:
        """The time column, or the date and the time columns."""
        if self.table.width - len(self.table.keys) == 1:
            return (0,)
        if self.table.time is not None:
            return (self.table.time,)
        for pattern in ("open(ing)?time",) * bool(self.bars()) + _TIME_NAMES:
            found = {n: spelt for n in self.named(pattern) if (spelt := self.spelling(n))}
            if found := {n: spelt for n, spelt in found.items() if spelt != "date"}:
                break
        else:
            found = self._time_by_content()
        # Between a full timestamp and a time of day, the first says more.
        whole = [n for n, spelt in found.items() if spelt == "moment" or self.is_epoch(n)]
        candidates = self._innermost(whole) or list(found) or self.named(_TIME_NAMES[1])
        if whole and not self.named("(open|clos|start|end).*(time|stamp).*"):
            candidates = finest(self.table, candidates, self.named(_TIME_NAMES[-2]))
        return self.with_date(self.only(candidates, "the time", "time"))

    def with_date(self, column: int) -> tuple[int, ...]:
        """A column of times, after the date column that goes with it if it needs and has one."""
        named = [n for n in self.named(DATE_NAMES) if n != column]
        if self.spelling(column) == "moment" and len(named) == 1:
            is_dummy = has_dummy_date(self.table.sample(column))
            return (named[0], column) if is_dummy and self.spelling(named[0]) else (column,)
        if self.spelling(column) not in ("time", "number") or self.is_epoch(column):
            return (column,)
        others = (
            self.named("(?!exp|matur|settl|updat).*date.*|day|dt")
            if self.names
            else range(min(self.table.width, _MOST_SEARCHED))
        )
        dated = ("date", "moment") if self.names else ("date",)
        dates = named or [n for n in others if n != column and self.spelling(n) in dated]
        return (self.only(dates, "the date", "time"), column) if dates else (column,)

    def fraction(self, taken: tuple[int, ...]) -> tuple[int, str] | None:
        """The column in which some vendors keep the part of the time below a second."""
        found = self.named("(update|time)?(milli|micro|nano)(s|secs?|seconds?)")
        found += [n for n in self.named("[mun]s(ec)?") if self._refines(n, taken[-1])]
        return next(((n, self.names[n]) for n in found if n not in taken), None)

    def _refines(self, column: int, time: int) -> bool:
        """A name such as ms may be that of a duration, which would not rise within a second."""
        parts, seconds = self.numbers(column), labels(self.table.sample(time))[0]
        if len(parts) != len(seconds) or not len(parts) or (parts % 1).any():
            return False
        steps = np.diff(parts)[np.diff(seconds) == 0]
        is_ordered = (
            10 * np.sum(steps < 0) < np.sum(steps > 0) if steps.any() else column == time + 1
        )
        return bool(
            is_ordered and 0 <= parts.min() <= parts.max() < parts_a_second(self.names[column])
        )

    def is_epoch(self, column: int) -> bool:
        if column not in self._epochs:
            values = self.numbers(column)
            self._epochs[column] = len(values) > 0 and epoch_unit(values) is not None
        return self._epochs[column]

    def _time_by_content(self) -> dict[int, str]:
        spelt = {n: self.spelling(n) for n in range(min(self.table.width, _MOST_SEARCHED))}
        for kind in ("moment", "time"):
            if found := [n for n in spelt if spelt[n] == kind]:
                return dict.fromkeys(found, kind)
        numeric = {n: self.numbers(n) for n in spelt if spelt[n] == "number"}
        steps = {n: np.diff(values) for n, values in numeric.items()}
        # Identifiers rise too, but mostly by one.
        moving = [n for n, step in steps.items() if step.any() and np.mean(step == 1) < 0.6]
        ordered = [n for n in moving if min(np.mean(steps[n] < 0), np.mean(steps[n] > 0)) < 0.02]
        ordered = [n for n in ordered if np.mean(steps[n] != 0) > 0.02]
        epochs = [n for n in moving if self.is_epoch(n)]
        return dict.fromkeys(epochs or ([] if self.names else ordered), "number")

    def quotes(
        self, bid: Column | None, ask: Column | None, taken: tuple[int, ...]
    ) -> tuple[int, int]:
        bids = (
            self.named(QUOTE.format(side="bid", short="bp?"))
            if bid is None
            else [self.given(bid, "bid")]
        )
        asks = (
            self.named(QUOTE.format(side="(ask|offer|ofr)", short="ap?"))
            if ask is None
            else [self.given(ask, "ask")]
        )
        if not (self.names or bids or asks) and (pair := self.quotes_by_content(taken)):
            return pair
        # Where a book's levels count from 0, level 1 is not the best.
        bids, asks = (
            [n for n in found if not self._keys[n].endswith("1")] or found if found[1:] else found
            for found in (bids, asks)
        )
        return self.only(bids, "the bid", "bid"), self.only(asks, "the ask", "ask")

    def quotes_by_content(self, taken: tuple[int, ...]) -> tuple[int, int] | None:
        """The one pair of columns whose values stay within a percent of each other."""
        numeric = {
            n: self.numbers(n)
            for n in range(min(self.table.width, _MOST_SEARCHED))
            if n not in taken
        }
        levels = {n: np.median(v[v != 0]) for n, v in numeric.items() if len(np.unique(v)) > 1}
        steady = [
            n for n, level in levels.items() if np.mean(np.abs(numeric[n] / level - 1) < 0.2) > 0.8
        ]
        pairs = [
            (a, b)
            for a, b in itertools.combinations(steady, 2)
            if abs(levels[a] / levels[b] - 1) < 0.01
        ]
        return pairs[0] if len(pairs) == 1 else None
