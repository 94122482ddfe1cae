"""The paper's simulated cases, and the rows that compare our results with its."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.estimation.result import Estimate
from hawkspec.model.hawkes import Hawkes
from hawkspec.parts.kernels import Exponential, PowerLaw


class Row(NamedTuple):
    quantity: str
    paper: str
    ours: str


class Section(NamedTuple):
    title: str
    rows: list[Row]
    remark: str = ""


class Case(NamedTuple):
    name: str
    model: Hawkes
    step: float
    max_lag: float
    duration: float


_SELF, _CROSS = Exponential(0.5, 8), Exponential(1, 4)
EXPONENTIAL = Case("exponential", Hawkes(1, Exponential(1, 4)), 0.01, 2, 1e5)
POWER_LAW = Case("power law", Hawkes(1, PowerLaw(32, -5, 2)), 0.05, 20, 65_000)
BISYMMETRIC = Case("bisymmetric", Hawkes(1, [[_SELF, _CROSS], [_CROSS, _SELF]]), 0.05, 2, 41_250)


def true_curve(model: Hawkes, lags: Floats, j: int = 0) -> Floats:
    """The effect of component j on the first."""
    kernel = model.kernel[0][j]
    return np.zeros_like(lags) if kernel is None else kernel(lags)


def misses(fit: Estimate, model: Hawkes, j: int = 0) -> Floats:
    """The estimate less the truth at each lag from one step on."""
    return fit.values[1:, 0, j] - true_curve(model, fit.lags[1:], j)


def relative_error(fit: Estimate, model: Hawkes, j: int = 0) -> float:
    return float(
        np.linalg.norm(misses(fit, model, j)) / np.linalg.norm(true_curve(model, fit.lags[1:], j))
    )
