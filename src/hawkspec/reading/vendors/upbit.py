"""Upbit's trades. `timestamp` is that of the message, and a snapshot restates an old trade."""

from hawkspec.reading.vendors._interface import Flag, Layout, Sides, Vendor

_TRADES = Layout(
    recognises=lambda table: {"trade_timestamp", "ask_bid"} <= set(table.fields),
    aliases={"code": "symbol"},
    time="trade_timestamp",
    sides=Sides(column="ask_bid", aggressor={"bid": "buy", "ask": "sell"}),
    snapshot=Flag(column="stream_type", word="snapshot"),
)

VENDOR = Vendor(name="Upbit", layouts=(_TRADES,))
