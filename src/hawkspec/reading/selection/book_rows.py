"""What `events="book"` needs of each row: from messages about orders, or from quotes and trades."""

import contextlib
from collections.abc import Sequence

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec.reading import kinds
from hawkspec.reading.read_options import QUEUE_EVENTS, Options
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.order_book import OrderBook
from hawkspec.reading.selection.quote_columns import BID, quote_columns, size_columns
from hawkspec.reading.selection.row_stages import Chunk, Stage
from hawkspec.reading.selection.rows import NO_KIND, SIDELESS_TRADE
from hawkspec.reading.selection.sides import side_column
from hawkspec.reading.selection.trades import TRADED_SIZE, OnlyQuotesError, trade_test
from hawkspec.reading.vendors._interface import Orders

LIMIT, CANCEL = QUEUE_EVENTS.index("limit ask"), QUEUE_EVENTS.index("cancel ask")


def from_orders(columns: Columns, orders: Orders, book: OrderBook) -> Stage:
    """An order counts if it is at the best price: after it was placed, or before it left."""
    action_column = columns.read_labels(columns.given(orders.action_column, "events"))
    side_column = columns.read_labels(columns.given(orders.side_column, "events"))
    columns.read_numbers(price_column := columns.given(orders.price_column, "events"))
    actions = {key: QUEUE_EVENTS.index(f"{what} ask") for key, what in orders.actions.items()}
    sides = {key: side == "bid" for key, side in orders.sides.items()}
    latest = np.full((2, 1), np.nan)

    def stage(chunk: Chunk) -> None:
        chunk.rows.bid, chunk.rows.ask = after = book.taken[:2]
        before = np.hstack([latest, after[:, :-1]])
        latest[:] = after[:, -1:]
        action = chunk.meanings(action_column, lambda key: actions.get(key, -1))
        side = chunk.meanings(side_column, lambda key: sides.get(key, -1))
        chunk.refuse(side_column, (action >= 0) & (side < 0), "is neither side of the book")
        best = np.where(side, *np.where(action == LIMIT, after, before))
        is_event = (action >= 0) & (chunk.numbers(price_column) == best)
        chunk.rows.kind = np.where(is_event, action + side, NO_KIND).astype(np.int8)

    return stage


def from_queues(columns: Columns, options: Options, volume: int | None) -> tuple[Stage, set[str]]:
    """For a table of best quotes with their sizes, of trades, or of both; and which it has."""
    parts, is_trade, sides = set(), None, dict[str, int]()
    # The columns, or None for those that the table lacks.
    quotes: Sequence[int | None] = [None] * 4
    price = size = None
    if options.bid is not None or columns.named(BID):
        sizes = size_columns(columns, 'events="book"')
        quotes = quote_columns(columns, options) + sizes[::-1]
        parts.add("quotes")
    with contextlib.suppress(OnlyQuotesError):
        if (is_trade := trade_test(columns, [], volume=volume)) or not parts:
            parts.add("trades")
    if "trades" in parts:
        price = min(columns.named(kinds.TRADE_PRICE), default=None)
        size = min(columns.named(TRADED_SIZE), default=None) if volume is None else volume
        try:
            side, sides = side_column(columns, options.side)
            columns.read_labels(side)
        except InputError:
            if options.side is not None:
                raise
        if size is None or (price is None and not sides):
            raise InputError(
                f'{columns.table.name}: events="book" needs best quotes with their sizes, and '
                f"trades with a size and a side or a price, but this has {columns.describe()}"
            )
    numeric = *quotes, price, size
    columns.read_numbers(*(column for column in numeric if column is not None))

    def stage(chunk: Chunk) -> None:
        rows, unknown = chunk.rows, np.full(chunk.size, np.nan)
        rows.bid, rows.ask, *queue = (unknown if n is None else chunk.numbers(n) for n in numeric)
        rows.queue = np.column_stack(queue)
        rows.kind = np.full(chunk.size, NO_KIND, np.int8)
        if size is not None:
            traded = is_trade(chunk) if is_trade else np.ones(chunk.size, bool)
            chunk.refuse(size, traded & ~(queue[-1] >= 0), "is no size of a trade")
            rows.kind[traded] = SIDELESS_TRADE
            if sides:  # A buyer takes from the ask.
                taken = chunk.meanings(side, lambda key: sides.get(key, SIDELESS_TRADE))
                rows.kind[traded] = taken[traded]

    return stage, parts
