"""An update of a live loop as Python numbers, which are far quicker to check than arrays."""

from collections.abc import Mapping

import numpy as np

_MOST = 8  # Events of one component. Beyond a few, arrays are checked faster than numbers.
_PLAIN = (float, int)


def _numbers(column: object) -> list[float] | None:
    if isinstance(column, np.ndarray | np.generic):
        if column.size > _MOST or column.dtype.char not in "dlq" or np.ma.isMaskedArray(column):
            return None
        column = column.tolist()
    if type(column) in _PLAIN:
        return [column]  # type: ignore[list-item]
    if not isinstance(column, list | tuple) or len(column) > _MOST:
        return None
    found = [value.item() if type(value) in (np.float64, np.int64) else value for value in column]
    for value in found:
        if type(value) not in _PLAIN:
            return None
    return found


def few_events(times: object, places: Mapping[str, int]) -> list[tuple[float, int]] | None:
    """Pairs of time and component, in order. None for whatever needs the general checks."""
    if type(times) is float and len(places) == 1:
        return [(times, 0)]
    if type(times) is np.ndarray and times.size > _MOST:
        return None
    if type(times) is dict:
        columns = [(places.get(name, -1), column) for name, column in times.items()]
    elif len(places) == 1:
        columns = [(0, times)]
    elif type(times) is list and len(times) == len(places) and hasattr(times[0], "__len__"):
        columns = list(enumerate(times))
    else:
        return None
    found = []
    for component, column in columns:
        if component < 0 or (values := _numbers(column)) is None:
            return None
        for value in values:
            found.append((value, component))
    found.sort()
    return found


def _column(times: object) -> object:
    return times if hasattr(times, "__len__") else [times]


def under_names(times: object, names: tuple[str, ...]) -> object:
    """Components that an update leaves out have no events in it."""
    if type(times) is np.ndarray and names == ("0",):
        return times
    if isinstance(times, Mapping):
        return dict.fromkeys(names, ()) | {str(name): _column(own) for name, own in times.items()}
    if names and isinstance(times, list | tuple):
        if not times:
            return dict.fromkeys(names, ())
        if len(times) == len(names) and np.ndim(times[0]):
            return dict(zip(names, times, strict=True))
    return {names[0]: _column(times)} if len(names) == 1 else _column(times)
