"""What resampling misses when the grid was chosen from the same data.

The scatter of a branching ratio comes mostly from rare, large clusters. A sample that lacks them
gives a low ratio and a small error together, and then also a short grid.
"""

from typing import TypeVar

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.model.matrix import growth_factor, spectral_radius
from hawkspec.moments.measured import Measured

Reals = TypeVar("Reals", float, Floats)
_BIAS = 2.5  # In variances over 1 - ratio; measured on exponential and power-law kernels.
_HIDDEN_TAIL = 0.25  # In variances: the grid ends where the tail has sunk into the noise.
_SIGMAS = 4.0


def ratio_variance(ratio: Reals, events: Reals, lag_share: float) -> Reals:
    """Of the spectral ratio of a Hawkes process whose lags are that share of its duration.

    The first term is the noise of empty lags, the second that of the clusters' sizes.
    """
    bounded = np.clip(ratio, 0.0, 1.0)
    return np.maximum(1 - bounded, 0.1) ** 2 * lag_share + (bounded + 1.5 * bounded**2) / events


def _of_clusters(ratio: float, covariance: Measured) -> float:
    return ratio_variance(ratio, covariance.rates.sum() * covariance.duration, 0.0)


def hawkes_variance(ratio: float, covariance: Measured) -> float:
    events, duration = covariance.rates.sum() * covariance.duration, covariance.duration
    return ratio_variance(ratio, events, covariance.grid.max_lag / duration)


def noise_radius(covariance: Measured) -> float:
    """The spectral radius of norms that are all noise. One component's keeps its sign instead."""
    d = len(covariance.names)
    return (d * covariance.grid.max_lag / covariance.duration) ** 0.5 if d > 1 else 0.0


def _total_variance(variance: float, ratio: float) -> float:
    bias = min(_BIAS * variance / max(1 - ratio, 0.05), 2 * variance**0.5)
    return variance * (1 + _HIDDEN_TAIL) + bias**2


def missing_deviation(
    covariance: Measured, values: Floats, norms: Floats, seen: float, least_squares: bool
) -> Floats:
    """One more deviation of the kernel, given the variance of its ratio that resampling saw."""
    expected = hawkes_variance(ratio := growth_factor(norms), covariance)
    if 0 < (radius := spectral_radius(norms)) < 2 * (floor := noise_radius(covariance)):
        return values * (floor / radius)
    missing = np.sqrt(_total_variance(max(seen, expected * least_squares), ratio) - seen)
    flat = np.full_like(values, 1 / (len(norms) * covariance.grid.max_lag))
    if ratio <= _SIGMAS * seen**0.5:
        return flat * missing
    # Only the clusters' noise has the kernel's shape. The rest says nothing of the shortest lags.
    shaped = min(missing, _total_variance(_of_clusters(ratio, covariance), ratio) ** 0.5)
    return values * (shaped / ratio) + flat * (missing - shaped)
