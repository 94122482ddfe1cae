"""`Exponential` and `PowerLaw` kernels, as the exponential terms that they stand for.

Each has the size of its norm, the logarithm of its time scale and, for a power law, the logarithm
of ``-beta - 1``. The likelihood is concave in the norms, which is why those are not logarithms.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hawkspec._native.compiling.vectors import aligned
from hawkspec._native.likelihood.exponential_features import Terms
from hawkspec._support.types import Floats
from hawkspec.likelihood.bases.exponentials import ExponentialSum
from hawkspec.parts.expansion import SIMULATION_ERROR, Lattice
from hawkspec.parts.kernels import Exponential, PowerLaw, Simple

_LEAST_NORM = 1e-12  # It stands for zero, at which a term's shape would have no gradient.
_LEAST_STARTING_NORM = 1e-3  # A choice: too small to matter, yet its shape can still be found.
_MOST_NORM = 150.0  # Far beyond any stable model's. It only ends an inhibition that runs away.
_MOST_OPPOSED = 8.0  # A norm. Two terms that cancel could grow for ever, and gain next to nothing.
_FLATTEST = 1e-3  # The least -beta - 1. At zero the norm would be infinite.
_STEEPEST = 11.0  # The greatest. A steeper law is nearly an exponential, and needs more terms.
# How far a decay time or a cutoff may move in one search, either way. A choice: a power law's
# lattice of rates must span it.
_TIME_SCALE_RANGE = 1e3
_LONGEST_STEP = 1.0  # In a logarithm. A choice: how far Newton's quadratic model is trusted.


class Part(NamedTuple):
    """One `Exponential` or `PowerLaw`, and its place among the parameters and the terms."""

    source: int
    sign: float
    first: int
    terms: slice
    lattice: Lattice | None

    @property
    def place(self) -> slice:
        return slice(self.first, self.first + (3 if self.lattice else 2))

    def kernel(self, theta: Floats) -> Simple:
        norm, scale = self.sign * theta[self.first], math.exp(theta[self.first + 1])
        if not self.lattice:
            return Exponential(norm / scale, 1 / scale)
        excess = math.exp(theta[self.first + 2])
        return PowerLaw(norm * excess * scale**excess, -1 - excess, scale)

    def public_gradient(self, theta: Floats) -> dict[str, list[float]]:
        """The derivatives of the kernel's attributes in its own parameters."""
        kernel, size = self.kernel(theta), theta[self.first]
        if isinstance(kernel, Exponential):
            return {"alpha": [kernel.alpha / size, -kernel.alpha], "beta": [0.0, -kernel.beta]}
        assert isinstance(kernel, PowerLaw)
        alpha, excess, gamma = kernel.alpha, -kernel.beta - 1, kernel.gamma
        return {
            "alpha": [alpha / size, alpha * excess, alpha * (1 + excess * math.log(gamma))],
            "beta": [0.0, 0.0, -excess],
            "gamma": [0.0, gamma, 0.0],
        }


def _law_derivatives(part: Part, theta: Floats) -> tuple[Floats, Floats]:
    """Of a power law's weights: the first ``[p, m]`` and the second ``[p, q, m]``."""
    from scipy.special import digamma, zeta

    assert part.lattice
    size, log_scale, log_excess = theta[part.place]
    excess, x = math.exp(log_excess), part.lattice.all_rates * math.exp(log_scale)
    unit = part.sign * part.lattice.all_rates * np.exp(excess * np.log(x) - x - math.lgamma(excess))
    by_scale, by_excess = excess - x, excess * (np.log(x) - digamma(excess))
    mixed = size * (by_scale * by_excess + excess)
    first = np.array([np.ones_like(x), size * by_scale, size * by_excess])
    second = np.array(
        [
            [np.zeros_like(x), by_scale, by_excess],
            [by_scale, size * (by_scale**2 - x), mixed],
            [by_excess, mixed, size * (by_excess**2 + by_excess - excess**2 * zeta(2, excess))],
        ]
    )
    return part.lattice.gathered(first * unit), part.lattice.gathered(second * unit)


class Parametric(ExponentialSum):
    """`clock` is the shortest time scale allowed."""

    def __init__(
        self, kernels: list[tuple[int, Simple]], d: int, clock: float, horizon: float
    ) -> None:
        self.parts: list[Part] = []
        self.fenced: list[tuple[Part, Floats]] = []  # Inhibitions, and lags that span them.
        ranges: list[ArrayLike] = []  # [parameter]: its least value, its start and its greatest.
        sources: list[int] = []  # [term]
        spans = []
        for source, kernel in kernels:
            assert isinstance(kernel, Exponential | PowerLaw)
            first, sign = len(ranges), -1 if kernel.norm < 0 else 1
            scale = max(kernel.gamma if isinstance(kernel, PowerLaw) else 1 / kernel.beta, clock)
            shortest = max(scale / _TIME_SCALE_RANGE, clock)
            longest = max(min(scale * _TIME_SCALE_RANGE, horizon), scale)
            opposed = any(j == source and k.norm * kernel.norm < 0 for j, k in kernels)
            largest = max(_MOST_OPPOSED, -kernel.norm) if opposed and sign < 0 else _MOST_NORM
            ranges.append((_LEAST_NORM, max(abs(kernel.norm), _LEAST_STARTING_NORM), largest))
            ranges.append(np.log([shortest, scale, longest]))
            lattice = None
            if isinstance(kernel, PowerLaw):
                ranges.append(np.log([_FLATTEST, -kernel.beta - 1, _STEEPEST]))
                extremes = [PowerLaw(1, -1 - _STEEPEST, cutoff) for cutoff in (shortest, longest)]
                lattice = Lattice(extremes, horizon, SIMULATION_ERROR)
            lo = len(sources)
            sources += [source] * (len(lattice.rates) if lattice else 1)
            spans += [(lo, len(sources), row) for row in range(len(ranges) - first)]
            self.parts.append(Part(source, sign, first, slice(lo, len(sources)), lattice))
        super().__init__(np.array(sources, np.int64), d, np.array(spans, np.int64).reshape(-1, 3))
        self.lower, start, self.upper = np.array(ranges).reshape(-1, 3).T.copy()
        self.start = start.clip(self.lower, self.upper)

        self.to_norms = np.zeros((d, self.size))  # Times the parameters, each source's norm.
        exponentials: dict[int, list[int]] = {}
        for part in self.parts:
            self.to_norms[part.source, part.first] = part.sign
            if not part.lattice:
                exponentials.setdefault(part.source, []).append(part.first)
        self._signs = self.to_norms.sum(axis=0)
        self.sizes, self.inhibiting = np.flatnonzero(self._signs), np.flatnonzero(self._signs < 0)
        self._sums = [np.array(sizes) for sizes in exponentials.values() if sizes[1:]]
        self._latest: tuple[object, Terms] | None = None

    def near(self, theta: Floats) -> tuple[Floats, Floats]:
        """The bounds of one step. A norm that fell to zero at once could never find its shape."""
        lower, upper, sizes = theta - _LONGEST_STEP, theta + _LONGEST_STEP, theta[self.sizes]
        lower[self.sizes] = np.where(sizes > _LEAST_STARTING_NORM / 10, sizes / 5, 0.0)
        upper[self.sizes] = np.inf
        return np.maximum(lower, self.lower), np.minimum(upper, self.upper)

    def terms(self, theta: Floats) -> Terms:
        latest, key = self._latest, (theta.tobytes(), len(self.fenced))
        if not latest or latest[0] != key:
            latest = self._latest = key, self._unwatched(self._expanded(theta))
        return latest[1]

    def _expanded(self, theta: Floats) -> Terms:
        rates, gains, weights = aligned(np.ones((3, self.room)))
        weights[:], derivatives = 0.0, np.zeros((3, 2, self.room))
        for part in self.parts:
            size, m = theta[part.first], part.terms
            if part.lattice:
                rates[m], derivatives[:, 0, m] = (
                    part.lattice.rates,
                    _law_derivatives(part, theta)[0],
                )
            else:
                rates[m] = rate = math.exp(-theta[part.first + 1])
                unit = part.sign * rate
                derivatives[:2, :, m.start] = (unit, 0.0), (-size * unit, size * unit * rate)
            weights[m] = size * derivatives[0, 0, m]
        return self._terms(rates, weights, gains, derivatives)

    def _unwatched(self, terms: Terms) -> Terms:
        """Without a search for clipping where the kernel itself stays positive."""
        watched = terms.weights.copy()
        for part, lags in self.fenced:
            excited = terms.of_source[part.source]
            if (np.exp(-lags * terms.rates) @ (terms.weights * excited)).min() >= 0:
                watched[(watched > 0) & (excited > 0)] = watched[part.terms] = 0.0
        ascending = terms.ascending[: None if watched.min() < 0 else 0]
        return terms._replace(watched=watched, ascending=ascending)

    def is_at_its_range(self, theta: Floats) -> bool:
        """Whether a time scale has moved as far as one search lets it."""
        alive = self.sizes[theta[self.sizes] > _LEAST_STARTING_NORM]
        moved = np.abs(theta - self.start)[alive + 1]
        return bool((moved > math.log(_TIME_SCALE_RANGE) - 1e-9).any())

    def straightened(self, theta: Floats, trial: Floats, rate: float) -> Floats:
        """`trial`, with norms that make each sum of exponentials change as a linear model expects.

        Terms that nearly cancel must keep doing so as their rates move, or only tiny steps succeed.
        `rate` is about that of the events.
        """
        trial = trial.copy()
        for p in self._sums:
            sign = self._signs[p]
            free = (trial[p] > self.lower[p]) & (trial[p] < self.upper[p])
            lags = np.exp(np.linspace(theta[p + 1].min() - 3, theta[p + 1].max() + 2, 100))[:, None]
            old, new = (sign * np.exp(-x - lags / np.exp(x)) for x in (theta[p + 1], trial[p + 1]))
            by_scale = theta[p] * old * (lags / np.exp(theta[p + 1]) - 1)
            miss = old @ trial[p] + by_scale @ (trial - theta)[p + 1] - new @ trial[p]
            weight = np.sqrt(lags / (rate + np.abs(old @ theta[p])[:, None]))
            trial[p[free]] += np.linalg.lstsq(weight * new[:, free], weight[:, 0] * miss, 1e-4)[0]
        return trial.clip(self.lower, self.upper)

    def features(self, terms: Terms, moments: Floats) -> Floats:
        """``[n, parameter]``: the gradient of each ``weights @ moments[n, 0]``."""
        by_term = np.einsum("rkm,nkm->rnm", terms.derivatives, moments[:, :2])
        return np.transpose([by_term[row, :, lo:hi].sum(axis=1) for lo, hi, row in terms.spans])

    def curvature(self, theta: Floats, terms: Terms, moments: Floats) -> Floats:
        hessian = np.zeros((self.size, self.size))
        for part in self.parts:
            if part.lattice:
                block = _law_derivatives(part, theta)[1] @ moments[0, part.terms]
            else:
                rate, weight = terms.rates[m := part.terms.start], terms.weights[m]
                count, age, square = moments[0, m], moments[1, m] * rate, moments[2, m] * rate**2
                mixed = part.sign * rate * (age - count)
                block = np.array([[0.0, mixed], [mixed, weight * (count - 3 * age + square)]])
            hessian[part.place, part.place] = block
        return hessian
