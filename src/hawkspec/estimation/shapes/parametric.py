"""Sums of exponentials and power laws, fitted to an estimated kernel."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np

from hawkspec._support.errors import warn
from hawkspec._support.types import Floats
from hawkspec.estimation.shapes.log_cells import log_groups
from hawkspec.parts.calculus import integral, multiplied
from hawkspec.parts.inference import standard_error
from hawkspec.parts.kernels import Exponential, Kernel, PowerLaw, Simple
from hawkspec.parts.matrix import Matrix, added, parts_of, scaled
from hawkspec.parts.stability import CRITICAL, growth

if TYPE_CHECKING:
    from hawkspec.estimation.result import Estimate

Form: TypeAlias = Literal["tabulated", "exponential", "power_law"]
FORMS: tuple[Form, ...] = get_args(Form)
_MISFIT = 0.02  # A cell's least relative error, so that the first few do not decide the whole fit.
_FIRST_CELL_ERROR = 0.05  # Binning blurs the first cell, and leaks between its entries.
_LEAST_NORM_ERROR = 0.002  # The norm's least error, which bounds its weight against the cells.
_MOST_TERMS = 6  # Exponentials, unless the user asks for more: one a decade over six decades.
_WORTH_A_TERM = 14.0  # The fall in chi-square that two idle parameters give once in a thousand.
_STABLE = 0.99  # The ratio that an explosive fit is held to. Its clusters then have 100 events.
_MATERIAL_NORM = 0.1  # For each component, the lost norm that is warned of. A convention.


class _Entry:
    """One entry of the kernel on log-spaced cells, with the weights to fit it by."""

    def __init__(
        self, edges: Floats, values: Floats, variance: Floats, norm_error: float, one_sign: bool
    ) -> None:
        groups = log_groups(edges, 12)
        self.edges, self.means = groups.edges, groups.means(values)
        noise = np.sqrt(groups.variances(variance))
        self.weights = 1 / np.hypot(noise, _MISFIT * self.means)
        # Near criticality the norm is known far better than the cells suggest, and matters most.
        self._norm_weight = 1 / max(norm_error, _LEAST_NORM_ERROR) if norm_error >= 0 else 0.0
        running = np.append(0.0, np.cumsum(self.means * np.diff(self.edges)))
        # A power law cannot follow a dead time, so it starts after one that excitation follows.
        excites = one_sign and running[-1] - running.min() > max(3 * norm_error, -running.min() / 2)
        self.weights[: running.argmin() if excites else 0] = 0.0
        self.target = self._weighted(self.means)
        self.inhibits = bool((self.means < -4 * noise).any()) and not excites
        self.scales = math.log(self.edges[1] / 10), math.log(self.edges[-1])

    def column(self, kernel: Simple) -> Floats:
        return self._weighted(np.diff(integral(kernel, self.edges)) / np.diff(self.edges))

    def _weighted(self, means: Floats) -> Floats:
        """Along the last axis, with the norm as one more cell."""
        norm = means @ np.diff(self.edges) * self._norm_weight
        return np.concatenate([means * self.weights, norm[..., None]], axis=-1)

    def _decays(self, log_scales: Floats) -> Floats:
        """The columns of exponentials with norm 1."""
        integrals = -np.expm1(-np.exp(-log_scales)[:, None] * self.edges)
        return self._weighted(np.diff(integrals) / np.diff(self.edges)).T

    def mix(self, design: Floats) -> tuple[Floats, Floats]:
        """The best factors for these columns, and the weighted residuals."""
        from scipy.optimize import nnls

        if self.inhibits:  # The ridge keeps two near-equal terms from cancelling at huge sizes.
            ridge = np.eye(design.shape[1])
            factors = np.linalg.solve(design.T @ design + ridge, design.T @ self.target)
        else:
            factors = nnls(design, self.target, maxiter=1000)[0]
        return factors, design @ factors - self.target

    def _is_noise(self) -> bool:
        """Whether no single exponential comes near to being worth a term. Most of a network is."""
        design = self._decays(np.linspace(*self.scales, 50))
        overlap = self.target @ design
        useful = overlap if self.inhibits else np.maximum(overlap, 0.0)
        return bool((useful**2 < 0.8 * _WORTH_A_TERM * np.square(design).sum(axis=0)).all())

    def exponentials(self, terms: int | None) -> Kernel | None:
        from scipy.optimize import least_squares

        def residuals(log_scales: Floats) -> Floats:
            return self.mix(self._decays(np.sort(log_scales)))[1]

        if terms is None and self._is_noise():
            return None
        found, misfit = np.empty(0), float(self.target @ self.target)
        for _ in range(terms or _MOST_TERMS):
            starts = [np.append(found, scale) for scale in np.linspace(*self.scales, 26)[1:-1]]
            starts.append(np.linspace(*self.scales, len(found) + 3)[1:-1])
            start = min(starts, key=lambda scales: np.square(residuals(scales)).sum())
            result = least_squares(residuals, start, bounds=self.scales)
            if terms is None and misfit - 2 * result.cost < _WORTH_A_TERM:
                break
            found, misfit = np.sort(result.x), 2 * result.cost
        norms = self.mix(self._decays(found))[0] if len(found) else found
        pairs = zip(norms, np.exp(-found), strict=True)
        return added([Exponential(norm * rate, rate) for norm, rate in pairs if norm or terms])

    def power_law(self, norm: float | None = None) -> Kernel | None:
        """The best power law, or the best one with the given norm."""
        from scipy.optimize import least_squares

        def fitted(theta: Floats) -> Simple:
            cutoff, excess = np.exp(theta)
            unit = PowerLaw(excess * cutoff**excess, -1 - excess, cutoff)
            return multiplied(
                unit, self.mix(self.column(unit)[:, None])[0][0] if norm is None else norm
            )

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


def _warn_of_lost_mass(matrix: Matrix, fit: Estimate, stderr: Floats) -> None:
    """Entries that are noise one by one, or that the form cannot follow, can hold much of it."""
    dropped, within = np.equal(np.array(matrix, object), np.array(None)), np.zeros_like(fit.norms)
    for i, j, part in parts_of(matrix):
        within[i, j] += integral(part, fit.edges[-1:])[0]
    for entries, cause in (
        (dropped, f"{dropped.sum()} entries are too faint to fit one by one and were left out"),
        (~dropped, "this form cannot follow the kernel"),
    ):
        lost = (fit.norms - within)[entries].sum()
        if abs(lost) > max(_MATERIAL_NORM * len(matrix), 4 * np.linalg.norm(stderr[entries])):
            warn(
                f"{cause}, so the model's norms are off by {-lost / len(matrix):+.2f} a component "
                'within the last lag; to_model("tabulated") keeps the estimate as it is'
            )


def stable_factor(matrix: Matrix) -> float:
    """What to scale a fitted matrix by, with a warning if that is not 1."""
    if (ratio := growth(matrix)) < CRITICAL:
        return 1.0
    warn(
        f"the best fit is explosive once its tail beyond the last lag is counted (branching ratio "
        f"{ratio:.3g}), so it was held to {_STABLE}"
    )
    return _STABLE / ratio


def fitted_matrix(
    fit: Estimate, form: Form, terms: int | None, shares: Floats | None = None
) -> Matrix:
    """With `shares` of the sources' events it is one class of marks, which alone may explode."""
    edges, values, d = fit.edges, fit.values, len(fit.names)
    variance, stderr = (
        fit._rough_variance() / (1.0 if shares is None else shares),
        standard_error(fit._norm_influences),
    )
    variance[0] += np.square(_FIRST_CELL_ERROR * np.abs(values[0]).max())
    keys = [[values[:, i, j].tobytes() for j in range(d)] for i in range(d)]
    # Equal entries, as under symmetry, are fitted once and stay equal.
    entries = {
        keys[i][j]: _Entry(
            edges, values[:, i, j], variance[:, i, j], float(stderr[i, j]), form == "power_law"
        )
        for i, j in np.ndindex(d, d)
    }

    def arranged(kernels: dict[bytes, Kernel | None]) -> Matrix:
        return tuple(tuple(kernels[key] for key in row) for row in keys)

    kernels = {
        key: entry.exponentials(terms) if form == "exponential" else entry.power_law()
        for key, entry in entries.items()
    }
    _warn_of_lost_mass(arranged(kernels), fit, stderr)
    if shares is not None or (factor := stable_factor(arranged(kernels))) == 1:
        return arranged(kernels)
    if form == "exponential":
        return scaled(arranged(kernels), factor)
    held = {key: k and entries[key].power_law(k.norm * factor) for key, k in kernels.items()}
    return arranged(held)
