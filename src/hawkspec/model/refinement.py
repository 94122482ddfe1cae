"""Maximum likelihood from a starting model, in time linear in the number of events.

The likelihood is a sum over the components acted on, so each row of the kernel is fitted alone.
"""

import math
from typing import NamedTuple

import numpy as np

from hawkspec._errors import InputError, warn
from hawkspec._memory import require_memory
from hawkspec._native.decay import LANES
from hawkspec._native.sweep import score_events
from hawkspec._types import Floats, Ints
from hawkspec.events.events import Events
from hawkspec.events.ordering import batches, merged
from hawkspec.model.baseline import Baseline, Rate
from hawkspec.model.expansion import SIMULATION_ERROR, Lattice
from hawkspec.model.kernels import (
    Exponential,
    Kernel,
    Matrix,
    PowerLaw,
    Simple,
    Tabulated,
    added,
    parts_of,
)
from hawkspec.model.likelihood import PROBED_POINTS, with_probes

_FLATTEST, _STEEPEST = 1e-3, 11.0  # Bounds on -beta - 1.
_TIME_SCALE_RANGE = math.log(1e3)  # How far a decay rate or a cutoff may move, either way.
_BATCH = 2**18
_DIFFERENCE = 1e-5


class _Day(NamedTuple):
    times: Floats  # With the end of the window as a last time, from no component.
    sources: Ints
    spans: Floats  # The seconds that each probe for clipping stands for; zero at events.
    shape: Floats  # The baseline at each time, up to a factor.
    shape_integral: float
    counts: Ints


class _Part:
    """One kernel's parameters: the logarithms of its norm, its time scale and its exponent."""

    def __init__(self, source: int, kernel: Simple, horizon: float) -> None:
        self.source, self.sign = source, -1.0 if kernel.norm < 0 else 1.0
        self.start = [math.log(max(abs(kernel.norm), 1e-3))]
        self.lattice = None
        if isinstance(kernel, PowerLaw):
            self.start += [math.log(kernel.gamma), math.log(-kernel.beta - 1)]
        elif isinstance(kernel, Exponential):
            self.start += [math.log(kernel.beta)]
        scale = self.start[1]
        self.bounds = [(-30.0, 5.0), (scale - _TIME_SCALE_RANGE, scale + _TIME_SCALE_RANGE)]
        if isinstance(kernel, PowerLaw):
            self.bounds.append((math.log(_FLATTEST), math.log(_STEEPEST)))
            extremes = [PowerLaw(1, -1 - _STEEPEST, math.exp(bound)) for bound in self.bounds[1]]
            self.lattice = Lattice(extremes, horizon, SIMULATION_ERROR)

    def kernel(self, theta: Floats) -> Simple:
        norm, scale, *rest = np.exp(theta)
        if rest:
            return PowerLaw(self.sign * norm * rest[0] * scale ** rest[0], -1 - rest[0], scale)
        return Exponential(self.sign * norm * scale, scale)

    def terms(self, theta: Floats) -> Floats:
        """Decay rates in one row, weights in the other."""
        kernel = self.kernel(theta)
        if isinstance(kernel, PowerLaw) and self.lattice:
            return np.array([self.lattice.rates, self.lattice.weights(kernel)])
        assert isinstance(kernel, Exponential)
        return np.array([[kernel.beta], [kernel.alpha]])

    def chain(self, theta: Floats, by_terms: Floats) -> list[float]:
        """The gradient in `theta`, from that in the terms."""
        nudges = _DIFFERENCE * np.eye(len(theta))
        changes = (self.terms(theta + nudge) - self.terms(theta - nudge) for nudge in nudges)
        return [float((change * by_terms).sum()) / (2 * _DIFFERENCE) for change in changes]


def _score(
    day: _Day, target: int, level: float, floor: float, terms: Floats, of_source: Floats
) -> tuple[float, float, Floats]:
    """One realization's log-likelihood for one component, and its gradients in level and terms."""
    state, gradient = np.zeros((3, terms.shape[1])), np.zeros_like(terms)
    value, by_level = -level * day.shape_integral, -day.shape_integral
    for batch in batches(day.times, _BATCH):
        now = day.times[batch.start - 1] if batch.start else 0.0
        events = (
            day.times[batch],
            day.sources[batch],
            now,
            target,
            day.shape[batch],
            day.spans[batch],
        )
        gained = score_events(*events, level, floor, terms, of_source, state, gradient)
        value, by_level = value + gained[0], by_level + gained[1]
    (rates, weights), (count, age, _) = terms, state
    exposure = (day.counts @ of_source[:-1] - count) / rates
    gradient -= weights * (age - exposure) / rates, exposure
    return value - weights @ exposure, by_level, gradient


def _fit_row(
    days: list[_Day], target: int, level: float, parts: list[_Part]
) -> tuple[float, list[Simple]]:
    from scipy.optimize import minimize

    d, count = len(days[0].counts), sum(int(day.counts[target]) for day in days)
    poisson_level = count / sum(day.shape_integral for day in days)
    floor = 1e-6 * count / sum(day.times[-1] for day in days)
    splits = np.cumsum([1, *(len(part.start) for part in parts)])[:-1]

    def objective(theta: Floats) -> tuple[float, Floats]:
        own = np.split(theta, splits)[1:]
        pieces = [part.terms(values) for part, values in zip(parts, own, strict=True)]
        sizes = [piece.shape[1] for piece in pieces]
        padding = np.tile([[1.0], [0.0]], LANES - sum(sizes) % LANES)
        terms = np.hstack([*pieces, padding])
        owners = np.repeat([*(part.source for part in parts), -1], [*sizes, padding.shape[1]])
        of_source = (owners == np.arange(d + 1)[:, None]).astype(np.float64)
        scores = [_score(day, target, math.exp(theta[0]), floor, terms, of_source) for day in days]
        value, by_level, by_terms = (np.sum(column, axis=0) for column in zip(*scores, strict=True))
        gradient = [by_level * math.exp(theta[0])]
        for part, values, by in zip(
            parts, own, np.split(by_terms, np.cumsum(sizes), 1), strict=False
        ):
            gradient += part.chain(values, by)
        return -value / count, -np.array(gradient) / count

    start = [math.log(max(level, poisson_level / 100)), *(x for part in parts for x in part.start)]
    levels = math.log(poisson_level) - 20, math.log(poisson_level) + 10
    bounds = [levels, *(bound for part in parts for bound in part.bounds)]
    options = {"ftol": 1e-13, "gtol": 1e-8, "maxiter": 500, "maxcor": 30}
    result = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    if result.nit >= options["maxiter"]:
        warn(f"the likelihood of component {target} was still rising; refine the result again")
    own = np.split(result.x, splits)[1:]
    return math.exp(result.x[0]), [part.kernel(x) for part, x in zip(parts, own, strict=True)]


def _scaled(rate: Rate, factor: float) -> Rate:
    """A constant baseline has the shape 1, so its level is the factor itself."""
    return rate._scaled(factor) if isinstance(rate, Tabulated) else factor


def refine(
    baseline: tuple[Rate, ...], matrix: Matrix, data: list[Events]
) -> tuple[list[Rate], list[list[Kernel | None]]]:
    d, horizon = len(matrix), max(events.duration for events in data)
    if any(isinstance(part, Tabulated) for _, _, part in parts_of(matrix)):
        raise InputError(
            "only Exponential and PowerLaw kernels can be refined; start from "
            'to_model("exponential") or to_model("power_law")'
        )
    if not all(isinstance(rate, float | Tabulated) for rate in baseline):
        raise InputError("a baseline given as a function cannot be refined; give it as Tabulated")
    shapes = Baseline(tuple(_scaled(rate, 1.0) for rate in baseline), 0.0, horizon)
    paths = [merged((*events.times, np.array([events.duration]))) for events in data]
    rates, rows = [], []
    for i, rate in enumerate(baseline):
        parts = [_Part(j, part, horizon) for row, j, part in parts_of(matrix) if row == i]
        clips = any(part.sign < 0 for part in parts)
        if clips:
            size = 48 * PROBED_POINTS * sum(len(times) for times, _ in paths)
            require_memory(size, "refining a negative kernel on these events", "use fewer of them")
        days = []
        for events, (times, sources) in zip(data, paths, strict=True):
            points = with_probes(0.0, times, sources, d) if clips else (times, sources, 0 * times)
            shape = shapes.schedule.values[shapes.cell(points[0]), i]
            days.append(_Day(*points, shape, shapes.integral(events.duration)[i], events.counts))
        if not any(day.counts[i] and day.shape_integral for day in days):
            raise InputError(f"component {data[0].names[i]!r} has no events or no baseline to fit")
        level, kernels = _fit_row(days, i, rate if isinstance(rate, float) else 1.0, parts)
        rates.append(_scaled(rate, level))
        fitted = list(zip(parts, kernels, strict=True))
        rows.append([added([k for part, k in fitted if part.source == j]) for j in range(d)])
    return rates, rows
