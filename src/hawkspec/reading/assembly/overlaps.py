"""Files that cover the same time. Their shared rows count once, or they are refused."""

import bisect
import itertools
from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Ints
from hawkspec.reading.selection.rows import Rows

EDGE_ROWS = 64  # Files that are cut by the time of arrival interleave by fewer than these.
APART = "if they are of different symbols or venues, read them apart"


class Edges(NamedTuple):
    """The first and the last stamps of some rows."""

    head: Ints
    tail: Ints

    def interleave(self, other: "Edges") -> bool:
        """Whether each has more than its edge within the other's time."""
        first, second = sorted((self, other), key=lambda own: own.head[0])
        return bool(second.head[0] < first.tail[0] and second.head[-1] < first.tail[-1])

    def share_rows(self, other: "Edges") -> bool:
        """One stamp can be shared by chance, where a file ends within a tick of the clock."""
        return len(np.intersect1d(np.concatenate(self), np.concatenate(other))) > 1


def edges_of(stamps: Ints) -> Edges:
    return Edges(stamps[:EDGE_ROWS].copy(), stamps[-EDGE_ROWS:].copy())


def without_shared(rows: Rows, earlier: Rows) -> Rows:
    """Without those that an earlier file has, if the two agree for all the time that they share."""
    ends = max(rows.time[0], earlier.time[0]), min(rows.time[-1], earlier.time[-1])
    # For each file, where the rows of the first shared stamp begin and end, and those of the last.
    ours, theirs = (
        [int(own.time.searchsorted(end, side)) for end in ends for side in ("left", "right")]
        for own in (rows, earlier)
    )
    opening, closing = (min(ours[n + 1] - ours[n], theirs[n + 1] - theirs[n]) for n in (0, 2))
    inner = zip(rows.take(slice(*ours[1:3])), earlier.take(slice(*theirs[1:3])), strict=True)
    if ends[0] >= ends[1] or not (opening and closing):
        return rows
    if not all(a is None or b is None or np.array_equal(a, b, equal_nan=True) for a, b in inner):
        return rows
    return rows.take(np.r_[: ours[1] - opening, ours[2] + closing : len(rows.time)])


def without_repeats(rows: Rows) -> Rows:
    """Of one file, in which downloads that overlap were joined. Each starts with a step back."""
    starts = np.flatnonzero(np.diff(rows.time) < 0) + 1
    if not 0 < len(starts) <= len(rows.time) / EDGE_ROWS:
        return rows
    runs = [rows.take(slice(*ends)) for ends in itertools.pairwise([0, *starts, len(rows.time)])]
    return Rows.joined([runs[0], *map(without_shared, runs[1:], runs)])


class SeparateFiles:
    """Files that are a realization each, and so must not be copies or cover the same time."""

    def __init__(self) -> None:
        self._dated: list[tuple[str, Edges]] = []
        self._undated: dict[tuple[int, bytes], str] = {}

    def add(self, name: str, edges: Edges, events: int, dated: bool) -> None:
        if not dated:
            key = events, np.concatenate(edges).tobytes()
            if key in self._undated and events >= EDGE_ROWS:
                raise InputError(f"{name} repeats {self._undated[key]}; leave one copy out")
            self._undated[key] = name
            return
        at = bisect.bisect(self._dated, edges.head[0], key=lambda item: item[1].head[0])
        for other, theirs in self._dated[max(at - 1, 0) : at + 1]:
            meet = edges.head[0] < theirs.tail[-1] and theirs.head[0] < edges.tail[-1]
            if meet and (edges.interleave(theirs) or edges.share_rows(theirs)):
                raise InputError(
                    f"{other} and {name} overlap in time; {APART}. With hours=, rows that they "
                    "share count once, and not twice"
                )
        self._dated.insert(at, (name, edges))
