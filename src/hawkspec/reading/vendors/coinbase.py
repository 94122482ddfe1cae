"""Coinbase's public trades, whose `side` is the maker's."""

from hawkspec.reading.formats.table import Table
from hawkspec.reading.vendors._interface import Layout, Sides, Vendor


def _recognises(table: Table) -> bool:
    fields = {name.rpartition(".")[2] for name in table.names}
    own_fills = "liquidity" in fields or "liquidity_indicator" in fields
    marked = {"maker_order_id", "taker_order_id"} <= fields or {"product_id", "trade_id"} <= fields
    return marked and "side" in fields and not own_fills and "best_bid" not in fields


VENDOR = Vendor(
    name="Coinbase",
    layouts=(
        Layout(
            recognises=_recognises,
            sides=Sides(column="side", aggressor={"sell": "buy", "buy": "sell"}),
            note_on_sides="Coinbase's side is the maker's, so the aggressor is its opposite",
        ),
    ),
)
