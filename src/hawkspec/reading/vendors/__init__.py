"""What vendors' files mean. To add a vendor, add a module here that defines `VENDOR`.

They are imported with the package, so they must not import pyarrow.
"""

import importlib
import pkgutil

from hawkspec.reading.formats.table import Table
from hawkspec.reading.vendors._interface import Layout, Vendor

VENDORS: tuple[Vendor, ...] = tuple(
    importlib.import_module(f"{__name__}.{name}").VENDOR
    for name in sorted(module.name for module in pkgutil.iter_modules(__path__))
    if not name.startswith("_")
)
RECORD_KINDS = dict(vendor.record_kinds for vendor in VENDORS if vendor.record_kinds)
VOIDS = tuple(void for vendor in VENDORS for void in vendor.voids)
_UNKNOWN = Vendor(name="unknown"), Layout(recognises=lambda table: True)


def recognise(table: Table) -> tuple[Vendor, Layout]:
    """The first layout that knows the table, or else one that declares nothing."""
    for vendor in VENDORS:
        for layout in vendor.layouts:
            if layout.recognises(table):
                return vendor, layout
    return _UNKNOWN
