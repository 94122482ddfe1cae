"""Dead times: the brief silence after an event that a clock, a feed or merged ties leave.

Any intensity below zero explains a silence equally well, so the likelihood alone deepens the
inhibition without end. That ruins the norms, and makes tomorrow's first short gap impossible. An
inhibition that fits a dead time is therefore fenced: a few imagined events, spread over the lags
that follow a lone event, keep the intensity there above zero.
"""

import numpy as np

from hawkspec._native.likelihood.scores import Row
from hawkspec._support.types import Floats
from hawkspec.model.refinement.parameters import Parameters, Part

_TICKS, _SHARE_OF_A_GAP = 3, 0.05  # What counts as brief.
RUNAWAY_NORM = 5.0
_IMAGINED_SHARE = 0.002  # Of the events. The norm rises by about as much.
_LAGS = np.append(0.0, np.geomspace(0.02, 50, 100))  # In the inhibition's time scale.
_MOST_NORM, _MOST_SLOWING = 2.0, 5.0  # Of a fenced inhibition.


def limits(norm: float, log_scale: float) -> tuple[float, float]:
    """Upper bounds. A larger norm that a start brings is balanced by its other terms, and stays."""
    return min(max(norm, _MOST_NORM), 2 * RUNAWAY_NORM), log_scale + np.log(_MOST_SLOWING)


def dead_times(
    parameters: Parameters, theta: Floats, target: int, clock: float, mean_gap: float
) -> list[Part]:
    """The inhibitions that fit one. On exact times, only those that run away count."""

    def is_dead(part: Part) -> bool:
        entry = (p.sign * theta[p.first] for p in parameters.parts if p.source == part.source)
        scale = np.exp(theta[part.first + 1])
        suspect = sum(entry) < -RUNAWAY_NORM or (clock > 0 and part.source == target)
        return bool(scale <= _TICKS * clock or (suspect and scale <= _SHARE_OF_A_GAP * mean_gap))

    return [part for part in parameters.parts if part.sign < 0 and is_dead(part)]


class Fence:
    """The log-likelihood of the imagined events, `shape` being the baseline's lowest."""

    def __init__(self, part: Part, theta: Floats, events: int, shape: float) -> None:
        self.part, self.shape = part, shape
        self._lags = _LAGS[:, None] * np.exp(theta[part.first + 1])
        self._weight = _IMAGINED_SHARE * events / len(_LAGS)

    def never_clips(self, row: Row) -> bool:
        """Whether the kernel itself stays positive, so that no burst can clip the intensity."""
        weights = row.weights * row.of_source[self.part.source]
        return bool((np.exp(-self._lags * row.rates) @ weights).min() >= 0)

    def __call__(
        self, parameters: Parameters, level: float, row: Row
    ) -> tuple[float, float, Floats, Floats] | None:
        """The value, its slope in the level, the moments over the intensity, and outer products."""
        count = np.exp(-self._lags * row.rates) * row.of_source[self.part.source]
        intensity = level * self.shape + count @ row.weights
        if not intensity.min() > 0:
            return None
        moments = np.stack([count, count * self._lags, count * self._lags**2], axis=1)
        moments /= intensity[:, None, None]
        slopes = parameters.gradient(row, self.shape / intensity, moments)
        value, outer = np.log(intensity).sum(), slopes.T @ slopes
        weight = self._weight
        return weight * value, weight * slopes[:, 0].sum(), weight * moments.sum(0), weight * outer
