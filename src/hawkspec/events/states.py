"""States: step functions that are observed beside the events, such as the spread."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats, Times
from hawkspec.events.timestamps import PER_SECOND, Stamps, to_stamps
from hawkspec.events.zones import require_zones_alike

Paths: TypeAlias = Mapping[str, tuple[Times, ArrayLike]]
LAST = "last"  # The component of the latest event. It needs no path.


class Steps(NamedTuple):
    """Each value holds from its time on. An event at that very time still sees the one before."""

    name: str
    when: Array  # Sorted, in the terms of the events' stamps, so that equal times stay equal.
    values: Floats  # Numbers, or indices into `labels`. NaN is missing.
    labels: tuple[str, ...] | None = None

    def within(self, start: float, end: float) -> "Steps":
        """With the value that holds just before `start`."""
        first = max(int(self.when.searchsorted(start)) - 1, 0)
        part = slice(first, int(self.when.searchsorted(end, "right")))
        return self._replace(when=self.when[part], values=self.values[part])

    def shown(self) -> Array:
        """The values as they were given. A missing label is None."""
        if self.labels is None:
            return self.values
        codes = np.nan_to_num(self.values, nan=-1).astype(np.int64)
        missing = [None] * bool((codes < 0).any())
        return read_only(np.array([*self.labels, *missing])[codes])


def is_missing(value: object) -> bool:
    return value is None or str(value) in ("", "nan", "NaT", "<NA>")


def label_of(value: object) -> str:
    """So that 3 and 3.0 are one label."""
    is_number = isinstance(value, numbers.Real | np.bool_)
    return f"{float(value):.15g}" if is_number else str(value)  # type: ignore[arg-type]


def _coded(given: Any, where: str) -> tuple[Floats, tuple[str, ...] | None]:
    try:
        values = np.asarray(given, object if isinstance(given, list | tuple) else None)
    except ValueError:
        values = np.empty(())
    if values.ndim != 1 or values.dtype.kind not in "bfiuUSO":
        raise InputError(f"the values of {where} must be a 1-D array of numbers or labels")
    if np.ma.is_masked(given):
        values = np.where(np.ma.getmaskarray(given), None, values)  # type: ignore[call-overload]
    if values.dtype.kind in "bfiu":
        return values.astype(np.float64), None
    cells = [
        None if is_missing(cell) else cell.decode() if isinstance(cell, bytes) else cell
        for cell in values.tolist()
    ]
    if all(cell is None or isinstance(cell, numbers.Number | np.bool_) for cell in cells):
        return np.array(cells, np.float64), None
    texts = [None if cell is None else label_of(cell) for cell in cells]
    labels = tuple(sorted({text for text in texts if text is not None}))
    codes: dict[str | None, int] = {label: n for n, label in enumerate(labels)}
    return np.array([codes.get(text, np.nan) for text in texts], np.float64), labels


def _steps(name: str, path: Any, stamps: Stamps, unit: str) -> Steps:
    where = f"states[{name!r}]"
    if not isinstance(path, tuple | list) or len(path) != 2 or not hasattr(path[0], "__len__"):
        raise InputError(f"{where} must be a pair of arrays, (when, values), not {path!r:.60}")
    values, labels = _coded(path[1], where)
    if len(path[0]) != len(values):
        raise InputError(f"{where} has {len(path[0]):,} times but {len(values):,} values")
    try:
        own = to_stamps({name: path[0]}, unit, copy_below=2**62, marks=[np.arange(len(values))])
    except InputError as error:
        raise InputError(f"the times of {where} are unusable: {error}") from None
    if len(values) and own.kind != stamps.kind:
        raise InputError(f"{where} is timed in {own.kind}, and the events in {stamps.kind}")
    require_zones_alike(f"the times of {where}", own.zoned, "the events", stamps.zoned)
    (when,), ours, theirs = own.arrays, PER_SECOND[stamps.unit], PER_SECOND[own.unit]
    if ours != theirs:  # Rounded down, a change is before exactly the stamps that it was before.
        when = when * (ours // theirs) if ours > theirs else when // (theirs // ours)
    assert own.marks
    return Steps(name, read_only(when), read_only(values[own.marks[0].astype(np.int64)]), labels)


def to_steps(states: object, stamps: Stamps, unit: str) -> tuple[Steps, ...]:
    """Checked and sorted. Of values at one time, the last that was given holds."""
    if not isinstance(states, Mapping) or not all(isinstance(name, str) for name in states):
        raise InputError(f"states must map names to (when, values), not {states!r:.60}")
    if LAST in states:
        raise InputError(f"the state {LAST!r} is built in; give this one another name")
    return tuple(_steps(name, path, stamps, unit) for name, path in states.items())


def named(states: tuple[Steps, ...], name: str) -> Steps:
    for steps in states:
        if steps.name == name:
            return steps
    known = ", ".join(repr(steps.name) for steps in states)
    raise InputError(
        f"the state {name!r} is needed, but these events have {known or 'no states'}; read them "
        "with states=, or give Events(states=)"
    )
