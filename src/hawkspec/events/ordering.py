"""The events of all components as one sequence."""

from collections.abc import Callable, Iterator

import numpy as np

from hawkspec._support.types import Floats, Ints


def merged(times: tuple[Floats, ...]) -> tuple[Floats, Ints]:
    """All times in order, and the index of the array that each came from."""
    joined = np.concatenate(times)
    sources = np.repeat(np.arange(len(times)), [len(array) for array in times])
    order = np.argsort(joined, kind="stable")
    return joined[order], sources[order]


def batches(times: Floats, size: int | Callable[[], int]) -> Iterator[slice]:
    """Stretches of about `size` sorted times that split no group of equal ones."""
    lo = 0
    while lo < len(times):
        last = min(lo + (size() if callable(size) else size), len(times)) - 1
        hi = int(times.searchsorted(times[last], "right"))
        yield slice(lo, hi)
        lo = hi
