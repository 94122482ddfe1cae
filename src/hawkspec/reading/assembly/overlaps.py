"""Files that cover the same time. Their shared rows count once, or they are refused."""

import bisect
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Ints
from hawkspec.reading.selection.rows import Rows, joined

# Rows at each end of a file within which it may interleave with the next, as files do that are cut
# by the time of arrival. A choice: more would let short copies pass.
EDGE_ROWS = 64
APART = "if they are of different symbols or venues, read them apart"


class Edges(NamedTuple):
    """The first and the last stamps of some rows."""

    head: Ints
    tail: Ints

    def interleave(self, other: "Edges") -> bool:
        """Whether each has more than its edge within the other's time."""
        first, second = sorted((self, other), key=lambda edges: edges.head[0])
        return bool(second.head[0] < first.tail[0] and second.head[-1] < first.tail[-1])

    def share_rows(self, other: "Edges") -> bool:
        """One stamp can be shared by chance, where a file ends within a tick of the clock."""
        return len(np.intersect1d(np.concatenate(self), np.concatenate(other))) > 1


def edges_of(arrays: Sequence[Ints], earlier: Edges | None = None) -> Edges:
    """Of sorted arrays taken together, and of the stamps that came before them."""
    heads, tails = [x[:EDGE_ROWS] for x in arrays], [x[-EDGE_ROWS:] for x in arrays]
    if earlier:
        heads.append(earlier.head)
        tails.append(earlier.tail)
    return Edges(
        np.sort(np.concatenate(heads))[:EDGE_ROWS], np.sort(np.concatenate(tails))[-EDGE_ROWS:]
    )


def without_shared(rows: Rows, earlier: Rows) -> Rows:
    """Without those that an earlier file has, if the two agree for all the time that they share."""
    first, last = max(rows.time[0], earlier.time[0]), min(rows.time[-1], earlier.time[-1])
    # For each file, where the rows of the first shared stamp begin and end, and those of the last.
    ours, theirs = (
        x.time.searchsorted([first, first + 1, last, last + 1]) for x in (rows, earlier)
    )
    opening, _, closing = np.minimum(np.diff(ours), np.diff(theirs))
    if first >= last or not (opening and closing):
        return rows
    inner = earlier[theirs[1] : theirs[2]].arrays
    for name, array in rows[ours[1] : ours[2]].arrays.items():
        if not np.array_equal(array, inner.get(name, array), equal_nan=True):
            return rows
    return joined(rows[: ours[1] - opening], rows[ours[2] + closing :])


def without_repeats(rows: Rows) -> Rows:
    """Of one file, in which downloads that overlap were joined. Each starts with a step back."""
    starts = np.flatnonzero(np.diff(rows.time) < 0) + 1
    if not 0 < len(starts) <= len(rows) / EDGE_ROWS:
        return rows
    runs = [rows[start:end] for start, end in itertools.pairwise([0, *starts, None])]
    return joined(runs[0], *map(without_shared, runs[1:], runs))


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
