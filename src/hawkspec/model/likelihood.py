"""A model along observed events: intensity, compensator, likelihood."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hawkspec._types import Floats, Ints
from hawkspec.events.events import Events
from hawkspec.events.ordering import batches, merged
from hawkspec.model.baseline import Rate
from hawkspec.model.expansion import LIKELIHOOD_ERROR
from hawkspec.model.kernels import Matrix, parts_of
from hawkspec.model.process import Process

# Where in the gap between two events the intensity is probed for negative values. The probes crowd
# towards the gap's start, where it changes fastest.
_PROBES = ((np.arange(48) + 0.5) / 48) ** 2
_PROBE_WEIGHTS = np.diff(np.linspace(0, 1, 49) ** 2)
PROBED_POINTS = len(_PROBES) + 1
_GAPS_AT_ONCE = 2048


class Path(NamedTuple):
    """Per component: the intensity and the compensator at its own events, and the final one."""

    intensities: list[Floats]
    compensators: list[Floats]
    totals: Floats

    def log_likelihood(self) -> float:
        with np.errstate(divide="ignore"):  # An event at zero intensity is impossible.
            return float(sum(np.log(own).sum() for own in self.intensities) - self.totals.sum())


def intensity_at(baseline: tuple[Rate, ...], matrix: Matrix, events: Events, at: Floats) -> Floats:
    d, order, latest = len(matrix), np.argsort(at), float(at.max(initial=0.0))
    earlier = tuple(times[: times.searchsorted(latest)] for times in events.times)
    times, sources = merged((*earlier, at[order]))
    process = Process(baseline, matrix, 0.0, max(events.duration, latest), LIKELIHOOD_ERROR)
    found = [values[sources[batch] == d] for batch, values, _ in process.observe(times, sources)]
    intensity = np.empty((len(at), d))
    intensity[order] = np.concatenate([np.empty((0, d)), *found])
    return np.maximum(intensity, 0.0)


def follow(baseline: tuple[Rate, ...], matrix: Matrix, events: Events) -> Path:
    d = len(matrix)
    times, sources = merged((*events.times, np.array([events.duration])))
    fresh = partial(Process, baseline, matrix, 0.0, events.duration, LIKELIHOOD_ERROR)
    process = fresh()
    prober = fresh() if any(part._inhibits for _, _, part in parts_of(matrix)) else None
    own_intensity, own_compensator = np.empty((2, len(times)))
    clipped = np.zeros(d)
    for batch, intensity, compensator in process.observe(times, sources):
        if prober:
            restored = clipped + _negative_area(prober, times[batch], sources[batch]).cumsum(axis=0)
            compensator += restored
            clipped = restored[-1]
        own = np.arange(len(intensity)), np.minimum(sources[batch], d - 1)
        own_intensity[batch], own_compensator[batch] = intensity[own], compensator[own]
    members = [sources == i for i in range(d)]
    return Path(
        [np.maximum(own_intensity[own], 0.0) for own in members],
        [own_compensator[own] for own in members],
        compensator[-1],
    )


def with_probes(start: float, times: Floats, sources: Ints, d: int) -> tuple[Floats, Ints, Floats]:
    """Times and sources with probes before each, and the seconds that each point stands for."""
    ends = times[:, None]
    starts = np.append(start, times[:-1])[:, None]
    points = np.hstack([np.minimum(starts + (ends - starts) * _PROBES, ends), ends])
    marks = np.full(points.shape, d)
    marks[:, -1] = sources
    return points.ravel(), marks.ravel(), ((ends - starts) * np.append(_PROBE_WEIGHTS, 0)).ravel()


def _negative_area(process: Process, times: Floats, sources: Ints) -> Floats:
    """[n, i]: the integral of the intensity's negative part over the gap before each time."""
    areas = []
    for batch in batches(times, _GAPS_AT_ONCE):
        points, marks, spans = with_probes(process.now, times[batch], sources[batch], process.d)
        intensity = np.concatenate([values for _, values, _ in process.observe(points, marks)])
        below = np.maximum(-intensity, 0.0) * spans[:, None]
        areas.append(below.reshape(-1, PROBED_POINTS, process.d).sum(axis=1))
    return np.concatenate(areas)


def joined_residuals(paths: list[Path]) -> tuple[Floats, ...]:
    """With the realizations end to end: leaving out each one's last, open gap would bias them."""
    starts = np.cumsum(
        [np.zeros_like(paths[0].totals), *(path.totals for path in paths[:-1])], axis=0
    )
    return tuple(
        np.diff(
            np.concatenate([p.compensators[i] + s for p, s in zip(paths, own, strict=True)]),
            prepend=0.0,
        )
        for i, own in enumerate(starts.T)
    )
