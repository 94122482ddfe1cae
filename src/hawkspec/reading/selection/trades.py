"""Which rows are trades."""

import contextlib
from collections.abc import Iterator

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec.reading import kinds
from hawkspec.reading.account import listed
from hawkspec.reading.formats.table import Table
from hawkspec.reading.formats.values import label_key
from hawkspec.reading.kinds import PLAIN, kind_of
from hawkspec.reading.selection.columns import SIZE, Columns
from hawkspec.reading.selection.filters import Test, with_label, with_price
from hawkspec.reading.selection.row_stages import Chunk, Stage
from hawkspec.reading.times.overlays import TELLING_ROWS

TRADED_SIZE = f"(trade|last)?{SIZE}"


class OnlyQuotesError(InputError):
    """No row of the table is a trade."""


def _names_kinds(keys: set[str]) -> bool:
    """Of a column without a name. Single letters could be anything, unless both T and Q come."""
    is_spelt_out = min(map(len, keys)) > 1 and keys.isdisjoint(("bid", "ask", "offer"))
    are_known = set(map(kind_of, keys)) <= {kinds.TRADE, kinds.QUOTE}
    return are_known and (is_spelt_out or {"t", "q"} <= keys)


def _kind_columns(columns: Columns) -> Iterator[int]:
    table = columns.table
    named = columns.named(kinds.KIND_FIELDS if table.is_nested else kinds.KIND_COLUMNS)
    for column in named or columns.unnamed_words():
        is_time = table.fields[column : column + 1] == ["E"]  # In feeds, that is the event's time.
        if not is_time and (named or _names_kinds(columns.label_keys(column))):
            yield column


def kinds_seen(table: Table) -> list[str]:
    """Advice for a table in which no trade was found."""
    columns = Columns(table)
    for column in _kind_columns(columns):
        if not any(kind_of(key).trades for key in columns.label_keys(column)):
            return [
                f"the first rows have {listed(columns.label_keys(column))} in column "
                f"{columns.describe([column])}, of which where= can name some as trades"
            ]
    return []


def _undecided(columns: Columns, column: int, keys: set[str]) -> InputError:
    return InputError(
        f"{columns.table.name}: cannot tell which values of column {columns.describe([column])} "
        f"are trades; choose with where= from {listed(keys)}"
    )


def _by_kind(columns: Columns, column: int) -> Test:
    """What is no known kind is left out and named."""
    unknown, sources = set[str](), dict[str, str]()

    def is_trade(key: str) -> bool:
        kind = kind_of(key)
        if not kind.is_known and kind != PLAIN:
            unknown.add(key)
            columns.table.doubts["kinds"] = (
                f"{columns.table.name}: rows with an unknown value ({listed(unknown)}) in column "
                f"{columns.describe([column])} were left out; settle which are trades with where="
            )
        if kind.trades:
            sources.setdefault(kind.name, key)
        if len(sources) > 1:  # Single and aggregate trades would tell the same events twice.
            raise _undecided(columns, column, set(sources.values()))
        return bool(kind.trades)

    return with_label(columns, column, is_trade)


def _as_it_began(columns: Columns, column: int) -> Test:
    """For a column whose first rows tell no kinds apart. A later kind changes their meaning."""
    first = columns.label_keys(column)
    were_trades = set(map(kind_of, first)) == {PLAIN} and "" not in first

    def is_alike(key: str) -> bool:
        kind = kind_of(key)
        if key in first or kind == PLAIN or (kind.trades and were_trades):
            return True
        if kind.trades or not kind.is_known:
            raise _undecided(columns, column, first | {key})
        return False

    return with_label(columns, column, is_alike)


def _repeats_last_price(columns: Columns, price: int) -> bool:
    """Whether rows of quotes carry the last trade along, with nothing to show a new one."""
    last, texts = columns.labels(price)
    is_filled = np.array([label_key(text) not in ("", "0") for text in texts])[last]
    if not is_filled[is_filled.argmax() :].all():
        return False
    if not (sizes := columns.named(TRADED_SIZE)):
        return True
    bid, size = columns.labels(columns.bids[0])[0], columns.labels(sizes[0])[0]
    if not len(last) == len(bid) == len(size):
        return False
    stays = ((np.diff(last) == 0) & (np.diff(size) == 0))[np.diff(bid) != 0]
    return len(stays) >= TELLING_ROWS and stays.mean() > 0.5


def _by_price(columns: Columns, is_ticker: bool) -> list[Test]:
    """Where no column names the kinds, a row among quotes is a trade if it has a price."""
    prices = columns.named(kinds.TRADE_PRICE)
    has_last = columns.bids and prices and prices[0] in columns.named("last.*")
    if not columns.named(kinds.TRADE_ID) and (
        (is_ticker and columns.named("last(price|px)?"))
        or (has_last and _repeats_last_price(columns, prices[0]))
    ):
        raise OnlyQuotesError(
            f"{columns.table.name} holds tickers, which repeat the last price whether or not "
            'anything traded; use events="mid" or "all", or name them as trades with where='
        )
    if not columns.bids:
        return []
    if not prices:
        raise OnlyQuotesError(
            f"{columns.table.name} holds quotes and no trades; leave that file out, or use "
            'events="mid" or "all"'
        )
    return [with_price(columns, prices[0])]


def trade_test(
    columns: Columns, filtered: list[int], by_side: bool = False, volume: int | None = None
) -> Test | None:
    """None if all rows are trades, or if their kind is among the columns `filtered` by the user.

    `volume` is a column of the size traded since the row before.
    """
    table, layout = columns.table, columns.layout
    if layout.no_trades:
        raise InputError(
            f'{table.name} holds {layout.no_trades}, not trades; use events="mid" or "all"'
        )
    if rule := (by_side and layout.sided) or layout.trades:
        return with_label(columns, columns.given(rule.column, "where"), rule.values.__contains__)
    if table.trade_labels:
        column, values = table.trade_labels
        return with_label(columns, column, values.__contains__)
    watched, is_ticker = [], bool(columns.named("vol(ume)?24h"))
    for column in _kind_columns(columns):
        if column in filtered:
            return None
        keys = columns.label_keys(column)
        seen = set(map(kind_of, keys))
        if seen <= {kinds.TICKER, kinds.CONTROL, kinds.NOTICE} and columns.bids:
            is_ticker = True  # Some feeds send a ticker for each trade.
        elif any(kind.is_known for kind in seen):
            return _by_kind(columns, column)
        elif len(keys) > 1 and seen != {PLAIN}:
            raise _undecided(columns, column, keys)
        watched.append(column)
    tests = _by_price(columns, is_ticker) if volume is None else [with_price(columns, volume)]
    tests = [_as_it_began(columns, column) for column in watched] + tests
    return (lambda chunk: np.all([test(chunk) for test in tests], axis=0)) if tests else None


def one_kind(columns: Columns, chosen: list[int]) -> Iterator[Stage]:
    """Refuses a table whose rows, each taken as an event, turn out to be trades and quotes.

    `chosen` are the columns that the user groups or filters by.
    """
    seen = {column: set[kinds.Kind]() for column in _kind_columns(columns)}
    if columns.table.is_nested or seen.keys() & chosen:
        return
    for column in seen:
        columns.read_labels(column)
    is_trade, answers = None, set[bool]()
    if columns.bids:
        with contextlib.suppress(InputError):  # It has no trades.
            is_trade = trade_test(columns, [])

    def refuse(names: str) -> None:
        raise InputError(
            f"{columns.table.name} has rows of several kinds ({names}); choose with "
            'events="trades" or "mid", or with where=; events="all" pools them'
        )

    def stage(chunk: Chunk) -> None:
        for column, present in seen.items():
            present.update(map(kind_of, chunk.kept_labels(column)))
            if not kinds.are_one_flow(present):
                refuse(listed({kind.name for kind in present}))
        if is_trade:
            answers.update(np.unique(is_trade(chunk)[chunk.is_kept]))
            if len(answers) > 1:
                refuse("quote, trade")

    yield stage
