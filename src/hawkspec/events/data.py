"""The one reading of the `data` argument."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias, cast

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Times
from hawkspec.events.realization import Events, borrowing

Data: TypeAlias = Events | Iterable[Events] | Times
_SEVERAL = (
    "wrap each realization in hawkspec.Events, or pass Events([first, second]) for the components "
    "of one"
)


def single(data: object) -> Events | None:
    """The realization, if the data is plainly one."""
    if isinstance(data, Events):
        return data
    return borrowing(data) if isinstance(data, np.ndarray) else None


def realizations(data: Data) -> Iterator[Events]:
    """An `Events`, a bare array or an iterable of `Events`, as a lazy stream."""
    if day := single(data):
        yield day
    elif isinstance(data, str | os.PathLike):
        raise InputError(f"data is the path {str(data)!r}; pass hawkspec.read(path) instead")
    elif isinstance(data, Mapping) and any(isinstance(day, Events) for day in data.values()):
        raise InputError("data is a dict of Events; pass its .values()")
    elif hasattr(data, "__array__") or isinstance(data, Mapping):
        yield borrowing(cast(Times, data))
    elif isinstance(data, Iterable):
        yield from _from_iterable(iter(data))
    else:
        raise InputError(f"data is {data!r:.60}; give Events, an array, or an iterable of Events")


def _from_iterable(items: Iterator[Any]) -> Iterator[Events]:
    for index, item in enumerate(items):
        if isinstance(item, Events):
            yield item
            del item  # Let go of one realization before the next is made.
        elif hasattr(item, "lags"):
            raise InputError(
                f"data[{index}] is a result, not Events; pool covariances with sum(...)"
            )
        elif index == 0 and not hasattr(item, "__len__"):
            yield borrowing(list(itertools.chain([item], items)))
        else:
            raise InputError(f"data[{index}] is a {type(item).__name__}, not Events; {_SEVERAL}")
