"""From a table to the rows that the options ask for."""

import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array
from hawkspec.reading.formats.opening import blaming, open_table
from hawkspec.reading.formats.table import BadValueError, Batch, Table, placed
from hawkspec.reading.formats.values import label_key, labels, plain, prices, refuse, translate
from hawkspec.reading.options import COMPONENTS, Column, Options
from hawkspec.reading.selection.columns import QUOTE, Columns
from hawkspec.reading.selection.order_book import OrderBook
from hawkspec.reading.selection.rows import Rows
from hawkspec.reading.times.time_reader import TimeReader

_KIND_NAMES = "(event|msg|message|record|update|tick)?(type|kind)|event|action"
_TRADE = re.compile(
    r"(?!.*(cancel|correct|bust|break))(t|last|(.*[\W_])?(trades?|trd|exec(ution|uted)?|fill|match|deal)([\W_].*)?)"
)
_OTHER_WORDS = (
    "quote",
    "q",
    "bbo",
    "add",
    "a",
    "cancel",
    "c",
    "modify",
    "m",
    "delete",
    "update",
    "book",
)
_ORDER_TYPES = ("", "limit", "market", "buy", "sell", "b", "s")
_IS_SELL, _IS_BUY = "(is)?buyer(is)?maker|(is|takerside)?sell", "(is|takerside)?buy"
_MAKER_SIDE = "(maker|passive|resting)side"
_SYMBOL_NAMES = "symbol|sym|symroot|ticker|instrument(id)?|ric"
_SIDE_NAMES = (
    _IS_SELL,
    "(taker|aggressor|aggr|trade)(side|direction)|aggressor",
    f"side|buysell|bs|{_IS_BUY}",
    _MAKER_SIDE,
    "direction|dir|sign|type",
)
_SIDES = dict.fromkeys(("buy", "b", "bid", "buyer", "1"), 0) | dict.fromkeys(
    ("sell", "s", "a", "ask", "offer", "seller", "-1"), 1
)
_FLAGS = {"false": 0, "0": 0, "f": 0, "no": 0, "true": 1, "1": 1, "t": 1, "yes": 1}
_MOST_SHOWN = 12


class RowReader:
    """The rows of one file that pass the filters, in the file's order."""

    def __init__(
        self, source: Path | Table, options: Options, groups: tuple[str, ...] = ()
    ) -> None:
        self.table, self._options = open_table(source, options), options
        self._groups = {label_key(name): n for n, name in enumerate(groups)}
        self._filters: list[Callable[[Batch], Array]] = []
        self._types: dict[int, Any] = {}
        self._side: tuple[int, dict[str, int]] | None = None
        self._quotes: tuple[int, ...] = ()
        self._book: OrderBook | None = None
        self._times: TimeReader | None = None
        with blaming(self.table.name):
            if not self.table.is_empty():
                self._plan(Columns(self.table), source)

    @property
    def dated(self) -> bool:
        return self._times is None or self._times.dated

    def _plan(self, columns: Columns, source: Path | Table) -> None:
        options, layout = self._options, columns.layout
        given = options.time or ((layout.time,) if layout.time else ())
        time = tuple(columns.given(column, "time") for column in given)
        time = columns.with_date(*time) if len(time) == 1 else time or columns.time()
        self._times = TimeReader(self.table, time, columns.fraction(time), options, layout.unit)
        self._required = time[-1]
        filtered = [columns.given(column, "where") for column, _ in options.where]
        for column, (_, values) in zip(filtered, options.where, strict=True):
            self._keep(column, set(map(label_key, values)).__contains__)
        self.by = None if options.by is None else self._label(columns.given(options.by, "by"))
        if options.events in ("trades", "side"):
            self._plan_trades(columns, filtered)
        if options.events == "side":
            self._plan_side(columns, options.side)
        if options.events == "mid" and options.by is None:
            for column in set(columns.named(_SYMBOL_NAMES)[:1]) - set(filtered):
                self._require_one_symbol(self._label(column))
        if options.events == "mid" and layout.book and isinstance(source, Path):
            self._book = OrderBook(source, columns.vendor, layout.book, options)
        elif options.events == "mid":
            self._quotes = columns.quotes(options.bid, options.ask, time)
            self._types |= dict.fromkeys(self._quotes, pa.float64())
        self._types |= self._times.types()

    def _label(self, column: int) -> int:
        self._types[column] = pa.binary()
        return column

    def _keep(self, column: int, wanted: Callable[[str], bool]) -> None:
        self._filters.append(lambda batch: translate(batch.columns[column], wanted) > 0)
        self._label(column)

    def _require_one_symbol(self, column: int) -> None:
        """Mid prices of different instruments must not be chained."""
        others = list(self._filters)
        seen: set[str] = set()

        def check(batch: Batch) -> Array:
            codes, texts = labels(batch.columns[column])
            kept = np.logical_and.reduce([codes >= 0, *(keep(batch) for keep in others)])
            seen.update(label_key(texts[code]) for code in np.unique(codes[kept]))
            if len(seen - {""}) > 1:
                raise InputError(
                    f"{self.table.name} has quotes of several instruments "
                    f"({', '.join(sorted(seen)[:_MOST_SHOWN]).upper()}); choose with where=, or "
                    f"give each its components with by={self.table.names[column]!r}"
                )
            return kept

        self._filters = [check]

    def _plan_trades(self, columns: Columns, filtered: list[int]) -> None:
        if trades := columns.layout.trades:
            return self._keep(columns.given(trades.column, "where"), trades.values.__contains__)
        for column in columns.named(_KIND_NAMES):
            seen = set(map(label_key, labels(self.table.sample(column))[1]))
            if column in filtered:
                return None
            if any(
                _TRADE.fullmatch(key) or re.split(r"[\W_]", key)[0] in _OTHER_WORDS for key in seen
            ):
                return self._keep(column, lambda key: bool(_TRADE.fullmatch(key)))
            if len(seen) > 1 and not seen <= set(_ORDER_TYPES):
                raise InputError(
                    f"{self.table.name}: cannot tell which values of column "
                    f"{columns.describe([column])} are trades; choose with where= from "
                    f"{', '.join(sorted(seen)[:_MOST_SHOWN])}"
                )
        if columns.named(QUOTE.format(side="bid", short="bp")):
            price = columns.named("(trade|last)?(price|px)|last")
            if not price:
                raise InputError(
                    f'{self.table.name} holds quotes and no trades; use events="mid" or "all"'
                )
            self._types[price[0]] = pa.float64()
            mark = self.table.decimal_mark
            self._filters.append(
                lambda batch: np.nan_to_num(prices(batch.columns[price[0]], mark)) != 0
            )
        return None

    def _plan_side(self, columns: Columns, given: Column | None) -> None:
        if given is None and (sides := columns.layout.sides):
            known = {key: COMPONENTS["side"].index(side) for key, side in sides.aggressor.items()}
            self._side = self._label(columns.given(sides.column, "side")), known
            return
        found = [columns.given(given, "side")] if given is not None else []
        column = columns.only(
            found or next(filter(None, map(columns.named, _SIDE_NAMES)), []), "the side", "side"
        )
        known = _FLAGS if column in columns.named(f"{_IS_SELL}|{_IS_BUY}") else _SIDES
        flipped = column in columns.named(f"{_IS_BUY}|{_MAKER_SIDE}")
        self._side = self._label(column), {key: side ^ flipped for key, side in known.items()}

    def _kept(self, batch: Batch) -> Array | None:
        return (
            np.logical_and.reduce([keep(batch) for keep in self._filters])
            if self._filters
            else None
        )

    def _convert(self, batch: Batch, times: TimeReader) -> Rows:
        rows, kept = Rows(times.read(batch)), self._kept(batch)
        if self.by is not None:
            rows = rows._replace(
                group=self._meanings(batch, self.by, self._groups, kept, "names no component")
            )
        if self._side:
            problem = "is neither a buy nor a sell; leave such rows out with where="
            rows = rows._replace(side=self._meanings(batch, *self._side, kept, problem))
        if self._book or self._quotes:
            own = (
                prices(batch.columns[column], self.table.decimal_mark) for column in self._quotes
            )
            bid, ask = self._book.take(len(rows.time)) if self._book else own
            rows = rows._replace(bid=bid, ask=ask)
        return rows if kept is None else rows.take(kept)

    @staticmethod
    def _meanings(
        batch: Batch, column: int, known: dict[str, int], kept: Array | None, problem: str
    ) -> Array:
        meanings = translate(batch.columns[column], lambda key: known.get(key, -1))
        refuse(
            plain(batch.columns[column]), (meanings < 0) & (True if kept is None else kept), problem
        )
        return meanings

    def _each(self, convert: Callable[[Batch], Any]) -> Iterator[Any]:
        with blaming(self.table.name):
            for batch in self.table.batches(self._types, self._required):
                try:
                    yield convert(batch)
                except BadValueError as bad:
                    raise placed(self.table, batch, bad) from None

    def __iter__(self) -> Iterator[Rows]:
        if times := self._times:
            yield from (
                rows for rows in self._each(lambda b: self._convert(b, times)) if len(rows.time)
            )
        if self._book:
            self._book.take(0)

    def group_names(self) -> set[str]:
        """The values of the `by` column among the rows that pass the filters."""

        def present(batch: Batch) -> list[str]:
            assert self.by is not None
            (codes, texts), kept = labels(batch.columns[self.by]), self._kept(batch)
            return [texts[code] for code in np.unique(codes if kept is None else codes[kept])]

        return set(itertools.chain.from_iterable(self._each(present) if self._times else ())) - {""}
