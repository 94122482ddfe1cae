"""Evidence that the kernel outlasts its lags, or that a drifting baseline passes for it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.moments.drift import drift_line
from hawkspec.moments.measured import Measured

_LIVE_TAIL, _TAIL_SIGMAS = 0.02, 5.0
_UNABSORBED = 1 / 3  # Of a tail, at the least. The last lags take up the rest.
_SLOWEST_FALL = 0.8  # From one stretch of lags to the next. It bounds an extrapolation.
_SIGMAS = 4.0
_DRIFT_COST = 50  # The norm's variance grows by about this times (max_lag / drift)^2.
_MATERIAL_SHIFT, _MATERIAL_MASS = 0.01, 0.05
_SLOW_GAPS, _SLOW_SECONDS, _SLOW_SHARE = 10, 10.0, 1 / 100
_FADED, _MATERIAL_REMOVAL = 0.6, 0.03
_CELL_IN_LAGS, _FEWEST_CELLS = 8, 16


class Offspring(NamedTuple):
    """The mean number of an event's children up to each edge, whatever their component."""

    edges: Sequence[float]
    running: Sequence[float]
    duration: float  # Less, by what measuring a drift costs.

    def up_to(self, lag: float) -> float:
        edges, running, _ = self
        if (n := bisect_right(edges, lag)) == len(edges):
            return running[-1]
        share = (lag - edges[n - 1]) / (edges[n] - edges[n - 1])
        return running[n - 1] + share * (running[n] - running[n - 1])

    def between(self, lo: float, hi: float) -> float:
        return self.up_to(hi) - self.up_to(lo)

    def noise(self, lo: float, hi: float) -> float:
        """Of `between`. Excitation that is far shorter than the range makes it quieter."""
        calm = min(max(1 - self.up_to((hi - lo) / 10), 0.1), 1)
        return calm * ((hi - lo) / self.duration) ** 0.5


def offspring(covariance: Measured, edges: Floats, kernel: Floats) -> Offspring:
    rates, running = covariance.rates, np.zeros(len(edges))
    children = kernel[:, 0, 0] if len(rates) == 1 else (kernel @ rates).sum(axis=1) / rates.sum()
    np.add.accumulate(children * (edges[1:] - edges[:-1]), out=running[1:])
    cost = 1 + _DRIFT_COST * (edges.item(-1) / (covariance.grid.drift or np.inf)) ** 2
    # Their buffers give Python floats, whose arithmetic is many times faster than NumPy's.
    views: tuple[Any, Any] = edges.data, running.data
    return Offspring(*views, covariance.duration / cost)


class Swings(NamedTuple):
    """What the rate's swings show, on cells far longer than the kernel."""

    absorbed: float = 0.0  # How far they raise the ratio.
    missing: float = 0.0  # The ratio that would explain their variance, less the estimate's,
    noise: float = math.inf  # and its standard error.


def _to_come(*masses: float) -> float:
    """After these, on stretches of lags that follow each other, if they go on falling fastest."""
    falls = (later / earlier for earlier, later in pairwise(masses) if earlier > 0 < later)
    fall = min([_SLOWEST_FALL, *falls])
    return masses[-1] * fall / (1 - fall)


def tail_mass(children: Offspring, swings: Swings) -> float:
    """Roughly what lies beyond the last lag; 0 unless the kernel clearly goes on."""
    edges, between, masses = children.edges, children.between, []
    end, first = edges[-1], bisect_left(edges, edges[-1] * 2 / 3)
    # The last third of the lags, less the final cell, which absorbs all that lies beyond it.
    last = edges[-2] if first < len(edges) - 2 else end
    length = last - (edges[first] if first < len(edges) - 2 else end * 2 / 3)
    if between(last - length, last) > _TAIL_SIGMAS * (length / children.duration) ** 0.5:
        ends = (max(last - n * length, 0.0) for n in range(3, -1, -1))
        masses.append(_to_come(*(between(*stretch) for stretch in pairwise(ends))))
    # Or a fainter one, that falls slowly over the last two octaves.
    late = between(end / 4, end)
    if (
        len(edges) > _FEWEST_CELLS
        and late > max(_LIVE_TAIL, _SIGMAS * children.noise(end / 4, end))
        and late > between(end / 16, end / 4) / 2
        and between(end / 2, end) > late / 3
        and between(0.75 * end, end) > late / 10
    ):
        masses.append(late)
    if swings.missing > max(_LIVE_TAIL, _SIGMAS * swings.noise):
        if masses or between(end / 2, end) > _SIGMAS * children.noise(end / 2, end):
            masses.append(swings.missing)
    elif swings.missing < 2 * swings.noise:  # A kernel may also end abruptly at the last lag.
        masses = [x for x in masses if x * _UNABSORBED < swings.missing + 2 * swings.noise]
    return max((mass for mass in masses if mass > _LIVE_TAIL / 2), default=0.0)


class Drift(NamedTuple):
    share: float  # Roughly how much of the branching ratio it may be.
    scale: float  # The time over which the rate stays correlated.
    slow: float  # The lag from which the two look the same.
    is_flat: bool  # Whether the mass of an octave rises again there, as no decaying kernel's does.


def _autocovariance(days: list[Floats], lag: int) -> float:
    total, pairs = 0.0, 0
    for day in days:
        if len(day) > lag:
            total, pairs = (
                total + float(day[lag:].dot(day[: len(day) - lag])),
                pairs + len(day) - lag,
            )
    return total / max(pairs, 1)


def _time_scale(days: list[Floats], cell: float) -> float:
    first = _autocovariance(days, 1)
    if (correlation := first / (_autocovariance(days, 0) or 1.0)) < 0.3:
        return 2 * max(correlation, 0.05) * cell  # The cells are longer than it is.
    lag, longest = 2, max(map(len, days))
    while lag < longest / 2 and _autocovariance(days, lag) > first / np.e:
        lag += -(-lag // 3)
    return (lag - 1) * cell


def swings_of(covariance: Measured, norms: Floats, days: list[Floats], cell: float) -> Swings:
    grid, rates = covariance.grid, covariance.rates
    group = math.ceil(_CELL_IN_LAGS * grid.max_lag / cell)
    if group > 1:
        days = [
            np.add.reduceat(
                day[: len(day) // group * group], np.arange(0, len(day) - group + 1, group)
            )
            for day in days
        ]
    if (cells := sum(map(len, days)) - len(days)) < _FEWEST_CELLS:
        return Swings()
    cell *= group
    variance, first = _autocovariance(days, 0) / cell**2, _autocovariance(days, 1) / cell**2
    level, missing, noise = 0.0, 0.0, math.inf
    if first > _SIGMAS * variance / cells**0.5:
        second = _autocovariance(days, 2) / cell**2
        level = first * min(first / max(second, first / 2), 2)  # Back to lag 0.
    slack = 1 - sum(norms.dot(rates).tolist()) / (total := sum(rates.tolist()))
    if slack > 0.05:  # Swings faster than a cell still add to its variance.
        expected = total / (cell * slack**2)
        if len(rates) > 1:
            response = np.linalg.lstsq(np.eye(len(rates)) - norms.T, np.ones(len(rates)))[0]
            expected = float(response**2 @ rates) / cell
        if variance > expected * (1.5 + _SIGMAS * (2 / cells) ** 0.5):
            level = max(level, variance - expected)
        if variance:
            missing, noise = slack * (1 - (expected / variance) ** 0.5), slack * (2 * cells) ** -0.5
    if not level:
        return Swings(0.0, missing, noise)
    within = 2 * np.diff(grid.edges) @ covariance.values.sum(axis=(1, 2)) / grid.step
    own = max(within - 2 * grid.max_lag * level, total)
    return Swings(min(max(slack, 0.0) * grid.max_lag * level / own, 1 - slack), missing, noise)


def slow_lag(gap: float, duration: float) -> float:
    """From here on a lag spans many events, and is long enough for a market to change."""
    return max(_SLOW_GAPS * gap, min(_SLOW_SECONDS, _SLOW_SHARE * duration))


def _rises_again(children: Offspring, slow: float) -> bool:
    """Whether two octaves near or past `slow` hold twice the mass of some two before them."""
    lags = slow / 64 * 2.0 ** np.arange(max(math.log2(16 * children.edges[-1] / slow), 0))
    masses = np.array([children.between(lag, 4 * lag) for lag in lags])
    noise = np.array([children.noise(lag, 4 * lag) for lag in lags])
    rises = masses - 2 * np.minimum.accumulate(masses).clip(0)
    return bool(((rises > np.maximum(_SIGMAS * noise, _LIVE_TAIL)) & (4 * lags > slow)).any())


def suspected_drift(
    covariance: Measured, children: Offspring, swings: Swings, days: list[Floats], cell: float
) -> Drift | None:
    """`days` has each realization's unexplained counts on cells."""
    end = float(children.edges[-1])
    slow = slow_lag(1 / sum(covariance.rates.tolist()), covariance.duration)
    slow = max(slow, 1.5 * covariance.bar)  # The fastest kernel spills over into the next bin.
    mass = 0.0
    if slow < end:  # A periodic drift turns negative further out, so the highest point counts.
        first = bisect_right(children.edges, slow)
        peak = children.edges[first + int(np.argmax(children.running[first:]))]
        mass = children.between(slow, peak)
        mass *= mass > max(_MATERIAL_MASS, _SIGMAS * children.noise(slow, peak))
    if (share := max(min(mass, 1.0), swings.absorbed)) <= _MATERIAL_SHIFT:
        return None
    return Drift(share, max(_time_scale(days, cell), slow), slow, _rises_again(children, slow))


def removed_a_fast_swing(factored: Measured, children: Offspring) -> bool:
    """Whether what was taken for drift matters, and mostly fades within the drift's own time."""
    grid, end = factored.grid, float(children.edges[-1])
    assert factored.slow
    level, slope = (part.sum() for part in drift_line(grid, factored.slow.values))
    if slope * grid.slow.max_lag <= _FADED * level:
        return False
    own = 2 * np.diff(grid.edges) @ factored.values.sum(axis=(1, 2)) / grid.step
    share = end * level / max(own + end * level, factored.rates.sum())
    noticed = share > _SIGMAS * (end / children.duration) ** 0.5
    return bool(noticed and share * (1 - children.up_to(end)) > _MATERIAL_REMOVAL)
