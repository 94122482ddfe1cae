"""Snapshots of Chinese futures, as the CTP interface gives them.

A night session belongs to the next trading day. `ActionDay` should be its calendar date, but Dalian
repeats `TradingDay` there, and Zhengzhou puts the calendar date in both.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hawkspec.reading.formats.table import Table, name_key
from hawkspec.reading.vendors._interface import Derived, Layout, Vendor

if TYPE_CHECKING:
    import pyarrow as pa

_EVENING, _MORNING = 18, 6  # Sessions run from 21:00 to 02:30, and from 09:00 to 15:15.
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

    def days(text: pa.Array) -> np.ndarray:
        digits = pc.utf8_slice_codeunits(pc.replace_substring_regex(text, r"\D", ""), 0, 8)
        stamps = pc.strptime(digits, "%Y%m%d", "s", error_is_null=True)
        return stamps.to_numpy(zero_copy_only=False).astype("M8[D]")

    dated, own = days(trading), days(trading if action is None else action)
    hours = pc.extract_regex(time, r"^\s*(?P<hour>\d\d?):").flatten()[0].cast(pa.int64())
    hour = hours.fill_null(12).to_numpy()
    is_calendar = pc.match_substring_regex(contract, _ZHENGZHOU).to_numpy(zero_copy_only=False)
    is_night = ((hour >= _EVENING) | (hour < _MORNING)) & ~is_calendar
    # There is no night session before a holiday, so the last weekday is the last trading day.
    night = np.busday_offset(dated, -1, roll="forward") + (hour < _MORNING).astype("m8[D]")
    found = np.where((own != dated) & ~np.isnat(own), own, np.where(is_night, night, dated))
    return pa.array(found, mask=np.isnat(found))


def _has(names: tuple[str, ...], table: Table) -> bool:
    return set(map(name_key, (*names, "Volume"))) <= {
        name_key(_CHINESE.get(name, name)) for name in table.fields
    }


def _layout(*needs: str) -> Layout:
    note = "night sessions are placed on the calendar, before the trading day that they open"
    return Layout(
        recognises=partial(_has, needs),
        aliases=_CHINESE,
        derived=(Derived(name="calendar date", needs=needs, make=_calendar_date, note=note),),
        date="calendar date",
        time="UpdateTime",
        running_volume="Volume",
    )


VENDOR = Vendor(
    name="CTP",
    layouts=tuple(
        _layout("TradingDay", "UpdateTime", contract, *action)
        for contract in ("InstrumentID", "Symbol")
        for action in (["ActionDay"], [])
    ),
)
