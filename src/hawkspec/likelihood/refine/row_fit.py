"""The fit of one row of the kernel: all that acts on one component."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.likelihood.baselines import LEVEL, varying, with_past
from hawkspec.likelihood.bases.parametric_terms import Parametric
from hawkspec.likelihood.batches import Batch, Batches, Census
from hawkspec.likelihood.evaluation import Row
from hawkspec.likelihood.newton import Maximum, ascend
from hawkspec.likelihood.passes import Evaluation
from hawkspec.likelihood.problem import Problem, Search
from hawkspec.likelihood.refine import dead_time
from hawkspec.likelihood.sandwich import Sandwich, off_bounds, sandwich
from hawkspec.parts.baseline import Rate
from hawkspec.parts.kernels import Kernel, Simple, Tabulated
from hawkspec.parts.matrix import parts_of

_MOST_SEARCHES = 4
_FIRST_LOAD = 0.95
_LOWEST_LEVEL = 0.01  # Of the rate. No branching ratio that data can show leaves less.
_BARRIER = 0.1  # About what it costs in log-likelihood.
_SOFTER = (1.0, 0.995, 0.98, 0.95, 0.9, 0.7, 0.5, 0.25, 0.1, 0.01, 0.0)


class Recording(NamedTuple):
    batches: Batches
    census: Census
    names: tuple[str, ...]
    clock: float
    horizon: float  # The longest realization.

    @property
    def duration(self) -> float:
        return float(self.census.lengths.sum())


class RowFit(NamedTuple):
    basis: Parametric
    theta: Floats
    sandwich: Sandwich
    level: float  # The baseline's mean,
    level_gradient: Floats  # its derivatives in the parameters,
    level_stderr: float  # and its error if those were known.
    dead_time: bool
    bottomless: bool
    converged: bool


class RowProblem(Problem):
    """From this baseline and these kernels. ``loads @ norms`` stays below 1."""

    negligible_gain = 1e-4
    first_damping = 1e-3
    most_steps = 500

    def __init__(
        self,
        data: Recording,
        target: int,
        rate: Rate,
        row: tuple[Kernel | None, ...],
        loads: Floats | None = None,
    ) -> None:
        kernels, counts = [(j, part) for _, j, part in parts_of((row,))], data.census.counts[target]
        self._data, self._loads, self._count = data, loads, int(counts.sum())
        baseline = varying(self._count, len(counts), sorted({j for j, _ in kernels} - {target}))
        baseline = with_past(baseline, target, data.batches)
        baseline = baseline._replace(shape=rate if isinstance(rate, Tabulated) else None)

        def profile(batch: Batch, threads: int) -> tuple[float, float]:
            shapes = baseline.shapes(batch)
            return shapes @ batch.lengths, shapes[shapes > 0].min(initial=np.inf)

        areas, lowest = zip(*data.batches.map(profile), strict=True)
        if not (self._count and sum(areas)):
            raise InputError(
                f"component {data.names[target]!r} has no events or no baseline to fit"
            )
        self._poisson, self._lowest = self._count / sum(areas), min(lowest)
        level = max(rate if isinstance(rate, float) else 1.0, _LOWEST_LEVEL * self._poisson)
        ratio = sum(part.norm for j, part in kernels if j == target)
        start = baseline.start(level, counts, data.census.lengths, ratio)
        self.basis = Parametric(kernels, len(row), data.clock, data.horizon)
        super().__init__([Row(target, self.basis, baseline)], np.append(self.basis.start, start))

    def kernel_bounds(self, theta: Floats | None) -> tuple[Floats, Floats]:
        return (self.basis.lower, self.basis.upper) if theta is None else self.basis.near(theta)

    def adjusted(self, theta: Floats, trial: Floats) -> Floats:
        kernel = self.basis.straightened(theta[self.kernel], trial[self.kernel], self._poisson)
        return np.concatenate([kernel, trial[self.baseline]])

    def _load_gradient(self) -> Floats:
        gradient = np.zeros(len(self.theta))
        if (loads := self._loads) is not None:
            gradient[self.basis.sizes] = [
                part.sign * loads[part.source] for part in self.basis.parts
            ]
        return gradient

    def penalty(self, theta: Floats) -> tuple[float, Floats, Floats] | None:
        found = super().penalty(theta)
        if not found or (self._loads is None and not self.basis.fenced):
            return found
        if not (slack := 1 - (loads := self._load_gradient()) @ theta) > 0:
            return None
        value, score = found[0] + _BARRIER * np.log(slack), found[1] - _BARRIER / slack * loads
        information = np.diag(found[2]) + _BARRIER / slack**2 * np.outer(loads, loads)
        if self.basis.fenced:
            # Where levels vary, the fence must hold under any, so it is built on the lowest.
            varies = bool(self.rows[0].baseline.noise)
            level = _LOWEST_LEVEL * self._poisson if varies else theta[self.kernel.stop + LEVEL]
            at, own = np.append(theta[self.kernel], level), slice(self.kernel.stop + (not varies))
            if not (fence := dead_time.imagined(self.basis, at, self._lowest, self._count)):
                return None
            value += fence[0]
            score[own] += fence[1][own]
            information[own, own] += fence[2][own, own]
        return float(value), score, information

    def _fence_in(self, theta: Floats) -> bool:
        """Whether `theta` shows a new dead time."""
        basis, mean_gap = self.basis, self._data.duration / self._count
        found = dead_time.dead_times(basis, theta, self.rows[0].target, self._data.clock, mean_gap)
        known = [part for part, _ in basis.fenced]
        for part in (new := [part for part in found if part not in known]):
            dead_time.fence_in(basis, part, theta)
        return bool(new)

    def _possible_start(self, start: Floats) -> Search[tuple[Floats, Evaluation]]:
        """The start, with its inhibition weakened until every event can happen."""
        level = self.kernel.stop + LEVEL
        for factor in _SOFTER:
            theta = start.clip(*self.bounds())
            theta[self.basis.inhibiting] *= factor
            theta[level] = max(theta[level], (1 - factor) * self._poisson)
            theta = theta.clip(*self.bounds())
            theta[self.basis.sizes] /= max(self._load_gradient() @ theta / _FIRST_LOAD, 1.0)
            if at := (yield from self.evaluate(theta)):
                return theta, at
        raise InputError(
            f"component {self._data.names[self.rows[0].target]!r} has an event where its baseline "
            "is zero and nothing excites it; give the baseline's shape a positive value there"
        )

    def _fenced_maximum(self, theta: Floats) -> Search[Maximum]:
        self._fence_in(theta)
        theta, at = yield from self._possible_start(theta)
        fences = len(self.basis.fenced)
        found = yield from ascend(self, theta, at, self._fence_in)
        if len(self.basis.fenced) > fences:
            return (yield from self._fenced_maximum(found.theta))
        return found

    def search(self) -> Search[Maximum]:
        """A time scale that has moved as far as one basis lets it goes on in a new one."""
        found = yield from self._fenced_maximum(self.theta)
        for _ in range(_MOST_SEARCHES - 1):
            if not self.basis.is_at_its_range(found.theta[self.kernel]):
                return found
            kernels: list[tuple[int, Simple]] = [
                (part.source, part.kernel(found.theta)) for part in self.basis.parts
            ]
            data = self._data
            self.basis = Parametric(kernels, len(data.names), data.clock, data.horizon)
            self.rows[0] = self.rows[0]._replace(basis=self.basis)
            start = np.append(self.basis.start, found.theta[self.baseline])
            found = yield from self._fenced_maximum(start)
        is_cut_off = self.basis.is_at_its_range(found.theta[self.kernel])
        return found._replace(converged=found.converged and not is_cut_off)

    def outcome(self, maximum: Maximum) -> RowFit:
        basis, theta, free = self.basis, maximum.theta, off_bounds(self, maximum)
        depths = np.zeros(len(self._data.names))
        for part in basis.parts:  # A kernel that has vanished has no shape.
            free[part.own] &= theta[part.first] > basis.lower[part.first]
            depths[part.source] -= part.sign * theta[part.first]
        at_bound = theta[basis.inhibiting] >= basis.upper[basis.inhibiting]
        bottomless = bool(at_bound.any() and depths.max() > dead_time.RUNAWAY_NORM)
        level = theta[basis.size + LEVEL], 1.0 * (np.arange(len(theta)) == basis.size + LEVEL), 0.0
        if own := maximum.evaluation.immigrants[0]:
            level = own.total / own.area, own.gradient / own.area, own.variance**0.5 / own.area
        flags = bool(basis.fenced), bottomless, maximum.converged
        return RowFit(basis, theta, sandwich(maximum, free), float(level[0]), *level[1:], *flags)
