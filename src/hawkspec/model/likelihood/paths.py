"""A model along observed events: intensity, compensator, likelihood."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.events.observation import Observation
from hawkspec.events.ordering import merged
from hawkspec.model.baseline import Rate
from hawkspec.model.expansion import LIKELIHOOD_ERROR
from hawkspec.model.matrix import Matrix
from hawkspec.model.process import Process


class Path(NamedTuple):
    """Per component: the intensity and the compensator at its own events, and the final one."""

    intensities: list[Floats]
    compensators: list[Floats]
    totals: Floats

    def log_likelihood(self) -> float:
        with np.errstate(divide="ignore"):  # An event at zero intensity is impossible.
            return float(sum(np.log(own).sum() for own in self.intensities) - self.totals.sum())


def intensity_at(
    baseline: tuple[Rate, ...], matrix: Matrix, events: Observation, at: Floats
) -> Floats:
    d, order, latest = len(matrix), np.argsort(at), float(at.max(initial=0.0))
    earlier = tuple(times[: times.searchsorted(latest)] for times in events.times)
    times, sources = merged((*earlier, at[order]))
    process = Process(baseline, matrix, 0.0, max(events.duration, latest), LIKELIHOOD_ERROR)
    found = [values[sources[batch] == d] for batch, values, _ in process.observe(times, sources)]
    intensity = np.empty((len(at), d))
    intensity[order] = np.concatenate([np.empty((0, d)), *found])
    return np.maximum(intensity, 0.0)


def follow(baseline: tuple[Rate, ...], matrix: Matrix, events: Observation) -> Path:
    d = len(matrix)
    times, sources = merged((*events.times, np.array([events.duration])))
    process = Process(baseline, matrix, 0.0, events.duration, LIKELIHOOD_ERROR)
    own_intensity, own_compensator = np.empty((2, len(times)))
    for batch, intensity, compensator in process.observe(times, sources, clipped=process.inhibits):
        own = np.arange(len(intensity)), np.minimum(sources[batch], d - 1)
        own_intensity[batch], own_compensator[batch] = intensity[own], compensator[own]
    members = [sources == i for i in range(d)]
    return Path(
        [np.maximum(own_intensity[own], 0.0) for own in members],
        [own_compensator[own] for own in members],
        compensator[-1],
    )


def joined_residuals(paths: list[Path]) -> tuple[Floats, ...]:
    """With the realizations end to end: leaving out each one's last, open gap would bias them."""
    starts = np.cumsum(
        [np.zeros_like(paths[0].totals), *(path.totals for path in paths[:-1])], axis=0
    )
    joined = (
        np.concatenate([p.compensators[i] + s for p, s in zip(paths, own, strict=True)])
        for i, own in enumerate(starts.T)
    )
    # Where the intensity is zero, rounding can leave a step of -1e-16.
    return tuple(np.maximum(np.diff(running, prepend=0.0), 0.0) for running in joined)
