"""Checks on arguments."""

import math
import numbers
from collections.abc import Collection
from datetime import timedelta
from typing import TypeVar

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats

Option = TypeVar("Option", bound=str)


def number(value: object, name: str) -> float:
    """A finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if not isinstance(value, float | int | numbers.Real) or isinstance(
        value, bool | np.timedelta64
    ):
        raise InputError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}")
    return float(value)


def seconds(value: object, name: str, *, allow_zero: bool = False) -> float:
    """A positive length of time, given in seconds or as a timedelta."""
    if (type(value) is float or type(value) is int) and 0 < value < 1e300:
        return float(value)
    if isinstance(value, timedelta):
        value = value / timedelta(seconds=1)
    elif isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] in ("Y", "M", "generic"):
            raise InputError(f"{name} is {value!r}, which has no fixed length; give it in seconds")
        value = value / np.timedelta64(1, "s")
    length = number(value, name)
    if length < 0 or (length == 0 and not allow_zero):
        least = "zero or more" if allow_zero else "greater than zero"
        raise InputError(f"{name} must be {least} (in seconds), not {length:g}")
    return length


def whole_number(value: object, name: str, least: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def choice(value: object, name: str, options: Collection[Option]) -> Option:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value  # type: ignore[return-value]


def float_array(values: object, name: str) -> Floats:
    """Numbers, or timedeltas as seconds, without NaN."""
    try:
        array = np.asarray(values)
        if array.dtype == object and array.size and isinstance(array.flat[0], timedelta):
            array = array.astype("m8[ns]")
        if array.dtype.kind == "m":
            array = array / np.timedelta64(1, "s")
        if array.dtype.kind not in "fiuO":
            raise TypeError(f"found {array.dtype}")
        array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if np.isnan(array).any():
        raise InputError(f"{name} has NaN at index {int(np.isnan(array).argmax())}")
    return array


def read_only(array: Array) -> Array:
    """A view that cannot be written through; the array's own flags stay as they are."""
    view = array.view()
    view.setflags(write=False)
    return view
