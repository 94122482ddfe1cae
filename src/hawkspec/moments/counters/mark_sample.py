"""An even sample of each class's marks, the same however the events were cut into pieces."""

import numpy as np

from hawkspec._native.counting.mark_classes import sample_classes
from hawkspec._support.checks import read_only
from hawkspec._support.types import Floats
from hawkspec.events.classes import Sorting

KEPT = 64  # Marks a class: enough for its mean and its spread. Saved files depend on it.


class MarkSample:
    """Every 2**n-th mark of each class of one component, in rows that are filled up with NaN."""

    def __init__(self, classes: int) -> None:
        self.kept = np.full((classes, KEPT), np.nan)
        self._seen, self._strides = np.zeros(classes, np.int64), np.ones(classes, np.int64)

    def see(self, marks: Floats, sorting: Sorting) -> None:
        seen, strides = self._seen, self._strides
        self._seen = seen + sorting.sizes
        for m, total in enumerate(self._seen.tolist()):
            if total > (room := KEPT * strides.item(m)):
                factor = 1 << ((total - 1) // room).bit_length()
                fewer = self.kept[m, ::factor].copy()
                self.kept[m], strides[m] = np.nan, strides[m] * factor
                self.kept[m, : len(fewer)] = fewer
        waits, places = -seen % strides, -(-seen // strides)
        sample_classes(read_only(marks), sorting.classes, waits, strides, places, self.kept)
