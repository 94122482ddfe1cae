"""What vendors' files mean. To add a vendor, add a module here that defines `VENDOR`.

They are imported with the package, so they must not import pyarrow.
"""

import importlib
import pkgutil

from hawkspec.reading.formats.table import Table
from hawkspec.reading.vendors._interface import Layout, Vendor

VENDORS: list[Vendor] = [
    importlib.import_module(f"{__name__}.{name}").VENDOR
    for name in sorted(module.name for module in pkgutil.iter_modules(__path__))
    if not name.startswith("_")
]
LAYOUTS = [(vendor, layout) for vendor in VENDORS for layout in vendor.layouts]
RECORD_KINDS = dict(vendor.record_kinds for vendor in VENDORS if vendor.record_kinds)
VOIDS = [void for vendor in VENDORS for void in vendor.voids]


def recognise(table: Table) -> tuple[Vendor, Layout]:
    """The first layout that fits the table, or else one that declares nothing."""
    fields = set(table.fields)
    for vendor, layout in LAYOUTS:
        if fields.issuperset(layout.fields) and layout.recognises(table):
            return vendor, layout
    return Vendor("unknown"), Layout()
