"""Excitation kernels."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from hawkspec._support.checks import Immutable, float_array, number, seconds
from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats, Seconds


class Kernel(Immutable, ABC):
    """The base of every kernel, for type hints and `isinstance`; not for subclassing.

    ``k(t)`` evaluates a kernel (zero for t < 0), ``k.norm`` is its integral, ``k1 + k2`` adds two.
    """

    __module__ = "hawkspec"

    @property
    @abstractmethod
    def norm(self) -> float:
        """The integral over all lags: the mean number of direct children of an event."""

    @abstractmethod
    def _at(self, t: Floats) -> Floats:
        """The values at lags of zero or more."""

    @abstractmethod
    def _key(self) -> tuple[Any, ...]:
        """The parameters, hashable."""

    @property
    @abstractmethod
    def terms(self) -> tuple["Simple", ...]:
        """The terms of a sum, or else the kernel itself."""

    def __call__(self, t: Any) -> Any:
        lags = float_array(t, "t")
        return np.where(lags >= 0, self._at(np.maximum(lags, 0.0)), 0.0)[()]

    def __add__(self, other: "Kernel") -> "Kernel":
        return Sum(self.terms + other.terms) if isinstance(other, Kernel) else NotImplemented

    def __radd__(self, other: int) -> "Kernel":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


class Simple(Kernel):
    """A kernel that is not a sum."""

    @property
    def terms(self) -> tuple["Simple", ...]:
        return (self,)

    @property
    def _inhibits(self) -> bool:
        return self.norm < 0

    @abstractmethod
    def _scaled(self, factor: float) -> "Simple":
        """The kernel multiplied by `factor`."""

    @abstractmethod
    def _integral(self, t: Floats) -> Floats:
        """The integral from 0 to t."""

    @abstractmethod
    def _double_integral(self, t: Floats) -> Floats:
        """The integral of `_integral` from 0 to t."""

    @abstractmethod
    def _draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Lags whose density is the kernel over its norm."""


class Exponential(Simple):
    """``alpha * exp(-beta * t)``, with norm ``alpha / beta``. A negative `alpha` inhibits.

    Examples
    --------
    >>> hs.Exponential(1, 4).norm
    0.25
    """

    __module__ = "hawkspec"
    alpha: float
    beta: float

    def __init__(self, alpha: float, beta: float) -> None:
        self._set(alpha=number(alpha, "alpha"), beta=number(beta, "beta"))
        if self.beta <= 0:
            raise InputError(
                f"the decay rate beta must be positive, not {beta}: the kernel is alpha * "
                "exp(-beta t)"
            )

    @property
    def norm(self) -> float:
        return self.alpha / self.beta

    def _key(self) -> tuple[Any, ...]:
        return self.alpha, self.beta

    def _scaled(self, factor: float) -> Simple:
        return Exponential(factor * self.alpha, self.beta)

    def _at(self, t: Floats) -> Floats:
        return self.alpha * np.exp(-self.beta * t)

    def _integral(self, t: Floats) -> Floats:
        return -self.norm * np.expm1(-self.beta * t)

    def _double_integral(self, t: Floats) -> Floats:
        return self.norm * t - self._integral(t) / self.beta

    def _draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.standard_exponential(count) / self.beta

    def __repr__(self) -> str:
        return f"Exponential(alpha={self.alpha:g}, beta={self.beta:g})"


class PowerLaw(Simple):
    """``alpha * (t + gamma)**beta``, with ``beta < -1`` and a cutoff ``gamma > 0``.

    Its norm is ``alpha * gamma**(beta + 1) / (-beta - 1)``.

    Examples
    --------
    >>> hs.PowerLaw(32, -5, 2).norm
    0.5
    """

    __module__ = "hawkspec"
    alpha: float
    beta: float
    gamma: float

    def __init__(self, alpha: float, beta: float, gamma: Seconds) -> None:
        self._set(
            alpha=number(alpha, "alpha"), beta=number(beta, "beta"), gamma=seconds(gamma, "gamma")
        )
        if self.beta >= -1:
            raise InputError(
                "the exponent beta must be below -1 for alpha * (t + gamma)**beta to have a "
                f"finite norm, not {beta}"
            )
        if abs(self.beta * np.log(self.gamma)) > 700:
            raise InputError(
                f"gamma**beta is beyond floating point for {gamma}**{beta}; rescale time"
            )

    @property
    def norm(self) -> float:
        return self.alpha * self.gamma ** (self.beta + 1) / (-self.beta - 1)

    def _key(self) -> tuple[Any, ...]:
        return self.alpha, self.beta, self.gamma

    def _scaled(self, factor: float) -> Simple:
        return PowerLaw(factor * self.alpha, self.beta, self.gamma)

    def _at(self, t: Floats) -> Floats:
        return self.alpha * (t + self.gamma) ** self.beta

    def _integral(self, t: Floats) -> Floats:
        return -self.norm * np.expm1((self.beta + 1) * np.log1p(t / self.gamma))

    def _double_integral(self, t: Floats) -> Floats:
        growth, power = np.log1p(t / self.gamma), self.beta + 2
        return self.norm * (
            t - self.gamma * (np.expm1(power * growth) / power if power else growth)
        )

    def _draw(self, rng: np.random.Generator, count: int) -> Floats:
        with np.errstate(over="ignore"):  # An infinite lag is simply past the end.
            return self.gamma * np.expm1(rng.standard_exponential(count) / (-self.beta - 1))

    def __repr__(self) -> str:
        return f"PowerLaw(alpha={self.alpha:g}, beta={self.beta:g}, gamma={self.gamma:g})"


class Tabulated(Simple):
    """``values[k]`` from ``edges[k]`` up to ``edges[k + 1]``, and zero elsewhere.

    Examples
    --------
    >>> hs.Tabulated([0, 1, 3], [0.5, 0.125]).norm
    0.75
    """

    __module__ = "hawkspec"
    edges: Floats
    values: Floats

    def __init__(self, edges: Any, values: Any) -> None:
        edges, values = float_array(edges, "edges"), float_array(values, "values")
        if values.ndim != 1 or not len(values) or edges.shape != (len(values) + 1,):
            raise InputError(
                f"edges must be 1-D and one longer than values, but their shapes are {edges.shape} "
                f"and {values.shape}"
            )
        if not (np.isfinite(edges).all() and np.isfinite(values).all()):
            raise InputError("edges and values must be finite")
        if edges[0] < 0:
            raise InputError(f"edges must start at 0 or later, not at {edges[0]:g}")
        if (stalled := np.diff(edges) <= 0).any():
            raise InputError(f"edges must increase, but do not at index {stalled.argmax() + 1}")
        self._set(edges=edges, values=values)

    @property
    def norm(self) -> float:
        return float(self.values @ np.diff(self.edges))

    @property
    def _inhibits(self) -> bool:
        return bool(self.values.min() < 0)

    def _key(self) -> tuple[Any, ...]:
        return self.edges.tobytes(), self.values.tobytes()

    def _scaled(self, factor: float) -> "Tabulated":
        return Tabulated(self.edges, factor * self.values)

    def _at(self, t: Floats) -> Floats:
        return np.pad(self.values, 1)[np.searchsorted(self.edges, t, "right")]

    def _running(self) -> Floats:
        return np.append(0.0, np.cumsum(self.values * np.diff(self.edges)))

    def _integral(self, t: Floats) -> Floats:
        return np.interp(t, self.edges, self._running())

    def _double_integral(self, t: Floats) -> Floats:
        running = self._running()
        at_edges = np.append(0.0, np.cumsum(np.diff(self.edges) * (running[1:] + running[:-1]) / 2))
        cell = np.maximum(np.searchsorted(self.edges, t, "right") - 1, 0)
        inside = np.maximum(t - self.edges[cell], 0.0)
        return at_edges[cell] + inside * (running[cell] + self._integral(t)) / 2

    def _draw(self, rng: np.random.Generator, count: int) -> Floats:
        running = self._running()
        return np.interp(rng.random(count) * running[-1], running, self.edges)

    def __repr__(self) -> str:
        return (
            f"Tabulated({len(self.values)} cells on [{self.edges[0]:g}, {self.edges[-1]:g}], "
            f"norm {self.norm:.4g})"
        )


class Sum(Kernel):
    """What ``+`` makes of kernels."""

    _terms: tuple[Simple, ...]

    def __init__(self, terms: tuple[Simple, ...]) -> None:
        self._set(_terms=terms)

    @property
    def terms(self) -> tuple[Simple, ...]:
        return self._terms

    @property
    def norm(self) -> float:
        return sum(term.norm for term in self.terms)

    def _key(self) -> tuple[Any, ...]:
        return self.terms

    def _at(self, t: Floats) -> Floats:
        return np.sum([term._at(t) for term in self.terms], axis=0)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


Matrix = tuple[tuple[Kernel | None, ...], ...]


def parts_of(matrix: Matrix) -> list[tuple[int, int, Simple]]:
    """Every simple kernel in a matrix, with the component it acts on and the one it comes from."""
    return [
        (i, j, part)
        for i, row in enumerate(matrix)
        for j, kernel in enumerate(row)
        if kernel is not None
        for part in kernel.terms
    ]


def added(terms: list[Simple]) -> Kernel | None:
    """The sum of any number of kernels."""
    return Sum(tuple(terms)) if len(terms) > 1 else terms[0] if terms else None


def spectral_radius(norms: Floats) -> float:
    return abs(norms.item()) if norms.size == 1 else float(np.abs(np.linalg.eigvals(norms)).max())


def growth_factor(norms: Floats) -> float:
    """The largest real part of an eigenvalue: from 1 on, the unclipped rate has no bound."""
    return norms.item() if norms.size == 1 else float(np.linalg.eigvals(norms).real.max())


def norms_of(matrix: Matrix) -> Floats:
    return np.array([[0.0 if kernel is None else kernel.norm for kernel in row] for row in matrix])


def scaled(matrix: Matrix, factor: float) -> Matrix:
    """Every kernel multiplied by `factor`."""
    return tuple(
        tuple(k and added([part._scaled(factor) for part in k.terms]) for k in row)
        for row in matrix
    )
