"""The covariance of a maximum's parameters, as deviations whose outer products sum to it."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Array, Floats
from hawkspec.likelihood.newton import Maximum
from hawkspec.likelihood.problem import Problem

_RIDGE = 1e-12  # Of the diagonal: just above the rounding in a sum of thousands of terms.


class Sandwich(NamedTuple):
    free: Array  # Whether each parameter was left to the data, and not to a bound.
    by_model: Floats  # [n, parameter]: from the information, which holds if the model is true.
    influences: Floats  # [block, parameter]: from how the score differs between blocks of time.

    def solve(self, score: Floats) -> Floats:
        """Newton's step in the free parameters."""
        return (self.by_model @ score) @ self.by_model


def _inverse_root(information: Floats) -> Floats:
    """R such that ``R.T @ R`` is the inverse. What the data leaves open gets a huge variance."""
    from scipy.linalg import eigh
    from scipy.linalg.lapack import dpotrf, dtrtri

    units = 1 / np.sqrt(np.abs(information.diagonal()) + 1e-30)
    scaled = information * units * units[:, None]
    scaled.flat[:: len(scaled) + 1] += _RIDGE
    factor, failed = dpotrf(scaled, lower=True)
    if not failed:
        return dtrtri(factor, lower=True, overwrite_c=True)[0] * units
    curvatures, axes = eigh(scaled, driver="ev")
    return (axes / np.sqrt(np.abs(curvatures) + _RIDGE)).T * units


def off_bounds(problem: Problem, maximum: Maximum) -> Array:
    (lower, upper), theta, score = problem.bounds(), maximum.theta, maximum.evaluation.score
    return (lower < upper) & ((theta > lower) | (score > 0)) & ((theta < upper) | (score < 0))


def sandwich(maximum: Maximum, free: Array, information: Floats | None = None) -> Sandwich:
    at, places = maximum.evaluation, np.flatnonzero(free)
    information = at.information if information is None else information
    assert information is not None
    root = np.zeros((len(places), len(free)))
    if len(places):
        root[:, places] = _inverse_root(information.take(places, 0).take(places, 1))
    shares = at.shares[:, None]
    scatter = (at.scores - shares * at.score) / np.sqrt(1 - shares).clip(1e-9)
    return Sandwich(free, root, scatter @ root.T @ root)
