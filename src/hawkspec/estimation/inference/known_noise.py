"""The noise of the spectral method on a Hawkes process, in closed form.

It serves where blocks are too few to measure it, or lack the rare, large clusters.
"""

from typing import TypeVar

import numpy as np

from hawkspec._support.evidence import CLEAR_SIGMAS
from hawkspec._support.types import Floats
from hawkspec.moments.covariance import Covariance
from hawkspec.parts.inference import ratio_stderr, ratios_of
from hawkspec.parts.matrix import ratio_of

Reals = TypeVar("Reals", float, Floats)


def ratio_variance(ratio: Reals, events: Reals, lag_share: float) -> Reals:
    """Of the spectral ratio of a Hawkes process whose lags are that share of its duration.

    The first term is the noise of empty lags, the second that of the clusters' sizes.
    """
    bounded = np.clip(ratio, 0.0, 1.0)
    return np.maximum(1 - bounded, 0.1) ** 2 * lag_share + (bounded + 1.5 * bounded**2) / events


def hawkes_variance(ratio: float, covariance: Covariance) -> float:
    events, duration = covariance.rates.sum() * covariance.duration, covariance.duration
    return ratio_variance(ratio, events, covariance._grid.kept_lag / duration)


def with_large_clusters(
    influences: Floats, values: Floats, edges: Floats, lag: float, covariance: Covariance
) -> Floats:
    """The influences, raised along the kernel until the ratio has the variance known for it.

    That comes mostly from rare, large clusters. A sample that lacks them gives a low ratio and a
    small scatter together. No value's error grows by more than a quarter of the value. `lag`
    is the shortest of the entries' supports.
    """
    norms = np.tensordot(np.diff(edges), values, 1)
    on_norms = np.diff(edges) @ np.moveaxis(influences, 1, -2)
    ratio = ratio_of(norms)
    events = covariance.rates.sum() * covariance.duration
    known = ratio_variance(ratio, events, lag / covariance.duration) ** 0.5
    if not (ratio > CLEAR_SIGMAS * known and 0 < (seen := ratio_stderr(norms, on_norms)) < known):
        return influences
    on_ratio = (ratios_of(norms + on_norms) - ratios_of(norms)) / ratio
    return influences + (known / seen - 1) * on_ratio[:, None, None, None] * values


def noise_radius(covariance: Covariance) -> float:
    """The branching ratio of norms that are all noise. One component's keeps its sign instead."""
    d = len(covariance.names)
    return (d * covariance._grid.kept_lag / covariance.duration) ** 0.5 if d > 1 else 0.0
