"""An even sample of each class's marks, the same however the events were cut into pieces."""

from collections.abc import Sequence

import numpy as np

from hawkspec._support.types import Array, Floats, Ints
from hawkspec.events.classes import Edges, Sorting

KEPT = 64


class Splitter:
    """Splits components by the class of their marks, and keeps every 2**n-th mark of each."""

    def __init__(self, d: int, edges: Edges) -> None:
        self._edges, count = edges, d * (len(edges) + 1)
        self._kept: list[Floats] = [np.empty(0)] * count
        self._seen: Ints = np.zeros(count, np.int64)
        self._strides: Ints = np.ones(count, np.int64)

    def __call__(self, arrays: Sequence[Array], marks: Sequence[Floats]) -> list[Array]:
        split: list[Array] = []
        for stamps, own in zip(arrays, marks, strict=True):
            sorting = Sorting(own, self._edges)
            for part, values in zip(sorting.split(stamps), sorting.split(own), strict=True):
                self._see(len(split), values)
                split.append(part)
        return split

    def _see(self, n: int, marks: Floats) -> None:
        seen, stride, kept = int(self._seen[n]), int(self._strides[n]), self._kept[n]
        while seen + len(marks) > KEPT * stride:
            stride, kept = 2 * stride, kept[::2]
        self._kept[n] = np.append(kept, marks[-seen % stride :: stride])
        self._seen[n], self._strides[n] = seen + len(marks), stride

    def sample(self) -> Floats:
        """``[split component, KEPT]``, filled up with NaN."""
        table = np.full((len(self._kept), KEPT), np.nan)
        for row, kept in zip(table, self._kept, strict=True):
            row[: len(kept)] = kept
        return table
