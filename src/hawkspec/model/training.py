"""What a model was fitted to, as far as is needed to know that data again."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hawkspec.events.observation import Observation, Provenance

_MOST_CHANCE = 0.02  # Of equal counts in unrelated data: for one component, from 200 events on.


class Sample(NamedTuple):
    """One realization, or with no `start` all of them together."""

    start: float | None
    duration: float
    counts: tuple[int, ...]
    openings: tuple[int, ...] = ()  # As in `Provenance`.


def sample_of(
    start: float | None, duration: float, counts: Iterable[int], source: Provenance | None = None
) -> Sample:
    return Sample(start, duration, tuple(map(int, counts)), source.openings if source else ())


def observed(day: Observation) -> Sample:
    return sample_of(day.start / day.per_second, day.duration, day.counts, day.provenance)


def with_total(samples: Sequence[Sample]) -> tuple[Sample, ...]:
    counts = np.sum([own.counts for own in samples], axis=0)
    return (*samples, sample_of(None, sum(own.duration for own in samples), counts))


def _length(sample: Sample) -> str:
    return f"{sample.duration:.9g}"


def seen_share(training: Sequence[Sample], scored: Sequence[Sample]) -> float:
    """Of the scored time: on the same stretch of the same file, or with telltale equal counts."""
    by_length, by_file = defaultdict(list), defaultdict(list)
    for own in training:
        by_length[_length(own)].append(own.counts)
        for opening in own.openings:
            by_file[opening].append(own)

    def seen(one: Sample) -> float:
        rivals = by_length.get(_length(one), [])
        # Two Poisson counts of mean n are equal with a chance of about (4 pi n)^(-1/2).
        log_chance = -np.log1p(4 * np.pi * np.array(one.counts)).sum() / 2
        if len(scored) * len(rivals) * np.exp(log_chance) < _MOST_CHANCE and one.counts in rivals:
            return one.duration
        if one.start is None:
            return 0.0
        overlaps = (
            min(own.start + own.duration, one.start + one.duration) - max(own.start, one.start)
            for own in {own for opening in one.openings for own in by_file.get(opening, ())}
            if own.start is not None
        )
        return min(sum(max(length, 0.0) for length in overlaps), one.duration)

    *each, total = with_total(scored)
    share, scored = sum(map(seen, each)), [total]
    return max(share, seen(total)) / total.duration
