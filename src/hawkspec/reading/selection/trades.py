"""Which rows are trades."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array
from hawkspec.reading import kinds
from hawkspec.reading.account import listed
from hawkspec.reading.formats.table import Batch, Table
from hawkspec.reading.formats.values import label_key, labels
from hawkspec.reading.selection.columns import QUOTE, SIZE, Columns
from hawkspec.reading.selection.filters import Filter, with_label, with_price

_NO_TRADES = "rows that are no trades"
_TELLING_MOVES = 20


class OnlyQuotesError(InputError):
    """No row of the table is a trade."""


def _names_kinds(texts: set[str]) -> bool:
    """Of a column without a name. Single letters could be anything, unless both T and Q come."""
    is_spelt_out = min(map(len, texts)) > 1 and texts.isdisjoint(("bid", "ask", "offer"))
    known = set(map(kinds.kind_of, texts)) <= {kinds.TRADE, kinds.QUOTE}
    return known and (is_spelt_out or {"t", "q"} <= texts)


def _kind_columns(columns: Columns) -> Iterator[tuple[int, set[str]]]:
    """Each with the labels of its first rows."""
    table = columns.table
    named = columns.named(kinds.KIND_FIELDS if table.is_nested else kinds.KIND_COLUMNS)
    for column in named or columns.unnamed_words():
        if table.fields[column : column + 1] != ["E"]:  # In feeds, that is the event's time.
            texts = {*map(label_key, labels(table.sample(column))[1])}
            if named or _names_kinds(texts):
                yield column, texts


def kinds_seen(table: Table) -> list[str]:
    """For a table in which no trade was found."""
    columns = Columns(table)
    return [
        f"the first rows have {listed(texts)} in column {columns.describe([column])}, of which "
        "where= can name some as trades"
        for column, texts in _kind_columns(columns)
        if not any(kinds.kind_of(text).trades for text in texts)
    ][:1]


def _undecided(columns: Columns, column: int, texts: set[str]) -> InputError:
    return InputError(
        f"{columns.table.name}: cannot tell which values of column {columns.describe([column])} "
        f"are trades; choose with where= from {listed(texts)}"
    )


def _by_kind(columns: Columns, column: int) -> Filter:
    """What is no known kind is left out and named."""
    table, unknown, sources = columns.table, set[str](), dict[str, str]()

    def is_trade(key: str) -> bool:
        kind = kinds.kind_of(key)
        if not kind.is_known and kind != kinds.PLAIN:
            unknown.add(key)
            table.doubts["kinds"] = (
                f"{table.name}: rows with an unknown value ({listed(unknown)}) in column "
                f"{columns.describe([column])} were left out; settle which are trades with where="
            )
        if kind.trades and sources.setdefault(kind.name, key) and len(sources) > 1:
            raise _undecided(columns, column, set(sources.values()))
        return bool(kind.trades)

    return with_label(column, is_trade)


def _as_it_began(columns: Columns, column: int, first: set[str]) -> Filter:
    """For a column whose first rows tell no kinds apart. A later kind changes their meaning."""
    are_plain = set(map(kinds.kind_of, first)) == {kinds.PLAIN}

    def is_alike(key: str) -> bool:
        kind = kinds.kind_of(key)
        if key in first or kind == kinds.PLAIN:
            return True
        if kind.trades and are_plain and "" not in first:
            return True
        if kind.trades or not kind.is_known:
            raise _undecided(columns, column, first | {key})
        return False

    return with_label(column, is_alike)


def _repeats_last_price(columns: Columns, price: int) -> bool:
    """Whether rows of quotes carry the last trade along, with nothing to show a new one."""
    if price not in columns.named("last.*") or columns.named(kinds.TRADE_ID):
        return False
    sizes = columns.named(f"(trade|last)?{SIZE}")[:1]
    bids = columns.named(QUOTE.format(side="bid", short="bp"))[:1]
    last, bid, *size = (labels(columns.table.sample(n)) for n in (price, *bids, *sizes))
    is_filled = np.array([label_key(text) not in ("", "0") for text in last[1]])[last[0]]
    if not is_filled[is_filled.argmax() :].all() or not is_filled.any():
        return False
    if not size or not len(last[0]) == len(bid[0]) == len(size[0][0]):
        return not size
    moves = np.diff(bid[0]) != 0
    stays = (np.diff(last[0]) == 0) & (np.diff(size[0][0]) == 0)
    return bool(moves.sum() >= _TELLING_MOVES and stays[moves].mean() > 0.5)


def _by_price(columns: Columns, is_ticker: bool) -> list[Filter]:
    """Where no column names the kinds, a row among quotes is a trade if it has a price."""
    table, price = columns.table, columns.named(kinds.TRADE_PRICE)
    is_ticker = (
        is_ticker and bool(columns.named("last(price|px)?")) and not columns.named(kinds.TRADE_ID)
    )
    if is_ticker or (price and columns.names_a_bid() and _repeats_last_price(columns, price[0])):
        raise OnlyQuotesError(
            f"{table.name} holds tickers, which repeat the last price whether or not anything "
            'traded; use events="mid" or "all", or name them as trades with where='
        )
    if not columns.names_a_bid():
        return []
    if not price:
        raise OnlyQuotesError(
            f"{table.name} holds quotes and no trades; leave that file out, or use "
            'events="mid" or "all"'
        )
    return [with_price(price[0], table.decimal_mark)]


def _trade_filters(
    columns: Columns, filtered: list[int], by_side: bool, volume: int | None
) -> list[Filter]:
    table, layout = columns.table, columns.layout
    if trades := (by_side and layout.sided) or layout.trades:
        return [with_label(columns.given(trades.column, "where"), trades.values.__contains__)]
    if table.trade_labels:
        return [with_label(table.trade_labels[0], table.trade_labels[1].__contains__)]
    guards, is_ticker = [], bool(columns.named("vol(ume)?24h"))
    for column, texts in _kind_columns(columns):
        if column in filtered:
            return []
        seen = set(map(kinds.kind_of, texts))
        if seen <= {kinds.TICKER, kinds.CONTROL, kinds.NOTICE} and columns.names_a_bid():
            is_ticker = True  # Some feeds send a ticker for each trade.
        elif any(kind.is_known for kind in seen):
            return [_by_kind(columns, column)]
        elif len(texts) > 1 and seen != {kinds.PLAIN}:
            raise _undecided(columns, column, texts)
        guards.append(_as_it_began(columns, column, texts))
    if volume is not None:
        return [*guards, with_price(volume, table.decimal_mark)]
    return guards + _by_price(columns, is_ticker)


def trade_filter(
    columns: Columns, filtered: list[int], by_side: bool, volume: int | None = None
) -> Filter | None:
    """None if all rows are trades, or if their kind is among the columns `filtered` by the user.

    `volume` is a column of the size traded since the row before.
    """
    if holds := columns.layout.no_trades:
        raise InputError(
            f'{columns.table.name} holds {holds}, not trades; use events="mid" or "all"'
        )
    if not (tests := _trade_filters(columns, filtered, by_side, volume)):
        return None
    types = {column: kind for test in tests for column, kind in test.types.items()}
    return Filter(
        types,
        lambda batch: np.logical_and.reduce([test.keeps(batch) for test in tests]),
        _NO_TRADES,
    )


class OneKind:
    """Refuses a table whose rows, each taken as an event, turn out to be trades and quotes."""

    def __init__(self, columns: Columns, chosen: list[int]) -> None:
        """`chosen` are the columns that the user groups or filters by."""
        self._name, found = columns.table.name, dict(_kind_columns(columns))
        is_settled = columns.table.is_nested or not found.keys().isdisjoint(chosen)
        self._kinds = {column: set[kinds.Kind]() for column in (() if is_settled else found)}
        self._trades: Filter | None = None
        self._are_trades: set[bool] = set()
        if columns.names_a_bid() and not is_settled:
            with contextlib.suppress(InputError):  # It has no trades.
                self._trades = trade_filter(columns, [], False)
        self.types = dict.fromkeys(self._kinds, pa.binary())
        self.types |= self._trades.types if self._trades else {}

    def see(self, batch: Batch, kept: Array | None) -> None:
        rows = slice(None) if kept is None else kept
        for column, seen in self._kinds.items():
            codes, texts = labels(batch.columns[column])
            seen |= {kinds.kind_of(texts[n]) for n in np.flatnonzero(np.bincount(codes[rows]))}
            if not kinds.are_one_flow(seen):
                self._refuse(listed({kind.name for kind in seen}))
        if self._trades:
            self._are_trades.update(np.unique(self._trades.keeps(batch)[rows]).tolist())
            if len(self._are_trades) > 1:
                self._refuse("quote, trade")

    def _refuse(self, names: str) -> None:
        raise InputError(
            f'{self._name} has rows of several kinds ({names}); choose with events="trades" or '
            '"mid", or with where=; events="all" pools them'
        )
