"""BitMEX, whose indices print among its trades with a size of 0."""

from hawkspec.reading.vendors._interface import Vendor, Void

VENDOR = Vendor(
    "BitMEX",
    voids=tuple(
        Void("index prints", ("size",), "0", beside=(field,))
        for field in ("tickDirection", "trdMatchID")
    ),
)
