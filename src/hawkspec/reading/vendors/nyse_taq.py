"""NYSE's Daily TAQ, and the vendors who pass on its codes: WRDS, Polygon and Alpaca."""

from functools import partial

from hawkspec.reading.vendors._interface import Trailer, Vendor, Void

# 7 and 8 mark a trade that was busted, and 10 to 12 the later record of a bust or a correction.
_cancelled = partial(Void, what="cancelled trades and corrections", values="0?[78]|1[012]")
# M and Q restate the closing and the opening price.
_official = partial(Void, what="official prices", values="[^,]{0,3}[mq][^,]{0,3}")
_ALPACA = "t", "p", "s", "i"

VENDOR = Vendor(
    name="NYSE TAQ",
    trailers=(Trailer(first_cell="END", in_place_of=str.isdigit),),
    voids=(
        _cancelled(names=("Trade Correction Indicator", "TR_CORR")),
        _cancelled(names=("CORR",), beside=("COND",)),
        _cancelled(names=("correction",), beside=("price", "size")),
        _cancelled(names=("u",), values="canceled|incorrect", beside=_ALPACA[:3]),
        _official(names=("Sale Condition", "TR_SCOND")),
        _official(names=("COND",), beside=("CORR",)),
        _official(names=("c",), values="(.*,)?[mq](,.*)?", beside=_ALPACA),
    ),
)
