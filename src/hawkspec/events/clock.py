"""The resolution of timestamps, and their bins."""

import bisect
import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

from hawkspec._native.counting import stamps as native
from hawkspec._support.types import Array

FEWEST_STAMPS = 16
# Floats that were once epoch seconds keep that rounding error when the origin is subtracted.
_EPOCH_ROUNDING = 2.0**-21


class Clock(NamedTuple):
    """`tick` is 0 where no resolution shows. Both fields are in the stamps' unit."""

    tick: float = 0.0
    slack: float = 0.0  # How far float stamps stray from the ticks, beyond their own rounding.


def detect_clock(arrays: Sequence[Array], per_second: int) -> Clock:
    filled = [array for array in arrays if len(array)]
    if sum(map(len, filled)) < FEWEST_STAMPS:
        return Clock()
    reference = filled[0][0].item()
    if isinstance(reference, int):
        return Clock(math.gcd(*(native.integer_clock(array, reference) for array in filled)))
    largest = max(max(abs(array[0]), abs(array[-1])) for array in filled)
    span = max(array[-1] for array in filled) - min(array[0] for array in filled)
    rounding = math.ulp(largest) + 2 * math.ulp(span)
    for spacing in (1.0, 1e-3, 1e-6, 1e-9):
        if spacing < 3 * rounding or spacing > span:
            continue
        slack = max(rounding, min(_EPOCH_ROUNDING * per_second, spacing / 1000))
        ticks, misses = zip(
            *(native.float_clock(array, reference, spacing, slack) for array in filled), strict=True
        )
        if min(ticks) >= 0:
            return Clock(math.gcd(*ticks) * spacing, 2 * slack if max(misses) > rounding else 0.0)
    return Clock()


def elapsed_seconds(start: float, end: float, per_second: int, slack: float = 0.0) -> float:
    """``end - start``, rid of float noise where that leaves a round decimal."""
    length = end - start
    if isinstance(length, float) and length > 0:
        rounding = max(math.ulp(max(abs(start), abs(end))), slack)
        tidy = round(length, -math.ceil(math.log10(4 * rounding)))
        length = tidy if tidy > 0 and abs(tidy - length) <= rounding else length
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
        self._scale = (1 + 2.0**-50) / self.step
        rounding = 2.0**-52 * abs(origin) if isinstance(origin, float) else 0.0
        self._nudge = min((rounding + slack) / self.step, 0.5)

    def fill(self, stamps: Array, bins: Array) -> None:
        if self._whole_step:
            native.bin_exactly(stamps, int(self.origin), self._whole_step, bins)
        else:
            native.bin_scaled(stamps, self.origin, self._scale, self._nudge, bins)
        if self._shift:
            bins >>= self._shift
        if self._skipped:
            bins -= self._skipped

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
