"""NYSE's Daily TAQ, whose files close with a row that has END in place of the time."""

from hawkspec.reading.vendors._interface import Trailer, Vendor

VENDOR = Vendor(name="NYSE TAQ", trailers=(Trailer(first_cell="END", in_place_of=str.isdigit),))
