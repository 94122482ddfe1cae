"""Passes over all the data, and the problems that they feed: one a component, or one for all."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.estimation.likelihood.day import DayScore, score_day
from hawkspec.estimation.likelihood.design import Design
from hawkspec.estimation.likelihood.problems import Problem
from hawkspec.events.observation import Observation
from hawkspec.events.realizations import Data
from hawkspec.moments.batch import each_realization, held_if_small
from hawkspec.moments.measured import Measured

_CURVATURE_BYTES = 2**27  # Of all days together; beyond that, only some days measure it.
_MOST_BLOCKS = 128


class Source(NamedTuple):
    """The events, and how to go through them."""

    data: Data
    executor: Executor | None
    threads: int | None
    split: Callable[[Observation], Observation] | None = None  # Into classes of marks.


def _scored(
    day: Observation,
    threads: int | None,
    score: Callable[[Observation, int | None], DayScore | None],
    split: Callable[[Observation], Observation] | None,
) -> DayScore | None:
    return score(split(day) if split else day, threads)


class Point(NamedTuple):
    """The log-likelihood of one problem at some value of its unknowns."""

    unknowns: Floats
    value: float
    by_block: Floats  # [block, unknown]: the parts of the gradient.
    curvature: Floats
    exposures: Floats

    @property
    def gradient(self) -> Floats:
        return self.by_block.sum(axis=0)


def _curvature(days: list[DayScore], n: int, i: int) -> Floats:
    scores = [day.components[n] for day in days]
    rows, events = sum(score.rows for score in scores), sum(day.counts[i] for day in days)
    squares = np.sum([score.squares for score in scores], axis=0)
    total = np.zeros((len(squares), len(squares)))
    for score in scores:
        if score.rows:
            total += score.sampled * (events / rows)
    # A sample can miss most of a rarely filled cell's pairs, or hit too many.
    sampled = total.diagonal().copy()
    shrunk = np.sqrt(np.where(sampled > 1.25 * squares, squares.clip(0) / sampled.clip(1e-300), 1))
    total *= shrunk * shrunk[:, None]
    total.flat[:: len(total) + 1] += np.where(sampled < 0.8 * squares, squares - sampled, 0.0)
    return total


class Passes:
    def __init__(self, source: Source, covariance: Measured, design: Design) -> None:
        data, executor, threads, self._split = source
        self.design, self._counts = design, covariance.counts
        held = data if executor else held_if_small(data, int(covariance.counts.sum()))
        self._each: Callable[..., Iterable[DayScore | None]] = partial(
            each_realization, data=held, executor=executor, threads=threads
        )
        self._curved, records = None, covariance.records
        if (fitting := max(_CURVATURE_BYTES // (8 * design.d * design.size**2), 2)) < len(records):
            chosen = [records[(2 * n + 1) * len(records) // (2 * fitting)] for n in range(fitting)]
            self._curved = frozenset((r.start, int(r.moments.counts.sum())) for r in chosen)
            share = sum(r.moments.counts.sum() for r in chosen) / covariance.counts.sum()
            strides = tuple(int(stride * share) | 1 for stride in design.strides)
            self.design = design._replace(strides=strides)
        self.shares = np.ones(1)  # Of the time, by block.
        self.levels: dict[int, list[tuple[Floats, Floats]]] = {}  # Each day's edges and levels.

    def __call__(self, asked: list[tuple[Problem, Floats]]) -> list[Point]:
        parameters = {i: own for problem, x in asked for i, own in problem.parameters(x).items()}
        job = partial(score_day, design=self.design, parameters=parameters, curved=self._curved)
        days = [day for day in self._each(partial(_scored, score=job, split=self._split)) if day]
        counts = np.sum([day.counts for day in days], axis=0)
        if not days or np.abs(counts - self._counts).max() > len(days):
            raise InputError(
                f"the data held {self._counts.sum():,} events, and {int(counts.sum()):,} on a "
                'later pass; method="likelihood" reads it several times, so it must not change'
            )
        lengths = np.concatenate([day.blocks for day in days])
        groups = np.unique(np.arange(_MOST_BLOCKS) * len(lengths) // _MOST_BLOCKS)
        self.shares = np.add.reduceat(lengths, groups) / lengths.sum()
        exposures, order = np.sum([day.exposures for day in days], axis=0), list(parameters)

        def point(problem: Problem, unknowns: Floats) -> Point:
            slopes, curvatures, value = {}, {}, 0.0
            for i in problem.places:
                scores = [day.components[order.index(i)] for day in days]
                value += sum(score.value for score in scores)
                slopes[i] = np.add.reduceat(np.concatenate([s.slopes for s in scores]), groups)
                curvatures[i] = problem.gathered({i: _curvature(days, order.index(i), i)}).T
                self.levels[i] = [
                    (d.stretches, s.levels) for d, s in zip(days, scores, strict=True)
                ]
            exposed = problem.gathered(dict.fromkeys(problem.places, exposures))
            by_block, curvature = problem.gathered(slopes), problem.gathered(curvatures)
            return Point(unknowns, value, by_block, curvature, exposed)

        return [point(*one) for one in asked]
