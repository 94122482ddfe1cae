"""Where each entry of the pilot's kernel ends. A tail shows in sums of octaves, each too faint.

A false alarm far out costs variance in proportion to its lag. So the evidence asked of a tail grows
with the logarithm of how far it would stretch the support, and the expected cost stays finite.
"""

from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.estimation.tuning.pilot import Pilot

_ANYWHERE = 5.0  # Standard errors, for mass at any lag.
_NEXT = 2.5  # Standard errors, for mass just beyond what is seen.
_PRICE = 5.0  # Mass further out needs the root of _NEXT**2 + _PRICE * log(stretch).
_BEYOND_SEEN = 1.5  # Times the last lag with mass, since a tail goes on below the noise.
_BULK = 0.9  # Of the mass.
# Gamma delays from shape 1/4, Weibull's from 0.6 and Pareto's from index 3 have 99% of their mass
# within so many times the lag that holds the bulk.
_BEYOND_BULK = 3.3
_SPARE = 4.0  # For an entry that is shorter than the grid anyway.
_LONG_MEMORY = 64  # Median lags. Mass beyond them is long memory, and more of it is then likely,
_ONWARD = 3.0  # so it needs only so many standard errors.
# Median lags. An exponential has 1e-5 of its mass left there, so only other tails reach so far.
COMPACT = 16
_MATERIAL_MASS = 0.01  # Still to come, for such a tail to count as falling slowly.
_BEYOND_A_SLOW_FALL = 3  # Times its usual support. That is about the two octaves that were judged.


class Extent(NamedTuple):
    seen: float  # The last lag with mass.
    support: float
    falls_slowly: bool  # Whether material mass is to come, below the noise.
    has_long_memory: bool


class Supports(NamedTuple):
    lags: Floats  # [i, j]
    seen: float  # The last lag at which any mass shows.
    falls_slowly: bool
    has_long_memory: bool = False


class _Series(NamedTuple):
    """Of one entry, or of a weighted sum."""

    cells: Floats  # Their masses.
    masses: Floats  # [octave]
    noise: Floats
    influences: Floats  # [block, octave]

    def scores(self) -> Floats:
        """``[first, last]``: the mean mass of those octaves over its error; 0 if they are none."""
        begun = np.tri(len(self.noise)).T
        # The best for a power law, whose octaves are alike, and for a flat stretch.
        weights = np.array([begun * self.noise**-2, begun])
        together = np.square(np.cumsum(self.influences[:, None, None] * weights, axis=3))
        variance = np.maximum(np.cumsum(np.square(weights * self.noise), axis=2), together.sum(0))
        masses = np.abs(np.cumsum(self.masses * weights, axis=2))
        return (masses / np.sqrt(np.where(begun, variance, 1.0))).max(axis=0)

    def quantiles(self, pilot: Pilot, stop: int) -> Floats:
        """The lags that hold half, the bulk and all of the mass in so many octaves."""
        edges = pilot.edges[: pilot.octaves.bounds[stop] + 1]
        running = np.maximum.accumulate(np.abs(np.append(0, self.cells).cumsum()[: len(edges)]))
        return np.append(np.interp(running[-1] * np.array([0.5, _BULK]), running, edges), edges[-1])

    def octaves_seen(self, pilot: Pilot, stop: int) -> int:
        """How many it takes to hold the mass that shows. Up to `stop`, some is known to."""
        runs, edges = self.scores(), pilot.octaves.edges
        if not (stop or runs.max() > _ANYWHERE):
            return 0
        stop = max(stop, int((runs.max(axis=0) >= _BULK * runs.max()).argmax()) + 1)
        while stop < len(runs):
            later, stretch = runs[stop:, stop:].max(axis=0), edges[stop + 1 :] / edges[stop]
            shown = later > np.minimum(np.sqrt(_NEXT**2 + _PRICE * np.log(stretch)), _ANYWHERE)
            if not shown.any() and (shown := later > _ONWARD).any():
                shown &= edges[stop] > _LONG_MEMORY * self.quantiles(pilot, stop)[0]
            if not shown.any():
                break
            stop += int(shown.argmax()) + 1
        return stop

    def mass_to_come(self, stop: int, has_long_memory: bool) -> float:
        """Two octaves past those seen, if the masses go on falling as they have; else 0."""
        masses = self.masses[max(stop - 4, 0) : stop]
        if len(masses) < 4 or min(last := masses[2:].sum(), before := masses[:2].sum()) <= 0:
            return 0.0
        ratio = min(last / before, 0.8)
        after = slice(stop, stop + 2)
        most = self.masses[after].sum() + np.linalg.norm(self.noise[after])
        if stop + 2 <= len(self.masses) and most < last * ratio and not has_long_memory:
            return 0.0
        return float(last * ratio**2 / (1 - ratio))

    def extent(self, pilot: Pilot, stop: int = 0) -> Extent:
        if not (stop := self.octaves_seen(pilot, stop)):
            return Extent(0.0, 0.0, False, False)
        median, _, seen = self.quantiles(pilot, stop).tolist()
        # A faint kernel's next octave may hold much of its mass without standing out.
        bulk = self.quantiles(pilot, min(stop + 1, len(self.masses)))[1]
        is_long = seen > _LONG_MEMORY * median
        slowly = seen > COMPACT * median and self.mass_to_come(stop, is_long) > _MATERIAL_MASS
        support = max(
            _BEYOND_SEEN * seen * (_BEYOND_A_SLOW_FALL if slowly else 1), _BEYOND_BULK * bulk
        )
        return Extent(seen, support, slowly, is_long)


def _offspring(pilot: Pilot) -> _Series:
    """Of any event, whatever their component."""
    shares, widths = pilot.rates / pilot.rates.sum(), np.diff(pilot.edges)
    noise = np.sqrt(np.square(pilot.noise).sum(axis=1) @ shares**2)
    cells, masses = pilot.kernel.sum(axis=1) @ shares * widths, pilot.masses.sum(axis=1) @ shares
    return _Series(cells, masses, noise, pilot.influences.sum(axis=2) @ shares)


def _is_missed(pilot: Pilot, lags: Floats, together: Extent) -> bool:
    """Whether tails that are too faint in each entry show in their sum."""
    edges, shares = pilot.octaves.edges, pilot.rates / pilot.rates.sum()
    beyond = (edges[1:, None, None] > lags) & (edges[1:, None, None] <= together.support)
    weights = beyond * shares / pilot.noise.mean(axis=(1, 2), keepdims=True) ** 2
    noise = np.linalg.norm(weights * pilot.noise)
    return bool(abs((weights * pilot.masses).sum()) > _ONWARD * noise)


def find_supports(pilot: Pilot) -> Supports | None:
    """None if nothing stands out.

    An entry with no visible mass gets the lower quartile of the other entries' supports.
    """
    d, widths = len(pilot.rates), np.diff(pilot.edges)
    together = _offspring(pilot).extent(pilot)
    lags, is_long, extents = np.zeros((d, d)), np.zeros((d, d), bool), [together]
    for i, j in np.argwhere(pilot.real.any(axis=0) & (d > 1)):
        own = pilot.masses[:, i, j], pilot.noise[:, i, j], pilot.influences[:, :, i, j]
        series = _Series(pilot.kernel[:, i, j] * widths, *own)
        extents.append(series.extent(pilot, int(pilot.real[:, i, j].argmax()) + 1))
        lags[i, j], is_long[i, j] = extents[-1].support, extents[-1].has_long_memory
    if not (seen := max(extent.seen for extent in extents)):
        return None
    longest = lags.max() or together.support
    lags[is_long] = longest
    usual = np.quantile(lags[lags > 0], 0.25) if lags.any() else longest
    lags = np.where(lags > 0, np.minimum(_SPARE * lags, longest), usual)
    # With long memory all round, the sources are alike at long lags, and their noise cancels only
    # if all are kept.
    if is_long.sum() >= d or _is_missed(pilot, lags, together):
        lags = lags.clip(max(together.support, longest * (is_long.sum() >= d)))
    # Entries of unlike time scales add up to what looks like a slow fall.
    slowly = not extents[1:] or any(own.falls_slowly or own.has_long_memory for own in extents[1:])
    return Supports(lags, seen, together.falls_slowly and slowly, together.has_long_memory)
