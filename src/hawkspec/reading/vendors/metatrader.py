"""MetaTrader 5's ticks. A quote repeats the last trade, so only `flags` tell the two apart."""

from typing import TYPE_CHECKING

import numpy as np

from hawkspec.reading.formats.table import name_key
from hawkspec.reading.vendors._interface import Derived, Layout, Sides, Trades, Vendor

if TYPE_CHECKING:
    import pyarrow as pa


def _tick_kind(flags: "pa.Array") -> "pa.Array":
    import pyarrow as pa

    from hawkspec.reading.formats.values import first_number

    bits = first_number(flags, r"(?P<bits>\d+)", default=0)
    # The platform's flags for a new last price, a buy and a sell.
    is_last, is_buy, is_sell = (bits & bit > 0 for bit in (8, 32, 64))
    tests = [is_buy & ~is_sell, is_sell & ~is_buy, is_last | is_buy]
    return pa.array(["buy", "sell", "trade", "quote"]).take(np.select(tests, range(3), 3))


_TICKS = Layout(
    recognises=lambda table: {"bid", "ask", "last", "flags"}.issubset(map(name_key, table.fields)),
    derived=(Derived("flagged as", ("flags",), _tick_kind),),
    trades=Trades("flagged as", ("buy", "sell", "trade")),
    sides=Sides("flagged as", {"buy": "buy", "sell": "sell"}),
    sideless=("trade",),
)

VENDOR = Vendor("MetaTrader", layouts=(_TICKS,))
