"""Upbit's trades. `timestamp` is that of the message, and a snapshot restates an old trade."""

from hawkspec.reading.vendors._interface import Flag, Layout, Sides, Vendor

_TRADES = Layout(
    fields=("trade_timestamp", "ask_bid"),
    aliases={"code": "symbol"},
    time="trade_timestamp",
    sides=Sides("ask_bid", {"bid": "buy", "ask": "sell"}),
    snapshot=Flag("stream_type", word="snapshot"),
)

VENDOR = Vendor("Upbit", layouts=(_TRADES,))
