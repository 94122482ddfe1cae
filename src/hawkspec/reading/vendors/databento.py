"""Databento's records, as DBN, as JSON or in the tables made from them."""

from dataclasses import replace

from hawkspec.reading.formats.table import Table
from hawkspec.reading.kinds import CONTROL, Kind
from hawkspec.reading.vendors._interface import Flag, Layout, Vendor, first_value

# By rtype, under the name of their schema.
RECORDS = {
    0: Kind("trades", trades=7, is_flow=True),
    1: Kind("mbp-1", trades=6, quotes=7, is_flow=True),
    177: Kind("cmbp-1", trades=5, quotes=6, is_flow=True),
    10: Kind("mbp-10", trades=4, quotes=5, is_flow=True),
    160: Kind("mbo", trades=3, is_flow=True),
    197: Kind("tbbo", trades=2, quotes=1, is_flow=True),
    194: Kind("tcbbo", trades=1, quotes=1, is_flow=True),
    195: Kind("bbo-1s", quotes=4),
    192: Kind("cbbo-1s", quotes=3),
    196: Kind("bbo-1m", quotes=2),
    193: Kind("cbbo-1m", quotes=1),
    **{32 + n: Kind(f"ohlcv-{span}") for n, span in enumerate(("1s", "1m", "1h", "1d", "eod"))},
    18: Kind("status"),
    19: Kind("definition"),
    20: Kind("imbalance"),
    24: Kind("statistics"),
    **dict.fromkeys((21, 22, 23), CONTROL),  # Errors, symbol mappings and heartbeats.
}
_UNDEFINED = 2**63 - 1, 2**32 - 1  # A price, and a size.
_PRICE_UNIT = 10**9
_TELLING_RUN = 20  # Of trades. In a feed of the book, each is followed by a change to it.


def record_kind(code: str | int) -> Kind:
    unknown = Kind(f"rtype {code}", is_known=False)
    return RECORDS.get(int(code), unknown) if str(code).isdecimal() else unknown


def _kind(table: Table) -> Kind | None:
    is_databento = {"ts_event", "rtype"} <= set(table.fields)
    return record_kind(first_value(table, "rtype")) if is_databento else None


def _without_trades(kind: Kind) -> Layout:
    return Layout(
        recognises=lambda table: _kind(table) == kind,
        time="ts_recv" if kind.quotes else None,  # In sampled quotes, ts_event is the last trade's.
        no_trades=f"{kind.name} records",
        undefined=_UNDEFINED,
        price_unit=_PRICE_UNIT,
    )


def _is_unknown(table: Table) -> bool:
    kind = _kind(table)
    return kind is not None and not kind.is_known and "action" not in table.fields


def _is_tbbo(table: Table) -> bool:
    """Before DBN 4 it has the rtype of mbp-1, and shows by holding nothing but trades."""
    if (kind := _kind(table)) is None or not kind.quotes or "action" not in table.fields:
        return False
    actions = table.sample(table.fields.index("action")).to_pylist()
    return kind.name.startswith("t") or (len(actions) >= _TELLING_RUN and set(actions) == {"T"})


_RECORDS = Layout(
    recognises=lambda table: _kind(table) is not None,
    snapshot=Flag(column="flags", bit=32),
    undefined=_UNDEFINED,
    price_unit=_PRICE_UNIT,
)

VENDOR = Vendor(
    name="Databento",
    layouts=(
        *(_without_trades(kind) for kind in dict.fromkeys(RECORDS.values()) if not kind.trades),
        Layout(recognises=_is_unknown, no_trades="records of an unknown rtype"),
        replace(_RECORDS, recognises=_is_tbbo, quotes_precede=True),
        _RECORDS,
    ),
    record_kinds=("rtype", record_kind),
)
