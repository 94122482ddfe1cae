"""Binance's public dumps, of which some have no header, and its live streams."""

import re

from hawkspec.reading.formats.table import Table
from hawkspec.reading.vendors._interface import Flag, Layout, Sides, Vendor, Void

# By the kind of dump, as a pattern for that part of its file's name.
_COLUMNS = {
    "aggTrades": "agg_trade_id price quantity first_trade_id last_trade_id transact_time "
    "is_buyer_maker is_best_match",
    "trades": "id price qty quote_qty time is_buyer_maker is_best_match",
    "bookTicker": "update_id best_bid_price best_bid_qty best_ask_price best_ask_qty "
    "transaction_time event_time",
    r"\d+(s|m|h|d|w|mo)": "open_time open high low close volume close_time quote_volume count "
    "taker_buy_volume taker_buy_quote_volume ignore",
}


def _headerless(kind: str) -> Layout:
    columns = tuple(_COLUMNS[kind].split())

    def recognises(table: Table) -> object:
        return (
            not table.names
            and abs(table.width - len(columns)) <= 1  # Markets differ by a last column.
            and re.search(rf"-{kind}-\d{{4}}-\d\d", table.name, re.IGNORECASE)
        )

    return Layout(recognises=recognises, columns=columns)


VENDOR = Vendor(
    "Binance",
    layouts=(
        *map(_headerless, _COLUMNS),
        # In a stream of trades, m says whether the buyer was the maker.
        Layout(
            fields=("e", "T", "m"), time="T", sides=Sides("m", {"false": "buy", "true": "sell"})
        ),
        # A bar is sent again at each trade, until x says that it is closed.
        Layout(
            recognises=lambda table: (
                {"k.t", "k.x", "k.n"} <= {name.removeprefix("data.") for name in table.names}
            ),
            time="t",
            snapshot=Flag("x", word="false"),
        ),
    ),
    voids=(
        Void("insurance-fund and other forced fills", ("X",), "(?!market$).+", ("T", "m", "p")),
    ),
)
