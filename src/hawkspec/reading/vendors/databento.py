"""Databento's records, as DBN, as JSON or in the tables made from them."""

from functools import lru_cache

from hawkspec.reading.formats.table import Table
from hawkspec.reading.kinds import CONTROL, Kind
from hawkspec.reading.vendors._interface import Flag, Layout, Vendor

# By rtype: the name of the schema, its ranks as a source of trades and of quotes, and whether each
# record is an event of the market.
_RECORDS = {
    0: Kind("trades", 7, 0, True),
    1: Kind("mbp-1", 6, 7, True),
    177: Kind("cmbp-1", 5, 6, True),
    10: Kind("mbp-10", 4, 5, True),
    160: Kind("mbo", 3, 0, True),
    197: Kind("tbbo", 2, 1, True),
    194: Kind("tcbbo", 1, 1, True),
    195: Kind("bbo-1s", 0, 4),
    192: Kind("cbbo-1s", 0, 3),
    196: Kind("bbo-1m", 0, 2),
    193: Kind("cbbo-1m", 0, 1),
    32: Kind("ohlcv-1s"),
    33: Kind("ohlcv-1m"),
    34: Kind("ohlcv-1h"),
    35: Kind("ohlcv-1d"),
    36: Kind("ohlcv-eod"),
    18: Kind("status"),
    19: Kind("definition"),
    20: Kind("imbalance"),
    24: Kind("statistics"),
    21: CONTROL,  # Errors.
    22: CONTROL,  # Symbol mappings.
    23: CONTROL,  # Heartbeats.
}
# Rows. A feed of the book follows each trade with a change to the book, so it has no run of trades
# as long as this. The length is a choice: a larger one would not tell short files.
_TELLING_RUN = 20


@lru_cache
def record_kind(code: str | int) -> Kind:
    unknown = Kind(f"rtype {code}", is_known=False)
    return _RECORDS.get(int(code), unknown) if str(code).isdecimal() else unknown


def _kind(table: Table) -> Kind:
    codes = table.first_values("rtype", 1)
    return record_kind(str(codes[0]) if codes else "")


def _is_tbbo(table: Table) -> bool:
    """Before DBN 4 it has the rtype of mbp-1, and shows by holding nothing but trades."""
    if not (kind := _kind(table)).quotes:
        return False
    actions = table.first_values("action")
    return kind.name.startswith("t") or (len(actions) >= _TELLING_RUN and set(actions) == {"T"})


_FIELDS = "ts_event", "rtype"
# The largest int64 stands for no price, and the largest uint32 for no size.
_PRICED = Layout(fields=_FIELDS, undefined=(2**63 - 1, 2**32 - 1), price_unit=10**9)
_EVENTS = _PRICED._replace(snapshot=Flag("flags", bit=32))


def _without_trades(kind: Kind) -> Layout:
    return _PRICED._replace(
        recognises=lambda table: _kind(table) == kind,
        time="ts_recv" if kind.quotes else None,  # In sampled quotes, ts_event is the last trade's.
        no_trades=f"{kind.name} records",
    )


VENDOR = Vendor(
    "Databento",
    layouts=(
        *(_without_trades(kind) for kind in _RECORDS.values() if not kind.trades),
        Layout(
            fields=_FIELDS,
            recognises=lambda table: not _kind(table).is_known and "action" not in table.fields,
            no_trades="records of an unknown rtype",
        ),
        _EVENTS._replace(fields=(*_FIELDS, "action"), recognises=_is_tbbo, quotes_precede=True),
        _EVENTS,
    ),
    record_kinds=("rtype", record_kind),
)
