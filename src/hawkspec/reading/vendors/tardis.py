"""Tardis's files that hold no trades, though they have a side or a last price."""

from hawkspec.reading.vendors._interface import Flag, Layout, Vendor

_BOOK_UPDATES = Layout(
    recognises=lambda table: {"is_snapshot", "side"} <= set(table.names),
    no_trades="updates of the order book",
    snapshot=Flag(column="is_snapshot"),
)
_DERIVATIVE_TICKER = Layout(
    recognises=lambda table: {"funding_rate", "last_price", "mark_price"} <= set(table.names),
    no_trades="tickers of a derivative",
)

VENDOR = Vendor(name="Tardis", layouts=(_BOOK_UPDATES, _DERIVATIVE_TICKER))
