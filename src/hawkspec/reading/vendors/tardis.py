"""Tardis's files that hold no trades, though they have a side or a last price.

They are flat, so a feed that nests fields of the same names is not taken for one.
"""

from hawkspec.reading.vendors._interface import Flag, Layout, Vendor

_BOOK_UPDATES = Layout(
    recognises=lambda table: {"is_snapshot", "side"} <= set(table.names),
    no_trades="updates of the order book",
    snapshot=Flag("is_snapshot"),
)
_DERIVATIVE_TICKER = Layout(
    recognises=lambda table: {"funding_rate", "last_price", "mark_price"} <= set(table.names),
    no_trades="tickers of a derivative",
)

VENDOR = Vendor("Tardis", layouts=(_BOOK_UPDATES, _DERIVATIVE_TICKER))
