"""The variance of price changes against their time scale, read off a lagged covariance."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats, Pair
from hawkspec.events.timestamps import component_pair

if TYPE_CHECKING:
    from hawkspec.moments.covariance import Covariance


def _price_weights(names: tuple[str, ...], pair: Pair) -> Floats:
    """+1 for the component that moves the price up, -1 for the one that moves it down."""
    up, down = component_pair(names, pair, "an (up, down) pair")
    if up == down:
        raise InputError(f"a price needs two different components, not {pair!r}")
    weights = np.zeros(len(names))
    weights[up], weights[down] = 1.0, -1.0
    return weights


class Increments(NamedTuple):
    """``Cov(N_i(t + h) - N_i(t), N_j(t + h) - N_j(t)) / h`` at each scale h, averaged over t."""

    names: tuple[str, ...]
    scales: Floats
    matrices: Floats


def increments(covariance: Covariance) -> Increments:
    grid, values = covariance._grid, covariance.values
    lags = grid.lags[:, None, None]
    # Lag 0 has a half cell, and is counted once where the others count for both signs.
    mass = (values + values.transpose(0, 2, 1)) * (np.diff(grid.edges) / grid.step)[:, None, None]
    within, moment = mass.cumsum(axis=0)[:-1], (mass * lags).cumsum(axis=0)[:-1]
    return Increments(covariance.names, grid.lags[1:], within - moment / lags[1:])


def signature(changes: Increments, pair: Pair) -> tuple[Floats, Floats]:
    price = _price_weights(changes.names, pair)
    return changes.scales, changes.matrices @ price @ price


def epps(changes: Increments, first: Pair, second: Pair) -> tuple[Floats, Floats]:
    a, b = (_price_weights(changes.names, pair) for pair in (first, second))
    variances = (changes.matrices @ a @ a) * (changes.matrices @ b @ b)
    return changes.scales, changes.matrices @ a @ b / np.sqrt(
        np.where(variances > 0, variances, np.nan)
    )
