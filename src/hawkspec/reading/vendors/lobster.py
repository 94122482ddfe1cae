"""LOBSTER: Nasdaq's order flow, as a file of messages and a file of the book after each."""

import re
from dataclasses import replace

from hawkspec.reading.formats.table import Table
from hawkspec.reading.vendors._interface import (
    BookFile,
    Layout,
    Orders,
    Sides,
    Trades,
    Vendor,
    Void,
)

_NAME = re.compile(r"_\d{4}-\d\d-\d\d_\d+_\d+_(?P<kind>message|orderbook)_\d+\.", re.IGNORECASE)

_MESSAGES = Layout(
    recognises=lambda table: bool(_NAME.search(table.name)),
    columns=("time", "type", "order_id", "size", "price", "direction"),
    time="time",
    unit="s",
    trades=Trades(column="type", values=("4", "5", "6")),  # Visible, hidden, and crosses.
    sided=Trades(column="type", values=("4", "5")),
    # The direction is the resting order's.
    sides=Sides(column="direction", aggressor={"-1": "buy", "1": "sell"}),
    orders=Orders(
        action_column="type",
        actions={"1": "limit", "2": "cancel", "3": "cancel", "4": "trade"},
        side_column="direction",
        sides={"-1": "ask", "1": "bid"},
        price_column="price",
    ),
    book=BookFile(
        pair=_NAME,
        messages_kind="message",
        book_kind="orderbook",
        bid=2,
        ask=0,
        no_price=9_999_999_999,
    ),
)


def _masks_hidden_sides(table: Table) -> bool:
    match = _NAME.search(table.name)
    return match is not None and match[0][1:11] >= "2014-07-14"


_LATER_MESSAGES = replace(
    _MESSAGES,
    recognises=_masks_hidden_sides,
    sided=Trades(column="type", values=("4",)),
    note_on_sides="hidden executions were left out: Nasdaq masks their side since 14 July 2014",
)
_HALTS = Void(what="halts", names=("type",), values="7", beside=("order_id", "direction"))

VENDOR = Vendor(name="LOBSTER", layouts=(_LATER_MESSAGES, _MESSAGES), voids=(_HALTS,))
