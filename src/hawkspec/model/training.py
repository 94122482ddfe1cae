"""What a model was fitted to, as far as is needed to know that data again."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hawkspec.events.provenance import Provenance
from hawkspec.events.realization import Events

_MOST_CHANCE = 0.02  # Of equal counts in unrelated data: for one component, from 200 events on.


class Sample(NamedTuple):
    """One realization, or with no `start` all of them together."""

    start: float | None
    duration: float
    counts: tuple[int, ...]
    openings: tuple[int, ...] = ()  # As in `Provenance`.
    where: str = ""  # Which rows of those files.


def sample_of(
    start: float | None, duration: float, counts: Iterable[int], source: Provenance | None = None
) -> Sample:
    if not source:
        return Sample(start, duration, tuple(map(int, counts)))
    return Sample(start, duration, tuple(map(int, counts)), source.openings, source.where)


def observed(day: Events) -> Sample:
    return sample_of(day._start / day._per_second, day.duration, day.counts, day._provenance)


def with_total(samples: Sequence[Sample]) -> tuple[Sample, ...]:
    counts = np.sum([own.counts for own in samples], axis=0)
    return (*samples, sample_of(None, sum(own.duration for own in samples), counts))


def _length(sample: Sample) -> str:
    return f"{sample.duration:.9g}"


def _chance(sample: Sample) -> float:
    """Two Poisson counts of mean n are equal with a chance of about (4 pi n)^(-1/2)."""
    return float(np.exp(-np.log1p(4 * np.pi * np.array(sample.counts)).sum() / 2))


class Stretches:
    """Finds, within a longer realization, the training windows that hold the same counts there."""

    def __init__(self, training: Sequence[Sample]) -> None:
        self._samples = [
            own
            for own in training
            if own.start is not None and len(training) * _chance(own) < _MOST_CHANCE
        ]
        self._starts = np.array([own.start for own in self._samples], np.float64)
        self._lengths = np.array([own.duration for own in self._samples])

    def within(self, day: Events) -> list[Sample]:
        begins = self._starts - day._start / day._per_second
        slack = 4 * np.spacing(np.abs(self._starts) + day.duration)
        ends = begins + self._lengths
        inside = np.flatnonzero((begins >= -slack) & (ends <= day.duration + slack))
        if not len(inside):
            return []
        bounds = (np.array([begins, ends]) - slack)[:, inside]
        bounds[1, ends[inside] >= day.duration - slack[inside]] = np.inf
        counts = np.array([np.diff(own.searchsorted(bounds), axis=0)[0] for own in day.times]).T
        pairs = zip(inside, counts.tolist(), strict=True)
        return [self._samples[n] for n, own in pairs if self._samples[n].counts == tuple(own)]


def seen_share(
    training: Sequence[Sample], scored: Sequence[Sample], within: Sequence[Sequence[Sample]]
) -> float:
    """Of the scored time: on the same stretch of the same file, or with telltale equal counts.

    `within` has the `Stretches` of each scored realization.
    """
    by_length, by_file = defaultdict(list), defaultdict(list)
    for own in training:
        by_length[_length(own)].append(own.counts)
        for opening in own.openings:
            by_file[opening].append(own)

    def seen(one: Sample, parts: Sequence[Sample], tries: int) -> float:
        rivals = by_length.get(_length(one), [])
        if tries * len(rivals) * _chance(one) < _MOST_CHANCE and one.counts in rivals:
            return one.duration
        if one.start is None:
            return 0.0
        overlaps = (
            min(own.start + own.duration, one.start + one.duration) - max(own.start, one.start)
            for own in {own for opening in one.openings for own in by_file.get(opening, ())}
            if own.start is not None and len({own.where, one.where} - {""}) < 2
        )
        tries *= len(training)
        by_counts = sum(own.duration for own in parts if tries * _chance(own) < _MOST_CHANCE)
        return min(max(sum(max(length, 0.0) for length in overlaps), by_counts), one.duration)

    total = with_total(scored)[-1]
    share = sum(seen(*own, len(scored)) for own in zip(scored, within, strict=True))
    return max(share, seen(total, (), 1)) / total.duration
