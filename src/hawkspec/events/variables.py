"""A state as a variable with a few levels, and those levels through a realization."""

import bisect
import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats, Ints
from hawkspec.events.classes import Edges
from hawkspec.events.ordering import merged
from hawkspec.events.realization import Events
from hawkspec.events.states import LAST, Steps, is_missing, label_of, named

_DECIMALS = 9  # A difference of two prices below a million is off by less than 1e-9.
_DIGITS = 7  # Numbers below 1e-3 keep so many significant digits instead.


def denoised(values: Floats) -> Floats:
    """So that 0.1 + 0.2 is 0.3, and equal spreads are equal."""
    size = np.abs(values).clip(1e-290, 1e6)
    scale = 10.0 ** np.maximum(_DECIMALS, _DIGITS - np.ceil(np.log10(size)))
    return np.where(size < 1e6, np.rint(values.clip(-1e6, 1e6) * scale) / scale + 0.0, values)


def upper_end(edge: float) -> float:
    """The greatest value in the class below `edge`, which takes what is `denoised` to it."""
    return edge + min(10.0**-_DECIMALS, 10.0 ** (1 - _DIGITS) * abs(edge))


class Variable(NamedTuple):
    """After its `levels` comes one more, for a value that is missing or unknown."""

    name: str
    levels: tuple[str, ...]
    edges: Edges | None = None  # Between classes of numbers. Without them, the levels are labels.

    @property
    def missing(self) -> int:
        return len(self.levels)

    def code(self, value: object) -> int:
        """The level of one value."""
        if is_missing(value):
            return self.missing
        if self.edges is not None and isinstance(value, numbers.Real | np.bool_):
            return bisect.bisect_left(self.edges, float(value), key=upper_end)
        if self.edges is not None or not np.isscalar(value):
            kind = "label" if self.edges is None else "number"
            raise InputError(f"the state {self.name!r} takes one {kind}, not {value!r:.60}")
        return (
            self.levels.index(label) if (label := label_of(value)) in self.levels else self.missing
        )

    def codes(self, steps: Steps) -> Ints:
        """The level of each value."""
        absent = np.isnan(steps.values)
        if self.edges is not None:
            if steps.labels:
                raise InputError(
                    f"the state {self.name!r} has classes of numbers, but here it holds labels "
                    f"such as {steps.labels[0]!r}"
                )
            classes = np.searchsorted([*map(upper_end, self.edges)], steps.values)
            return np.where(absent, self.missing, classes)
        labels, places = steps.labels, np.where(absent, -1, steps.values)
        if labels is None:
            distinct, places = np.unique(steps.values, return_inverse=True)
            labels = tuple(map(label_of, distinct))
        known = {label: n for n, label in enumerate(self.levels)}
        table = [*(known.get(label, self.missing) for label in labels), self.missing]
        return np.array(table)[places.astype(np.int64)]


class LevelPath(NamedTuple):
    when: Floats  # Seconds since the start, at which some level changes.
    codes: Array  # [change, variable]: the levels up to it; and then those after the last.

    def before(self, times: Floats) -> Array:
        return self.codes[self.when.searchsorted(times)]

    def within(self, duration: float) -> Floats:
        """The changes inside a window."""
        return self.when[(self.when > 0) & (self.when < duration)]

    def on_ticks(self, tick: float) -> "LevelPath":
        """For integrals. A stamp stands for the tick around it, which one level must fill."""
        return self._replace(when=self.when + tick / 2) if tick else self


def joint_path(changes: Sequence[tuple[Floats, Ints]], variables: Sequence[Variable]) -> LevelPath:
    """From the times and the levels of each variable."""
    when = np.unique(np.concatenate([np.empty(0), *(own for own, _ in changes)]))
    codes = np.empty((len(when) + 1, len(variables)), np.int16)
    for v, ((times, levels), variable) in enumerate(zip(changes, variables, strict=True)):
        codes[0, v] = variable.missing
        codes[1:, v] = np.append(variable.missing, levels)[times.searchsorted(when, "right")]
    differs = (codes[1:] != codes[:-1]).any(axis=1)
    return LevelPath(when[differs], codes[np.append(True, differs)])


def level_path(day: Events, variables: Sequence[Variable]) -> LevelPath:
    """Of events on one stamp, the component that comes latest in the order counts as the last."""

    def changes(variable: Variable) -> tuple[Floats, Ints]:
        if variable.name == LAST:
            return merged(day.times)
        steps = named(day._states, variable.name)
        return day._seconds(steps.when), variable.codes(steps)

    return joint_path([*map(changes, variables)], variables)


def first_levels(variables: Sequence[Variable]) -> Ints:
    """With all variables' levels in a row: where those of each begin, and then their number."""
    return np.cumsum([0, *(variable.missing + 1 for variable in variables)])
