"""The distribution that a model draws its marks from."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hawkspec._support.checks import float_array
from hawkspec._support.errors import InputError
from hawkspec._support.types import Columns, Floats
from hawkspec.events.classes import Edges, Sorting
from hawkspec.events.ordering import merged
from hawkspec.events.realization import Events
from hawkspec.events.timestamps import by_component


class MarkLaw(NamedTuple):
    edges: Edges
    shares: Floats  # [j, m]
    values: tuple[Floats, ...]  # Of class m of component j, at ``j * classes + m``: equally likely.

    def generators(self, rng: np.random.Generator) -> list[np.random.Generator]:
        """One a class, so that the marks do not depend on how a path is cut into chunks."""
        return [*map(np.random.default_rng, rng.integers(2**63, size=len(self.values)))]

    def rejoined(
        self, split: Events, names: tuple[str, ...], rngs: Sequence[np.random.Generator]
    ) -> Events:
        """A path with a component for each class, as one with marks."""
        count, arrays, marks = len(self.edges) + 1, [], []
        for first in range(0, len(self.values), count):
            times, classes = merged(split._stamps.arrays[first : first + count])
            drawn = np.empty(len(times))
            for m in range(count):
                members, values = np.flatnonzero(classes == m), self.values[first + m]
                picks = rngs[first + m].random(len(members)) * len(values)
                drawn[members] = values[picks.astype(int)]
            times.flags.writeable = drawn.flags.writeable = False
            arrays.append(times)
            marks.append(drawn)
        stamps = split._stamps._replace(arrays=tuple(arrays), names=names, marks=tuple(marks))
        return split._replace(_stamps=stamps)


def law_of_sample(sample: Columns, edges: Edges, names: tuple[str, ...]) -> MarkLaw:
    columns, labels = by_component(sample)
    if isinstance(sample, Mapping) and set(labels) == set(names):
        columns = [columns[labels.index(name)] for name in names]
    if len(columns) not in (1, len(names)):
        raise InputError(f"marks has {len(columns)} samples; give one, or one for each of {names}")
    values: list[Floats] = []
    for column in columns * (len(names) // len(columns)):
        marks = float_array(column, "marks")
        if marks.ndim != 1 or not len(marks) or np.isinf(marks).any():
            raise InputError("marks must be a sample to draw from: a 1-D array of finite numbers")
        values += Sorting(marks, edges).split(marks)
    sizes = np.reshape([len(part) for part in values], (len(names), -1))
    return MarkLaw(edges, sizes / sizes.sum(axis=1, keepdims=True), tuple(values))
