"""From an estimated kernel to a `Hawkes` model."""

import math
from collections.abc import Callable

import numpy as np

from hawkspec._errors import InputError, warn
from hawkspec._types import Floats
from hawkspec.estimation.cells import log_groups
from hawkspec.model.hawkes import Hawkes
from hawkspec.model.kernels import (
    Exponential,
    Kernel,
    Matrix,
    PowerLaw,
    Simple,
    Tabulated,
    added,
    growth_factor,
    norms_of,
    scaled,
)

FORMS = ("tabulated", "exponential", "power_law")
_MISFIT = 0.02
_FIRST_CELL_ERROR = 0.05  # Binning blurs the first cell, and leaks between its entries.
_LEAST_NORM_ERROR = 0.002
_MOST_TERMS = 6
_WORTH_A_TERM = 14.0  # The fall in chi-square that two idle parameters give once in a thousand.
_STABLE = 0.99


class _Entry:
    """One entry of the kernel on log-spaced cells, with the weights to fit it by."""

    def __init__(self, edges: Floats, values: Floats, variance: Floats, norm_error: float) -> None:
        groups = log_groups(edges, 12)
        self.edges, self.means = groups.edges, groups.means(values)
        noise = np.sqrt(groups.variances(variance))
        self.weights = 1 / np.hypot(noise, _MISFIT * self.means)
        # Near criticality the norm is known far better than the cells suggest, and matters most.
        self._norm_weight = 1 / max(norm_error, _LEAST_NORM_ERROR) if norm_error >= 0 else 0.0
        self.target = self._weighted(self.means)
        self.inhibits = bool((self.means < -4 * noise).any())
        self.scales = math.log(self.edges[1] / 10), math.log(self.edges[-1])

    def column(self, kernel: Simple) -> Floats:
        return self._weighted(np.diff(kernel._integral(self.edges)) / np.diff(self.edges))

    def _weighted(self, means: Floats) -> Floats:
        return np.append(means * self.weights, means @ np.diff(self.edges) * self._norm_weight)

    def mix(self, kernels: list[Simple]) -> tuple[Floats, Floats]:
        """The best factors for these kernels, and the weighted residuals."""
        from scipy.optimize import nnls

        design = np.column_stack([self.column(kernel) for kernel in kernels])
        if self.inhibits:  # The ridge keeps two near-equal terms from cancelling at huge sizes.
            factors = np.linalg.solve(
                design.T @ design + np.eye(len(kernels)), design.T @ self.target
            )
        else:
            factors = nnls(design, self.target, maxiter=1000)[0]
        return factors, design @ factors - self.target

    def exponentials(self, terms: int | None) -> Kernel | None:
        from scipy.optimize import least_squares

        def units(log_scales: Floats) -> list[Simple]:
            return [Exponential(rate, rate) for rate in np.exp(-np.sort(log_scales))]

        def residuals(log_scales: Floats) -> Floats:
            return self.mix(units(log_scales))[1]

        found, misfit = np.empty(0), float(self.target @ self.target)
        for _ in range(terms or _MOST_TERMS):
            starts = [np.append(found, scale) for scale in np.linspace(*self.scales, 26)[1:-1]]
            starts.append(np.linspace(*self.scales, len(found) + 3)[1:-1])
            start = min(starts, key=lambda scales: np.square(residuals(scales)).sum())
            result = least_squares(residuals, start, bounds=self.scales)
            if terms is None and misfit - 2 * result.cost < _WORTH_A_TERM:
                break
            found, misfit = result.x, 2 * result.cost
        kernels = units(found)
        factors = self.mix(kernels)[0] if kernels else np.empty(0)
        return added([k._scaled(f) for k, f in zip(kernels, factors, strict=True) if f or terms])

    def power_law(self, norm: float | None = None) -> Kernel | None:
        """The best power law, or the best one with the given norm."""
        from scipy.optimize import least_squares

        def fitted(theta: Floats) -> Simple:
            cutoff, excess = np.exp(theta)
            unit = PowerLaw(excess * cutoff**excess, -1 - excess, cutoff)
            return unit._scaled(self.mix([unit])[0][0] if norm is None else norm)

        def residuals(theta: Floats) -> Floats:
            return self.column(fitted(theta)) - self.target

        bounds = np.array([[self.scales[0] - 3, math.log(0.01)], [self.scales[1], math.log(10)]])
        starts = [
            np.array([s, e]) for s in np.linspace(*self.scales, 10)[:-1] for e in (-2, 0, 1.5)
        ]
        start = min(starts, key=lambda theta: np.square(residuals(theta)).sum())
        result = least_squares(residuals, start, bounds=bounds)
        worthwhile = self.target @ self.target - 2 * result.cost >= _WORTH_A_TERM
        return fitted(result.x) if worthwhile else None


def _fitted_matrix(
    form: str, terms: int | None, edges: Floats, values: Floats, errors: tuple[Floats, Floats]
) -> Matrix:
    d, variance = values.shape[1], errors[0].copy()
    variance[0] += np.square(_FIRST_CELL_ERROR * np.abs(values[0]).max())
    keys = [[values[:, i, j].tobytes() for j in range(d)] for i in range(d)]
    # Equal entries, as under symmetry, are fitted once and stay equal.
    entries = {
        keys[i][j]: _Entry(edges, values[:, i, j], variance[:, i, j], float(errors[1][i, j]))
        for i, j in np.ndindex(d, d)
    }

    def arranged(kernels: dict[bytes, Kernel | None]) -> Matrix:
        return tuple(tuple(kernels[key] for key in row) for row in keys)

    kernels = {
        key: entry.exponentials(terms) if form == "exponential" else entry.power_law()
        for key, entry in entries.items()
    }
    if (growth := growth_factor(norms_of(arranged(kernels)))) < 1:
        return arranged(kernels)
    warn(
        f"the best fit is explosive once its tail beyond the last lag is counted (branching ratio "
        f"{growth:.3g}), so it was held to {_STABLE}"
    )
    if form == "exponential":
        return scaled(arranged(kernels), _STABLE / growth)
    held = {
        key: k and entries[key].power_law(k.norm * _STABLE / growth) for key, k in kernels.items()
    }
    return arranged(held)


def to_model(
    form: str,
    terms: int | None,
    edges: Floats,
    values: Floats,
    errors: Callable[[], tuple[Floats, Floats]],
    rates: Floats,
    names: tuple[str, ...],
) -> Hawkes:
    """`errors` gives the variance of the cells and the standard error of the norms."""
    matrix: Matrix
    if form == "tabulated":
        matrix = tuple(tuple(Tabulated(edges, v) for v in row) for row in values.transpose(1, 2, 0))
        if (growth := growth_factor(norms_of(matrix))) >= 1:
            raise InputError(
                f"the estimate is explosive (branching ratio {growth:.4g}), so it is no model; "
                'estimate with tail="extend" and seasonal=True, or use to_model("exponential")'
            )
    else:
        matrix = _fitted_matrix(form, terms, edges, values, errors())
    baseline = rates - norms_of(matrix) @ rates
    if baseline.min() < 0:
        warn(
            f"the baseline of component {names[baseline.argmin()]!r} comes out negative "
            f"({baseline.min():.3g}) and was set to 0, so the model's rates exceed the data's"
        )
    return Hawkes(np.maximum(baseline, 0.0), matrix, names=names)
