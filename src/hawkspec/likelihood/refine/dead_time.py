"""Dead times: the brief silence after an event that a clock, a feed or merged ties leave.

Any intensity below zero explains a silence equally well, so the likelihood alone deepens the
inhibition without end. That ruins the norms, and makes tomorrow's first short gap impossible. An
inhibition that fits a dead time is therefore fenced: a few imagined events, spread over the lags
that follow a lone event, keep the intensity there above zero.
"""

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.likelihood.bases.parametric_terms import Parametric, Part

_TICKS = 3  # A time scale within so many is the clock's. A choice: merged ties silence one tick.
_SHARE_OF_A_GAP = 0.05  # Of the mean one. A choice: a longer inhibition may well be the market's.
RUNAWAY_NORM = 5.0  # A choice: no entry that the data can measure inhibits so much.
_IMAGINED_SHARE = 0.002  # Of the events. The norm rises by about as much.
_LAGS = np.append(0.0, np.geomspace(0.02, 50, 100))  # In the inhibition's time scale.
_MOST_NORM = 2.0  # Of a fenced inhibition. A choice: room to cancel any stable excitation.
_MOST_SLOWING = 5.0  # Of its time scale, so that `_LAGS` still span ten of those.


def dead_times(
    basis: Parametric, theta: Floats, target: int, clock: float, mean_gap: float
) -> list[Part]:
    """The inhibitions that fit one. On exact times, only those that run away count."""

    def is_dead(part: Part) -> bool:
        entry = basis.to_norms[part.source] @ theta[: basis.size]
        scale = np.exp(theta[part.first + 1])
        suspect = entry < -RUNAWAY_NORM or (clock > 0 and part.source == target)
        return bool(scale <= _TICKS * clock or (suspect and scale <= _SHARE_OF_A_GAP * mean_gap))

    return [part for part in basis.parts if part.sign < 0 and is_dead(part)]


def fence_in(basis: Parametric, part: Part, theta: Floats) -> None:
    basis.fenced.append((part, _LAGS[:, None] * np.exp(theta[part.first + 1])))
    # A larger norm that a start brings is balanced by its other terms, and stays.
    norm, scale = theta[place := slice(part.first, part.first + 2)]
    upper = min(max(norm, _MOST_NORM), 2 * RUNAWAY_NORM), scale + np.log(_MOST_SLOWING)
    basis.upper[place] = np.clip(upper, basis.lower[place], basis.upper[place])


def imagined(
    basis: Parametric, theta: Floats, shape: float, events: int
) -> tuple[float, Floats, Floats] | None:
    """Their log-likelihood, score and information, in the kernel's parameters and then the level.

    `shape` is the baseline's lowest. None if one of them has no intensity.
    """
    terms = basis.terms(kernel := theta[:-1])
    lags = np.concatenate([lags for _, lags in basis.fenced])
    sources = np.repeat([part.source for part, _ in basis.fenced], len(_LAGS))
    count = np.exp(-lags * terms.rates) * terms.of_source[sources]
    intensity = theta[-1] * shape + count @ terms.weights
    if not intensity.min() > 0:
        return None
    moments = np.stack([count, count * lags, count * lags**2], axis=1) / intensity[:, None, None]
    scores = np.column_stack([basis.features(terms, moments), shape / intensity])
    information, weight = scores.T @ scores, _IMAGINED_SHARE * events / len(_LAGS)
    information[:-1, :-1] -= basis.curvature(kernel, terms, moments.sum(axis=0))
    return weight * np.log(intensity).sum(), weight * scores.sum(axis=0), weight * information
