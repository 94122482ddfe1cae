"""NYSE's Daily TAQ, and the vendors who pass on its codes: WRDS, Polygon and Alpaca."""

from hawkspec.reading.vendors._interface import Trailer, Vendor, Void

_CANCELLED, _OFFICIAL = "cancelled trades and corrections", "official prices"
# 7 and 8 mark a trade that was busted, and 10 to 12 the later record of a bust or a correction.
_CORRECTIONS = "0?[78]|1[012]"
# M and Q restate the closing and the opening price.
_CONDITIONS = "[^,]{0,3}[mq][^,]{0,3}"

VENDOR = Vendor(
    "NYSE TAQ",
    trailers=(Trailer("END", in_place_of=str.isdigit),),
    voids=(
        # What the rows are; the column that tells; its values; the columns that must be beside it.
        Void(_CANCELLED, ("Trade Correction Indicator", "TR_CORR"), _CORRECTIONS),
        Void(_CANCELLED, ("CORR",), _CORRECTIONS, ("COND",)),
        Void(_CANCELLED, ("correction",), _CORRECTIONS, ("price", "size")),
        Void(_CANCELLED, ("u",), "canceled|incorrect", ("t", "p", "s")),
        Void(_OFFICIAL, ("Sale Condition", "TR_SCOND"), _CONDITIONS),
        Void(_OFFICIAL, ("COND",), _CONDITIONS, ("CORR",)),
        Void(_OFFICIAL, ("c",), "(.*,)?[mq](,.*)?", ("t", "p", "s", "i")),
    ),
)
