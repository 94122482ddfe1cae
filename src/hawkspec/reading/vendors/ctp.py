"""Snapshots of Chinese futures, as the CTP interface gives them.

A night session belongs to the next trading day. `ActionDay` should be its calendar date, but Dalian
repeats `TradingDay` there, and Zhengzhou puts the calendar date in both.
"""

from typing import TYPE_CHECKING

import numpy as np

from hawkspec._support.types import Array
from hawkspec.reading.formats.table import Table, name_key
from hawkspec.reading.vendors._interface import Derived, Layout, Vendor

if TYPE_CHECKING:
    import pyarrow as pa

_ZHENGZHOU = r"^[A-Z]{2}\d{3}(\D|$)"  # Its contracts alone have three digits.
_CHINESE = {
    "交易日": "TradingDay",
    "业务日期": "ActionDay",
    "合约代码": "InstrumentID",
    "最后修改时间": "UpdateTime",
    "最后修改毫秒": "UpdateMillisec",
    "最新价": "LastPrice",
    "数量": "Volume",
    "申买价一": "BidPrice1",
    "申买量一": "BidVolume1",
    "申卖价一": "AskPrice1",
    "申卖量一": "AskVolume1",
}


def _calendar_date(
    trading: "pa.Array", time: "pa.Array", contract: "pa.Array", action: "pa.Array | None" = None
) -> "pa.Array":
    import pyarrow as pa
    import pyarrow.compute as pc

    from hawkspec.reading.formats.values import first_number, matches, to_numpy

    def days(text: pa.Array) -> Array:
        digits = pc.utf8_slice_codeunits(pc.replace_substring_regex(text, r"\D", ""), 0, 8)
        return to_numpy(pc.strptime(digits, "%Y%m%d", "s", error_is_null=True)).astype("M8[D]")

    dates, hour = days(trading), first_number(time, r"^\s*(?P<hour>\d\d?):", default=12)
    # Sessions run from 21:00 to 02:30, and from 09:00 to 15:15. These hours lie between them.
    is_evening, is_past_midnight = hour >= 18, hour < 6
    is_night = (is_evening | is_past_midnight) & ~matches(contract, _ZHENGZHOU)
    # There is no night session before a holiday, so the last weekday is the last trading day.
    nights = np.busday_offset(dates, -1, roll="forward") + is_past_midnight.astype("m8[D]")
    calendar = np.where(is_night, nights, dates)
    if action is not None:
        stated = days(action)
        calendar = np.where((stated == dates) | np.isnat(stated), calendar, stated)
    return pa.array(calendar, mask=np.isnat(calendar))


def _layout(*needs: str) -> Layout:
    def recognises(table: Table) -> bool:
        keys = {name_key(_CHINESE.get(name, name)) for name in table.fields}
        return keys.issuperset(map(name_key, (*needs, "Volume")))

    note = "night sessions are placed on the calendar, before the trading day that they open"
    return Layout(
        recognises=recognises,
        aliases=_CHINESE,
        derived=(Derived("calendar date", needs, _calendar_date, note),),
        date="calendar date",
        time="UpdateTime",
        running_volume="Volume",
    )


VENDOR = Vendor(
    "CTP",
    layouts=tuple(
        _layout("TradingDay", "UpdateTime", contract, *action)
        for contract in ("InstrumentID", "Symbol")
        for action in (["ActionDay"], [])
    ),
)
