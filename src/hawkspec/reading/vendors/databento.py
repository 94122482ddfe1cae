"""Databento's records, as DBN or in the tables made from it."""

from hawkspec.reading.formats.table import Table
from hawkspec.reading.vendors._interface import Layout, Vendor, first_value

_SAMPLED = ("192", "193", "195", "196")  # The record types of cbbo and bbo, by second and minute.


def _is_databento(table: Table) -> bool:
    return {"ts_event", "rtype"} <= set(table.names)


_SAMPLED_QUOTES = Layout(
    recognises=lambda t: (
        _is_databento(t) and "ts_recv" in t.names and first_value(t, "rtype") in _SAMPLED
    ),
    time="ts_recv",  # Their ts_event is the time of the last trade.
    no_trades="quotes sampled once a second or minute",
)

VENDOR = Vendor(
    name="Databento",
    layouts=(_SAMPLED_QUOTES, Layout(recognises=_is_databento, sideless=("n",))),
)
