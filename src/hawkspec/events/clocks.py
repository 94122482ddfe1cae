"""The resolution of timestamps, and their bins."""

import bisect
import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

from hawkspec._native.counting import stamp_passes as native
from hawkspec._native.counting.stamp_passes import FEWEST_STAMPS as FEWEST_STAMPS
from hawkspec._support.types import Array


class Clock(NamedTuple):
    """`tick` is 0 where no resolution shows. Both fields are in the stamps' unit."""

    tick: float = 0.0
    slack: float = 0.0  # How far float stamps stray from the ticks, beyond their own rounding.


NO_CLOCK = Clock()


def detect_clock(arrays: Sequence[Array], per_second: int) -> Clock:
    filled = [array for array in arrays if len(array)]
    if sum(map(len, filled)) < FEWEST_STAMPS:
        return NO_CLOCK
    reference = filled[0].item(0)
    if isinstance(reference, int):
        return Clock(math.gcd(*(native.integer_clock(array, reference) for array in filled)))
    first, last = reference, filled[0].item(-1)
    for array in filled[1:]:
        first, last = min(first, array.item(0)), max(last, array.item(-1))
    spacing, tick, slack, n = 1.0, 0, 0.0, 0
    while n < len(filled):
        own, ticks, stray = native.float_clock(
            filled[n], reference, first, last, per_second, spacing
        )
        if not own:
            return NO_CLOCK
        if n and own < spacing:  # The earlier components must be on this finer grid too.
            tick, slack, n = 0, 0.0, 0
        else:
            tick, slack, n = math.gcd(tick, ticks), max(slack, stray), n + 1
        spacing = own
    return Clock(tick * spacing, slack)


def elapsed_seconds(start: float, end: float, per_second: int, slack: float = 0.0) -> float:
    """``end - start``, rid of float noise where that leaves a round decimal."""
    length = end - start
    if isinstance(length, float):
        length = native.tidy_length(start, end, slack)
    return length / per_second


class Binner:
    """Maps stamps to the integers ``floor((stamp - origin) / step)``.

    Integer stamps are divided exactly. A float stands for the decimal it was rounded from: one that
    falls short of a bin's edge by no more than its rounding error is on the edge.
    """

    _shift = 0

    def __init__(self, origin: float, step: float, per_second: int, slack: float = 0.0) -> None:
        self.origin = origin
        self._skipped = 0
        self.step = step * per_second
        whole = round(self.step)
        exact = isinstance(origin, int) and 0 < whole < 2**62 and abs(self.step / whole - 1) < 1e-14
        self._whole_step = whole if exact else 0
        rounded = origin if isinstance(origin, float) else 0.0
        self._scale, self._nudge = native.float_binning(rounded, self.step, slack)

    @property
    def binning(self) -> native.Binning:
        return self.origin, self._scale, self._nudge, self._whole_step, self._shift, self._skipped

    def fill(self, stamps: Array, bins: Array) -> None:
        native.fill_bins(stamps, self.binning, bins)

    def counting_from(self, first_bin: int) -> "Binner":
        """The same bins, numbered from `first_bin`."""
        shifted = copy.copy(self)
        shifted._skipped = first_bin
        return shifted

    def coarser(self, shift: int) -> "Binner":
        """Bins that join 2**shift of these."""
        joined = copy.copy(self) if shift else self
        joined._shift = self._shift + shift
        return joined

    def bin_of(self, stamp: float) -> int:
        """The bin of one Python number, by the same arithmetic as `fill`."""
        if self._whole_step:
            fine = int((stamp - self.origin) // self._whole_step)
        else:
            fine = int((stamp - self.origin) * self._scale + self._nudge)
        return (fine >> self._shift) - self._skipped

    def index_of(self, stamps: Array, first_bin: int) -> int:
        """The index of the first of the sorted stamps that lies in `first_bin` or later."""
        edge = self.origin + ((first_bin + self._skipped) << self._shift) * self.step
        if stamps.dtype.kind == "f" or abs(edge) < 2**62:  # A guess that only rounding can spoil.
            at = int(stamps.searchsorted(stamps.dtype.type(edge)))
            near = [
                self.bin_of(stamp) >= first_bin
                for stamp in stamps[max(at - 1, 0) : at + 1].tolist()
            ]
            if near == [False] * (at > 0) + [True] * (at < len(stamps)):
                return at
        return bisect.bisect_left(stamps, first_bin, key=lambda stamp: self.bin_of(stamp.item()))
