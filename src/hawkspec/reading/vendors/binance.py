"""Binance's public dumps, of which some have no header."""

import re

from hawkspec.reading.formats.table import Table
from hawkspec.reading.vendors._interface import Flag, Layout, Sides, Vendor, Void

_COLUMNS = {
    "aggTrades": "agg_trade_id price quantity first_trade_id last_trade_id transact_time "
    "is_buyer_maker is_best_match",
    "trades": "id price qty quote_qty time is_buyer_maker is_best_match",
    "bookTicker": "update_id best_bid_price best_bid_qty best_ask_price best_ask_qty "
    "transaction_time event_time",
    r"\d+(s|m|h|d|w|mo)": "open_time open high low close volume close_time quote_volume count "
    "taker_buy_volume taker_buy_quote_volume ignore",
}


def _headerless(kind: str, columns: tuple[str, ...]) -> Layout:
    def recognises(table: Table) -> bool:
        named = re.search(rf"-{kind}-\d{{4}}-\d\d", table.name, re.IGNORECASE)
        # Markets differ by a last column.
        return bool(named) and not table.names and abs(table.width - len(columns)) <= 1

    return Layout(recognises=recognises, columns=columns)


# In its live streams, m says whether the buyer was the maker.
_STREAM = Layout(
    recognises=lambda table: {"e", "T", "m"} <= set(table.fields),
    time="T",
    sides=Sides(column="m", aggressor={"false": "buy", "true": "sell"}),
)

# A bar is sent again at each trade, until x says that it is closed.
_BAR_STREAM = Layout(
    recognises=lambda table: (
        {"k.t", "k.x", "k.n"} <= {x.removeprefix("data.") for x in table.names}
    ),
    time="t",
    snapshot=Flag(column="x", word="false"),
)

VENDOR = Vendor(
    name="Binance",
    layouts=(
        *(_headerless(kind, tuple(names.split())) for kind, names in _COLUMNS.items()),
        _STREAM,
        _BAR_STREAM,
    ),
    voids=(
        Void(
            what="insurance-fund and other forced fills",
            names=("X",),
            values="(?!market$).+",
            beside=("T", "m", "p"),
        ),
    ),
)
