"""The fit of one row of the kernel: all that acts on one component."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats
from hawkspec.model.kernels import Simple
from hawkspec.model.refinement import dead_time
from hawkspec.model.refinement.ascent import ascend, held
from hawkspec.model.refinement.objective import Objective, Path, Score
from hawkspec.model.refinement.parameters import Parameters

_MOST_STEPS, _MOST_SEARCHES = 500, 4
_FIRST_LOAD = 0.95
_BLOCKS = 64
_SOFTER = (1.0, 0.995, 0.98, 0.95, 0.9, 0.7, 0.5, 0.25, 0.1, 0.01, 0.0)


class RowFit(NamedTuple):
    parameters: Parameters
    theta: Floats
    free: Array  # Whether each parameter was left to the data, and not to a bound.
    # Deviations [n, parameter], whose squares sum to the variance: if the model is true, and as the
    # blocks of time differ.
    by_model: Floats
    by_blocks: Floats
    dead_time: bool
    bottomless: bool
    converged: bool


def _inverse_root(information: Floats) -> Floats:
    """R such that ``R @ R.T`` is the inverse. What the data leaves open gets a huge variance."""
    from scipy.linalg import eigh

    units = 1 / np.sqrt(np.abs(information.diagonal()) + 1e-30)
    curvatures, axes = eigh(information * units * units[:, None], driver="ev")
    return units[:, None] * axes / np.sqrt(np.abs(curvatures) + 1e-14)


class RowProblem:
    """The events that one component's intensity must explain, and those that act on it."""

    def __init__(
        self,
        paths: list[Path],
        target: int,
        names: tuple[str, ...],
        clock: float,
        threads: int,
    ) -> None:
        self._paths, self._target, self._names, self._clock = paths, target, names, clock
        self._threads = threads
        self._count = sum(int(np.count_nonzero(path.sources == target)) for path in paths)
        self._duration = float(sum(path.times[-1] for path in paths))
        self._exposure = float(sum(path.shapes[:-1] @ np.diff(path.times) for path in paths))
        if not (self._count and self._exposure):
            raise InputError(f"component {names[target]!r} has no events or no baseline to fit")

    def _possible_start(
        self, objective: Objective, parameters: Parameters, start: Floats
    ) -> tuple[Floats, Score]:
        """The start, with its inhibition weakened until every event can happen."""
        for factor in _SOFTER:
            theta = start.clip(parameters.lower, parameters.upper)
            theta[parameters.inhibiting] *= factor
            theta[0] = max(theta[0], (1 - factor) * parameters.start[0])
            theta = theta.clip(parameters.lower, parameters.upper)
            theta[parameters.sizes] /= max(objective.loads @ theta / _FIRST_LOAD, 1.0)
            if score := objective(theta):
                return theta, score
        raise InputError(
            f"component {self._names[self._target]!r} has an event where its baseline is zero and "
            "nothing excites it; give the baseline's shape a positive value there"
        )

    def _fence_in(self, objective: Objective, parameters: Parameters, theta: Floats) -> bool:
        """Whether `theta` shows a new dead time."""
        mean_gap, known = self._duration / self._count, [f.part for f in objective.fences]
        found = dead_time.dead_times(parameters, theta, self._target, self._clock, mean_gap)
        for part in (new := [part for part in found if part not in known]):
            shape = min(path.shapes[path.shapes > 0].min(initial=np.inf) for path in self._paths)
            objective.fences.append(dead_time.Fence(part, theta, self._count, shape))
            own = slice(part.first, part.first + 2)
            most = dead_time.limits(*theta[own])
            parameters.upper[own] = np.clip(most, parameters.lower[own], parameters.upper[own])
        return bool(new)

    def _maximum(
        self, objective: Objective, parameters: Parameters, theta: Floats
    ) -> tuple[Floats, bool]:
        """The best parameters, and whether the search came to its end."""
        self._fence_in(objective, parameters, theta)
        first = self._possible_start(objective, parameters, theta)
        for steps, theta in enumerate(ascend(objective, parameters, *first)):
            if self._fence_in(objective, parameters, theta):
                return self._maximum(objective, parameters, theta)
            if steps == _MOST_STEPS:
                return theta, False
        return theta, True

    def fit(
        self, level: float, kernels: list[tuple[int, Simple]], loads: Floats | None = None
    ) -> RowFit:
        """From this start. Each kernel comes with its source j; ``loads @ norms`` stays below 1."""
        for _ in range(_MOST_SEARCHES):
            fit = self._search(level, kernels, loads)
            if not fit.parameters.is_at_its_range(fit.theta):
                return fit
            level = float(fit.theta[0])
            kernels = [(part.source, part.kernel(fit.theta)) for part in fit.parameters.parts]
        return fit._replace(converged=False)

    def _search(
        self, level: float, kernels: list[tuple[int, Simple]], loads: Floats | None
    ) -> RowFit:
        poisson, horizon = self._count / self._exposure, max(p.times[-1] for p in self._paths)
        parameters = Parameters(kernels, len(self._names), poisson, self._clock, float(horizon))
        lower, upper, start = parameters.lower, parameters.upper, parameters.start.copy()
        start[0] = max(level, poisson / 100)
        objective = Objective(self._paths, self._target, parameters, self._threads)
        if loads is not None:
            objective.loads[parameters.sizes] = [p.sign * loads[p.source] for p in parameters.parts]
        theta, converged = self._maximum(objective, parameters, start)

        score = objective(theta, self._duration / _BLOCKS)
        assert score
        free = ~held(theta, score.gradient, lower, upper) & (lower < upper)
        for part in parameters.parts:  # A kernel that has vanished has no shape.
            free[part.own] &= theta[part.first] > lower[part.first]
        root = np.zeros((len(theta), free.sum()))
        root[free] = _inverse_root(score.information[free][:, free])
        depths = np.zeros(len(self._names))
        for part in parameters.parts:
            depths[part.source] -= part.sign * theta[part.first]
        at_bound = theta[parameters.inhibiting] >= upper[parameters.inhibiting]
        bottomless = bool(at_bound.any() and depths.max() > dead_time.RUNAWAY_NORM)
        by_blocks = score.by_block @ root @ root.T
        flags = bool(objective.fences), bottomless, converged
        return RowFit(parameters, theta, free, root.T, by_blocks, *flags)
