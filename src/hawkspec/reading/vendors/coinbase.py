"""Coinbase's public trades, whose `side` is the maker's on a match and the taker's on a ticker."""

from typing import TYPE_CHECKING

from hawkspec.reading.formats.table import Table
from hawkspec.reading.vendors._interface import Derived, Layout, Sides, Vendor

if TYPE_CHECKING:
    import pyarrow as pa


def _is_exchange_reply(table: Table) -> bool:
    """It names no product. It is an array with exactly these fields, and the newest trade first."""
    if table.format != "JSON":
        return False
    names = {name for n, name in enumerate(table.names) if len(table.sample(n))}
    if names != {"time", "trade_id", "price", "size", "side"}:
        return False
    ids = table.first_values("trade_id")
    return all(map(str.isdecimal, ids)) and int(ids[0]) > int(ids[-1])


def _has_matches(table: Table) -> bool:
    fields = set(table.fields)
    if fields & {"liquidity", "liquidity_indicator"}:  # An account's own fills.
        return False
    # A ticker has its own best bid, while a reply over REST has one beside its list of trades.
    is_ticker = any(
        name.replace("trade_id", "best_bid") in table.names
        for name in table.names
        if name.endswith("trade_id")
    )
    return (
        {"maker_order_id", "taker_order_id"} <= fields
        or ({"product_id", "trade_id"} <= fields and not is_ticker)
        or _is_exchange_reply(table)
    )


def _makers_side(kind: "pa.Array", side: "pa.Array") -> "pa.Array":
    import pyarrow.compute as pc

    opposite = pc.if_else(pc.equal(side, "buy"), "sell", "buy")
    return pc.if_else(pc.equal(kind, "ticker"), opposite, side)


_MATCHES = Layout(
    fields=("side",),
    recognises=_has_matches,
    sides=Sides("side", {"sell": "buy", "buy": "sell"}),
    note_on_sides="on Coinbase's matches the side is the maker's, so the aggressor is its opposite",
)
_AMONG_TICKERS = _MATCHES._replace(
    fields=("side", "type", "best_bid"),
    derived=(Derived("maker's side", ("type", "side"), _makers_side),),
    sides=Sides("maker's side", {"sell": "buy", "buy": "sell"}),
)

VENDOR = Vendor("Coinbase", layouts=(_AMONG_TICKERS, _MATCHES))
