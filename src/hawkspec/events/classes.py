"""Classes of marks. Splitting each component by them turns marks into more components."""

import itertools
import numbers
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hawkspec._native.counting.mark_classes import classify, group
from hawkspec._support.checks import float_array, read_only, whole_number
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats
from hawkspec.events.realization import Events
from hawkspec.events.timestamps import Stamps

Classes: TypeAlias = int | ArrayLike  # A number of equally filled ones, or their inner edges.
Edges: TypeAlias = tuple[float, ...]
MOST_CLASSES = 64  # A class is kept in one byte, and the work grows with their square.
_SAMPLED_MARKS = 2**14  # A quantile's standard error is then 0.4% of the events.
_CUTS_A_CLASS = 8  # Candidates for each edge, which bounds the search.
_GOLDEN = 0.6180339887498949  # The golden ratio less 1, whose multiples spread most evenly.


def checked_edges(edges: object, name: str) -> Edges:
    values = float_array(edges, name)
    if values.ndim != 1:
        raise InputError(
            f"{name} must be a number of classes or a list of edges, not {edges!r:.60}"
        )
    if not np.isfinite(values).all() or (np.diff(values) <= 0).any() or len(values) >= MOST_CLASSES:
        raise InputError(
            f"{name} must be finite, increasing and fewer than {MOST_CLASSES} edges between "
            f"classes, not {values.tolist()!r:.80}"
        )
    return tuple(values.tolist())


def checked_classes(classes: Classes, name: str = "marks") -> int | Edges:
    if not isinstance(classes, numbers.Integral):
        return checked_edges(classes, name)
    if (count := whole_number(classes, name, 1)) > MOST_CLASSES:
        raise InputError(
            f"{name} is {count} classes, over {MOST_CLASSES}; for one edge give [{count}]"
        )
    return count


def marks_of(stamps: Stamps) -> tuple[Floats, ...]:
    if stamps.marks is None:
        raise InputError("these events have no marks; give Events(marks=), or read with mark=")
    return stamps.marks


def _sample(days: Sequence[Events]) -> Floats:
    """One mark of every few, at an offset that no period in the data can lock on to."""
    arrays = [own for day in days for own in marks_of(day._stamps)]
    stride = sum(map(len, arrays)) // _SAMPLED_MARKS
    if stride > 1:
        rows = np.arange(max(map(len, arrays)) // stride + 1)
        picks = rows * stride + (rows * (_GOLDEN * stride)).astype(np.int64) % stride
        arrays = [own[picks[: picks.searchsorted(len(own))]] for own in arrays]
    return np.sort(np.concatenate(arrays))


def equal_edges(days: Sequence[Events], count: int) -> Edges:
    if not len(marks := _sample(days)):
        raise InputError("there are no events in the data")
    return edges_of_sample(marks, count)


def edges_of_sample(marks: Floats, count: int) -> Edges:
    """The cuts of sorted values with the least sum of squared class sizes. There may be fewer."""
    ends = np.flatnonzero(marks[1:] > marks[:-1]) + 1  # The ranks at which a class can end.
    count, cuts = min(count, len(ends) + 1), _CUTS_A_CLASS * count
    if len(ends) > 3 * cuts:  # Those around each quantile, and enough others beside a pile.
        near = ends.searchsorted(np.arange(1, cuts) * len(marks) / cuts)
        spread = np.arange(cuts) * len(ends) // cuts
        ends = ends[np.unique(np.concatenate([near - 1, near, spread]).clip(0, len(ends) - 1))]
    ranks = np.concatenate([[0], ends, [len(marks)]])
    sizes = ranks[:, None] - ranks
    costs = np.where(sizes > 0, np.square(sizes), np.inf)
    least, starts = costs[:, 0], []
    for _ in range(count - 1):
        starts.append((totals := costs + least).argmin(axis=1))
        least = totals.min(axis=1)
    at, edges = -1, []
    for start in reversed(starts):
        edges.append(float(marks[ranks[at := start[at]] - 1]))
    return tuple(reversed(edges))


def class_labels(edges: Edges) -> list[str]:
    shown = [f"{edge:.4g}" for edge in edges]
    shown = shown if len(set(shown)) == len(shown) else [*map(repr, edges)]
    between = [f"{lo} to {hi}" for lo, hi in itertools.pairwise(shown)]
    return [f"up to {shown[0]}", *between, f"over {shown[-1]}"] if edges else ["any"]


def split_names(names: tuple[str, ...], edges: Edges) -> tuple[str, ...]:
    labels = class_labels(edges)
    return tuple(f"{name}, marks {label}" for name in names for label in labels)


class Sorting:
    """The classes of one component's events."""

    def __init__(self, marks: Floats, edges: Edges) -> None:
        self.classes = np.zeros(len(marks), np.uint8)
        self.sizes = np.zeros(len(edges) + 1, np.int64)
        classify(read_only(marks), np.array(edges), self.classes, self.sizes)

    def split(self, values: Array) -> list[Array]:
        grouped, ends = np.empty_like(values), self.sizes.cumsum()
        group(read_only(values), self.classes, ends - self.sizes, grouped)
        return np.split(read_only(grouped), ends[:-1])


def split_stamps(stamps: Stamps, edges: Edges) -> Stamps:
    """Class m of component j becomes component ``j * classes + m``."""
    pairs = zip(stamps.arrays, marks_of(stamps), strict=True)
    arrays = [part for own, marks in pairs for part in Sorting(marks, edges).split(own)]
    return stamps._replace(arrays=tuple(arrays), names=split_names(stamps.names, edges), marks=None)


def split_day(day: Events, edges: Edges) -> Events:
    return day._replace(_stamps=split_stamps(day._stamps, edges))
