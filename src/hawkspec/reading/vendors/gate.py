"""Gate's trades. The message around them has the time at which it was sent."""

from hawkspec.reading.vendors._interface import Layout, Vendor

_TRADES = Layout(recognises=lambda table: "create_time_ms" in table.fields, time="create_time_ms")

VENDOR = Vendor(name="Gate", layouts=(_TRADES,))
