"""The noise of the spectral method on a Hawkes process, in closed form.

It serves where there are too few blocks to measure it, and says what noise alone can look like.
"""

from typing import TypeVar

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.moments.measured import Measured

Reals = TypeVar("Reals", float, Floats)


def ratio_variance(ratio: Reals, events: Reals, lag_share: float) -> Reals:
    """Of the spectral ratio of a Hawkes process whose lags are that share of its duration.

    The first term is the noise of empty lags, the second that of the clusters' sizes.
    """
    bounded = np.clip(ratio, 0.0, 1.0)
    return np.maximum(1 - bounded, 0.1) ** 2 * lag_share + (bounded + 1.5 * bounded**2) / events


def hawkes_variance(ratio: float, covariance: Measured) -> float:
    events, duration = covariance.rates.sum() * covariance.duration, covariance.duration
    return ratio_variance(ratio, events, covariance.grid.max_lag / duration)


def noise_radius(covariance: Measured) -> float:
    """The spectral radius of norms that are all noise. One component's keeps its sign instead."""
    d = len(covariance.names)
    return (d * covariance.grid.max_lag / covariance.duration) ** 0.5 if d > 1 else 0.0
