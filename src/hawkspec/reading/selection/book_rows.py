"""What `events="book"` needs of each row: from messages about orders, or from quotes and trades."""

import numpy as np
import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats
from hawkspec.reading import kinds
from hawkspec.reading.formats.table import Batch
from hawkspec.reading.formats.values import plain, prices, refuse, translate
from hawkspec.reading.read_options import QUEUE_EVENTS, Options
from hawkspec.reading.selection.columns import QUOTE, SIZE, Columns
from hawkspec.reading.selection.order_book import OrderBook
from hawkspec.reading.selection.rows import NO_KIND, SIDELESS_TRADE, Rows
from hawkspec.reading.selection.sides import side_column
from hawkspec.reading.selection.trades import OnlyQuotesError, trade_filter
from hawkspec.reading.vendors._interface import Orders

_QUEUE = "(best|l1)?{side}" + SIZE + "0*[01]?|{side}s0" + SIZE + "|{short}(s|sz|size|q|v)"
_LIMIT = QUEUE_EVENTS.index("limit ask")


def size_columns(columns: Columns, user: str) -> tuple[int, int]:
    """Of the best ask and of the best bid."""
    ask, bid = (
        columns.named(_QUEUE.format(side=f"({side})", short=side[0]))
        for side in ("ask|offer|ofr", "bid")
    )
    if not (ask and bid):
        raise InputError(
            f"{columns.table.name}: {user} needs the sizes of the best quotes, in columns named "
            f"like bid_size and ask_size, but has {columns.describe()}"
        )
    return ask[0], bid[0]


class OrderRows:
    """An order counts if it is at the best price: after it was placed, or before it left."""

    has_quotes = has_trades = True

    def __init__(self, columns: Columns, orders: Orders, book: OrderBook) -> None:
        self._orders, self._book, self._mark = orders, book, columns.table.decimal_mark
        names = orders.action_column, orders.side_column, orders.price_column
        self._action, self._side, self._price = (columns.given(name, "events") for name in names)
        self.types = {self._action: pa.binary(), self._side: pa.binary(), self._price: pa.float64()}
        self._best: Floats = np.full((2, 1), np.nan)

    def fill(self, batch: Batch, rows: Rows) -> Rows:
        bid, ask = quotes = self._book.taken[:2]
        before, self._best = np.hstack([self._best, quotes[:, :-1]]), quotes[:, -1:]
        actions = {key: QUEUE_EVENTS.index(f"{a} ask") for key, a in self._orders.actions.items()}
        sides = {key: int(side == "bid") for key, side in self._orders.sides.items()}
        action = translate(batch.columns[self._action], lambda key: actions.get(key, -1))
        side = translate(cells := batch.columns[self._side], lambda key: sides.get(key, -1))
        refuse(plain(cells), (action >= 0) & (side < 0), "is neither side of the book")
        best = np.where(action == _LIMIT, quotes, before)
        at_best = prices(batch.columns[self._price], self._mark) == np.where(side, *best)
        kind = np.where((action >= 0) & at_best, action + side, NO_KIND)
        return rows._replace(bid=bid, ask=ask, kind=kind.astype(np.int8))


class QueueRows:
    """A table of best quotes with their sizes, of trades, or of both."""

    def __init__(
        self, columns: Columns, options: Options, time: tuple[int, ...], volume: int | None
    ) -> None:
        self._mark, self._trades = columns.table.decimal_mark, None
        self._quotes: tuple[int, ...] = ()
        self.has_quotes = options.bid is not None or bool(
            columns.named(QUOTE.format(side="bid", short="bp?"))
        )
        if self.has_quotes:
            sizes = size_columns(columns, 'events="book"')
            self._quotes = (*columns.quotes(options.bid, options.ask, time), *sizes)
        self.types = dict.fromkeys(self._quotes, pa.float64())
        try:
            self._trades, self.has_trades = trade_filter(columns, [], False, volume), True
        except OnlyQuotesError:
            self.has_trades = False
        self.has_trades &= bool(self._trades) or not self.has_quotes
        if self.has_trades:
            self._plan_trades(columns, options, volume)

    def _plan_trades(self, columns: Columns, options: Options, volume: int | None) -> None:
        size, price = (
            columns.named(f"(trade|last)?{SIZE}") if volume is None else [volume],
            columns.named(kinds.TRADE_PRICE),
        )
        self._side: tuple[int, dict[str, int]] | None = None
        try:
            self._side = side_column(columns, options.side)
        except InputError:
            if options.side is not None:
                raise
        if not size or not (price or self._side):
            raise InputError(
                f'{columns.table.name}: events="book" needs best quotes with their sizes, and '
                f"trades with a size and a side or a price, but this has {columns.describe()}"
            )
        self._size, self._price = size[0], price[0] if price else None
        self.types |= dict.fromkeys([size[0], *price[:1]], pa.float64())
        if self._side:
            self.types[self._side[0]] = pa.binary()
        if self._trades:
            self.types |= self._trades.types

    def fill(self, batch: Batch, rows: Rows) -> Rows:
        unknown = np.full(len(rows.time), np.nan)

        def numbers(column: int | None) -> Floats:
            return unknown if column is None else prices(batch.columns[column], self._mark)

        bid, ask, *sizes = map(numbers, self._quotes or (None,) * 4)
        kind: Array = np.full(len(unknown), NO_KIND)
        price = size = unknown
        if self.has_trades:
            traded = self._trades.keeps(batch) if self._trades else np.ones(len(kind), bool)
            price, size = numbers(self._price), numbers(self._size)
            refuse(plain(batch.columns[self._size]), traded & ~(size >= 0), "is no size of a trade")
            kind[traded] = SIDELESS_TRADE
            if self._side:  # A buyer takes from the ask.
                column, known = self._side
                sides = translate(batch.columns[column], lambda key: known.get(key, SIDELESS_TRADE))
                kind[traded] = sides[traded]
        queue = np.column_stack([*sizes, price, size])
        return rows._replace(bid=bid, ask=ask, kind=kind.astype(np.int8), queue=queue)
