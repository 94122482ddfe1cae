"""The paper's simulated cases, and the rows that compare our results with its."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.estimation.result import Estimate
from hawkspec.model.hawkes import Hawkes
from hawkspec.parts.kernels import Exponential, PowerLaw

Row = tuple[str, str, str]  # A quantity, the paper's value and ours.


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
    paper_events: str
    paper_rate: str


_SELF, _CROSS = Exponential(0.5, 8), Exponential(1, 4)
_PAIR = Hawkes(1, [[_SELF, _CROSS], [_CROSS, _SELF]])
EXPONENTIAL = Case("exponential", Hawkes(1, _CROSS), 0.01, 2, 1e5, "130,000", "1.333")
POWER_LAW = Case("power law", Hawkes(1, PowerLaw(32, -5, 2)), 0.05, 20, 65_000, "130,000", "2")
BISYMMETRIC = Case("bisymmetric", _PAIR, 0.05, 2, 41_250, "60,000", "1.4545")


def true_curve(model: Hawkes, lags: Floats | float, j: int = 0) -> Floats:
    """The effect of component j on the first."""
    kernel = model.kernel[0][j]
    assert kernel
    return kernel(lags)


def misses(fit: Estimate, model: Hawkes, j: int = 0) -> Floats:
    """The estimate less the truth at each lag from one step on."""
    return fit.values[1:, 0, j] - true_curve(model, fit.lags[1:], j)


def relative_error(fit: Estimate, model: Hawkes, j: int = 0) -> float:
    return float(
        np.linalg.norm(misses(fit, model, j)) / np.linalg.norm(true_curve(model, fit.lags[1:], j))
    )
