"""B3's tick files, which close with a record that starts with RT and counts their rows."""

from hawkspec.reading.vendors._interface import Trailer, Vendor

VENDOR = Vendor("B3", trailers=(Trailer("RT", in_place_of=lambda cell: cell[:1].isdigit()),))
