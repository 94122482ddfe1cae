"""BitMEX, whose indices print among its trades with a size of 0."""

from hawkspec.reading.vendors._interface import Vendor, Void

VENDOR = Vendor(
    name="BitMEX",
    voids=tuple(
        Void(what="index prints", names=("size",), values="0", beside=(field,))
        for field in ("tickDirection", "trdMatchID")
    ),
)
