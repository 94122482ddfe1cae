"""The fit of ``alpha * t**beta`` to a stretch of an estimated kernel."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from hawkspec._support.checks import Immutable, float_array
from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.estimation.inference.jackknife import spread
from hawkspec.estimation.shapes.log_cells import Groups

# No cell counts as more exact than this, so that the first few do not decide the whole fit.
_MISFIT = 0.3
_MOST_ITERATIONS = 500


class PowerLawFit(Immutable):
    """``alpha * t**beta``, from `Estimate.fit_power_law`. Calling it evaluates the curve.

    Attributes
    ----------
    alpha, beta : float
    alpha_stderr, beta_stderr : float
        Sampling errors, computed when first asked for. They do not cover a wrong form.
    lo, hi : float
        The range of lags that was fitted.
    entry : tuple of int
    """

    alpha: float
    beta: float
    lo: float
    hi: float
    entry: tuple[int, int]
    _groups: Groups
    _response: Floats  # How log(alpha) and beta move with each group's mean.
    _deviations: Callable[[], Floats]

    def __init__(self, **attributes: Any) -> None:
        self._set(**attributes)

    @cached_property
    def _stderr(self) -> Floats:
        by_block = self._deviations()[:, :, self.entry[0], self.entry[1]]
        return spread((self._response @ self._groups.means(by_block.T)).T)

    @property
    def alpha_stderr(self) -> float:
        return abs(self.alpha) * float(self._stderr[0])

    @property
    def beta_stderr(self) -> float:
        return float(self._stderr[1])

    def __call__(self, t: Any) -> Any:
        return (self.alpha * float_array(t, "t") ** self.beta)[()]

    def __repr__(self) -> str:
        return f"PowerLawFit({self})"

    def __str__(self) -> str:
        return (
            f"alpha {self.alpha:.4g} +- {self.alpha_stderr:.2g}, beta {self.beta:.3f} "
            f"+- {self.beta_stderr:.3f}, on {self.lo:g} to {self.hi:g} s"
        )


def fit_cells(edges: Floats, means: Floats, variance: Floats) -> tuple[float, float, Floats]:
    """alpha, beta and their response to the means, by iteratively reweighted least squares.

    The means are fitted as they are, not their logarithms, so negative ones count too.
    """
    nodes, weights = np.polynomial.legendre.leggauss(8)
    pivot = np.sqrt(edges[0] * edges[-1])
    logs = np.log((edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2) / pivot)
    sign = np.sign((means / np.sqrt(variance + np.square(_MISFIT * means))).sum())
    usable = sign * means > 0
    if usable.sum() >= 2:
        trust = 1 / np.sqrt(variance[usable] / np.square(means[usable]) + _MISFIT**2)
        theta = np.polyfit(logs.mean(axis=1)[usable], np.log(sign * means[usable]), 1, w=trust)[
            ::-1
        ]
        for _ in range(_MOST_ITERATIONS):
            if abs(theta[1]) > 20:
                break
            curve = sign * np.exp(theta[0] + theta[1] * logs) * weights / 2
            model = curve.sum(axis=1)
            scale = 1 / np.sqrt(variance + np.square(_MISFIT * model))
            slopes = np.column_stack([model, (curve * logs).sum(axis=1)])
            response = np.linalg.pinv(slopes * scale[:, None]) * scale
            change = response @ (means - model)
            theta += change / max(1.0, 2 * np.abs(change).max()) / 2
            if np.abs(change).max() < 1e-9:
                response[0] -= np.log(pivot) * response[1]
                return (
                    float(sign * np.exp(theta[0]) * pivot ** -theta[1]),
                    float(theta[1]),
                    response,
                )
    raise InputError(
        f"no power law fits the kernel between {edges[0]:g} and {edges[-1]:g} s, where it is "
        "mostly noise or changes sign; choose a range in which it stands clear of zero"
    )
