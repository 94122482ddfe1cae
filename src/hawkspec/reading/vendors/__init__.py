"""What vendors' files mean. To add a vendor, add a module here that defines `VENDOR`.

They are imported with the package, so they must not import pyarrow.
"""

import importlib
import pkgutil

from hawkspec.reading.formats.table import Table
from hawkspec.reading.vendors._interface import BookFile, Layout, Sides, Trades, Trailer, Vendor

VENDORS: tuple[Vendor, ...] = tuple(
    importlib.import_module(f"{__name__}.{name}").VENDOR
    for name in sorted(module.name for module in pkgutil.iter_modules(__path__))
    if not name.startswith("_")
)
_UNKNOWN = Vendor(name="unknown"), Layout(recognises=lambda table: True)


def recognise(table: Table) -> tuple[Vendor, Layout]:
    """The first layout that knows the table, or else one that declares nothing."""
    known = ((vendor, layout) for vendor in VENDORS for layout in vendor.layouts)
    return next(
        ((vendor, layout) for vendor, layout in known if layout.recognises(table)), _UNKNOWN
    )
