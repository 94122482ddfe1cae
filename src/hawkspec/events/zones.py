"""Whether datetimes have a zone. Those with one become UTC, and cannot be compared with others."""

from datetime import datetime
from typing import Any

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array


def zones_in(column: Any, array: Array) -> set[bool]:
    """Of datetimes, given also as `array`: True if some have a zone, and False if some lack it."""
    if not len(array):
        return set()
    kind = getattr(column, "dtype", None) or getattr(column, "type", None)  # The second is Arrow's.
    kind = getattr(kind, "pyarrow_dtype", kind)
    if kind is None or getattr(kind, "kind", "") == "O":
        return {isinstance(item, datetime) and item.tzinfo is not None for item in column}
    return {(getattr(kind, "tz", None) or getattr(kind, "time_zone", None)) is not None}


def require_zones_alike(what: str, zoned: bool | None, others: str, theirs: bool | None) -> None:
    """Refuse them if only one has a zone. None stands for unknown."""
    if zoned is None or theirs is None or zoned == theirs:
        return
    has, lacks = (what, others) if zoned else (others, what)
    raise InputError(
        f"there is a time zone in {has} but none in {lacks}; give both a zone, or neither (a "
        "datetime64 has none)"
    )
