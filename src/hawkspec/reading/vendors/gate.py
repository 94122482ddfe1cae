"""Gate's trades. The message around them has the time at which it was sent."""

from hawkspec.reading.vendors._interface import Layout, Vendor

VENDOR = Vendor("Gate", layouts=(Layout(fields=("create_time_ms",), time="create_time_ms"),))
