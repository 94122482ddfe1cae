"""The variance of price changes against their time scale, read off a lagged covariance."""

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats, Pair
from hawkspec.events.stamps import component_pair
from hawkspec.moments.grid import Grid
from hawkspec.moments.measured import Measured


def _price_weights(names: tuple[str, ...], pair: Pair) -> Floats:
    """+1 for the component that moves the price up, -1 for the one that moves it down."""
    up, down = component_pair(names, pair, "an (up, down) pair")
    if up == down:
        raise InputError(f"a price needs two different components, not {pair!r}")
    weights = np.zeros(len(names))
    weights[up], weights[down] = 1.0, -1.0
    return weights


def _increment_covariance(grid: Grid, values: Floats) -> tuple[Floats, Floats]:
    """Scales h, and ``Cov(N_i(t + h) - N_i(t), N_j(t + h) - N_j(t)) / h``, averaged over t."""
    lags = grid.lags[:, None, None]
    # Lag 0 has a half cell, and is counted once where the others count for both signs.
    mass = (values + values.transpose(0, 2, 1)) * (np.diff(grid.edges) / grid.step)[:, None, None]
    within, moment = mass.cumsum(axis=0)[:-1], (mass * lags).cumsum(axis=0)[:-1]
    return grid.lags[1:], within - moment / lags[1:]


def signature(covariance: Measured, pair: Pair) -> tuple[Floats, Floats]:
    price = _price_weights(covariance.names, pair)
    scales, matrices = _increment_covariance(covariance.grid, covariance.values)
    return scales, matrices @ price @ price


def epps(covariance: Measured, first: Pair, second: Pair) -> tuple[Floats, Floats]:
    a, b = (_price_weights(covariance.names, pair) for pair in (first, second))
    scales, matrices = _increment_covariance(covariance.grid, covariance.values)
    variances = (matrices @ a @ a) * (matrices @ b @ b)
    return scales, matrices @ a @ b / np.sqrt(np.where(variances > 0, variances, np.nan))
