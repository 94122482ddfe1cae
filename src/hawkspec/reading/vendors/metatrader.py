"""MetaTrader 5's ticks. A quote repeats the last trade, so only `flags` tell the two apart."""

from typing import TYPE_CHECKING

import numpy as np

from hawkspec.reading.formats.table import Table, name_key
from hawkspec.reading.vendors._interface import Derived, Layout, Sides, Trades, Vendor

if TYPE_CHECKING:
    import pyarrow as pa

_LAST, _BUY, _SELL = 8, 32, 64


def _tick_kind(flags: "pa.Array") -> "pa.Array":
    import pyarrow as pa
    import pyarrow.compute as pc

    digits = pc.extract_regex(flags, r"(?P<bits>\d+)").flatten()[0]
    bits = digits.cast(pa.int64()).fill_null(0).to_numpy()
    sides = bits & (_BUY | _SELL)
    tests = [sides == _BUY, sides == _SELL, (bits & _LAST | sides) > 0]
    return pa.array(["buy", "sell", "trade", "quote"]).take(np.select(tests, range(3), 3))


def _has_ticks(table: Table) -> bool:
    return {"bid", "ask", "last", "flags"} <= set(map(name_key, table.fields))


_TICKS = Layout(
    recognises=_has_ticks,
    derived=(Derived(name="flagged as", needs=("flags",), make=_tick_kind),),
    trades=Trades(column="flagged as", values=("buy", "sell", "trade")),
    sides=Sides(column="flagged as", aggressor={"buy": "buy", "sell": "sell"}),
    sideless=("trade",),
)

VENDOR = Vendor(name="MetaTrader", layouts=(_TICKS,))
