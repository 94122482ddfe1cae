"""A model along observed events: intensity, compensator, likelihood."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.events.classes import Edges, split_day
from hawkspec.events.ordering import merged
from hawkspec.events.realization import Events
from hawkspec.events.variables import level_path
from hawkspec.parts.baseline import Rate
from hawkspec.parts.expansion import LIKELIHOOD_ERROR
from hawkspec.parts.factors import Product
from hawkspec.parts.matrix import Matrix
from hawkspec.parts.process import Process, lay_out


class Form(NamedTuple):
    """A model. With `edges`, each class of marks is a component with its owner's intensity."""

    baseline: tuple[Rate, ...]
    matrix: Matrix
    product: Product
    edges: Edges | None = None

    @property
    def classes(self) -> int:
        return len(self.edges or ()) + 1

    def split(self, day: Events) -> Events:
        return day if self.edges is None else split_day(day, self.edges)

    def process(self, end: float) -> Process:
        return Process(self.baseline, lay_out(self.matrix, end, LIKELIHOOD_ERROR), 0.0, end)


class Path(NamedTuple):
    """Per component: the intensity and the compensator at its own events, and the final one."""

    intensities: list[Floats]
    compensators: list[Floats]
    totals: Floats

    def log_likelihood(self) -> float:
        with np.errstate(divide="ignore"):  # An event at zero intensity is impossible.
            return float(sum(np.log(own).sum() for own in self.intensities) - self.totals.sum())


def intensity_at(form: Form, events: Events, at: Floats) -> Floats:
    d, order, latest = len(form.matrix), np.argsort(at), float(at.max(initial=0.0))
    path = level_path(events, form.product.variables) if form.product.variables else None
    earlier = tuple(times[: times.searchsorted(latest)] for times in form.split(events).times)
    times, sources = merged((*earlier, at[order]))
    steps = form.process(max(events.duration, latest)).observe(times, sources)
    found = [values[sources[batch] == d] for batch, values, _ in steps]
    intensity = np.empty((len(at), d))
    intensity[order] = np.concatenate([np.empty((0, d)), *found])
    intensity = np.maximum(intensity[:, :: form.classes], 0.0)
    return intensity * form.product.of(path.before(at)) if path else intensity


def follow(form: Form, events: Events) -> Path:
    d, process = len(events.names), form.process(events.duration)
    path = level_path(events, form.product.variables) if form.product.variables else None
    others = np.append(path.within(events.duration) if path else [], events.duration)
    times, sources = merged((*form.split(events).times, others))
    owners = sources // form.classes if form.classes > 1 else sources
    own_intensity, own_compensator = np.empty((2, len(times)))
    unscaled: Floats = np.zeros((1, d))
    totals: Floats = np.zeros(d)
    for batch, *found in process.observe(times, sources, clipped=process.inhibits):
        intensity, compensator = (values[:, :: form.classes] for values in found)
        if path:
            factors = form.product.of(path.before(times[batch]))
            areas, unscaled = np.diff(compensator, axis=0, prepend=unscaled), compensator[-1:]
            intensity, compensator = intensity * factors, totals + (areas * factors).cumsum(axis=0)
        own = (np.arange(len(intensity)), np.minimum(owners[batch], d - 1)) if d > 1 else (..., 0)
        totals = compensator[-1]
        own_intensity[batch], own_compensator[batch] = intensity[own], compensator[own]
    members = [owners == i for i in range(d)]
    return Path(
        [np.maximum(own_intensity[own], 0.0) for own in members],
        [own_compensator[own] for own in members],
        totals,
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
