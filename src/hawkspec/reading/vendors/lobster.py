"""LOBSTER: Nasdaq's order flow, as a file of messages and a file of the book after each."""

import re

from hawkspec.reading.vendors._interface import (
    BookFile,
    Layout,
    Orders,
    Sides,
    Trades,
    Vendor,
    Void,
)

_NAME = re.compile(
    r"_(?P<date>\d{4}-\d\d-\d\d)_\d+_\d+_(?P<kind>message|orderbook)_\d+\.", re.IGNORECASE
)

_MESSAGES = Layout(
    recognises=lambda table: _NAME.search(table.name),
    columns=("time", "type", "order_id", "size", "price", "direction"),
    time="time",
    unit="s",
    trades=Trades("type", ("4", "5", "6")),  # Visible, hidden, and crosses.
    sided=Trades("type", ("4", "5")),
    sides=Sides("direction", {"-1": "buy", "1": "sell"}),  # The direction is the resting order's.
    orders=Orders(
        action_column="type",
        actions={"1": "limit", "2": "cancel", "3": "cancel", "4": "trade"},
        side_column="direction",
        sides={"-1": "ask", "1": "bid"},
        price_column="price",
    ),
    book=BookFile(_NAME, "message", "orderbook", bid=2, ask=0, no_price=9_999_999_999),
)
_LATER_MESSAGES = _MESSAGES._replace(
    recognises=lambda table: (name := _NAME.search(table.name)) and name["date"] >= "2014-07-14",
    sided=Trades("type", ("4",)),
    note_on_sides="hidden executions were left out: Nasdaq masks their side since 14 July 2014",
)

VENDOR = Vendor(
    "LOBSTER",
    layouts=(_LATER_MESSAGES, _MESSAGES),
    voids=(Void("halts", ("type",), "7", beside=("order_id", "direction")),),
)
