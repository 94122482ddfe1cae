"""The one rule for events that share a stamp, in files, arrays and streams.

Separate events share a tick by chance, and by excitation that is faster than the clock. Either way
they also fall on neighbouring ticks, which tells how many ties the clock explains. The fills of one
order share a stamp whatever the clock, and count as one event.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from hawkspec._native.counting.stamp_passes import count_near_ticks
from hawkspec._support.checks import read_only
from hawkspec._support.evidence import SIGMAS, STRICT_LEVEL
from hawkspec._support.types import Array
from hawkspec.events.clocks import FEWEST_STAMPS
from hawkspec.events.timestamps import Stamps

if TYPE_CHECKING:
    from hawkspec.events.realization import Events

ArrayTies: TypeAlias = Literal["auto", "merge", "keep"]
ARRAY_TIES: tuple[ArrayTies, ...] = get_args(ArrayTies)
SAMPLE = 2**16  # The first events of each component decide.
_SAMPLE_WITHOUT_TIES = 2**12  # Enough to show fills that were stepped apart.
# A flat covariance gives half as many pairs on one tick as one tick apart. A kernel with a ratio of
# 1/2 and a time scale of a quarter of a tick gives three times that.
_MOST_TIED_PAIRS = 1.5
# Events a tick. From here on chance alone ties a twentieth of the events, so merging would lower a
# ratio by as much.
COARSE_CLOCK = 0.1
# Stepped fills leave this many times more gaps of one tick than of two. Excitation would have to
# die out within a third of a tick to do that.
_STEPPED = 20
_LONG_GAP = 100  # Ticks. A vendor steps by a unit far below the gaps between orders.


class TieRule(NamedTuple):
    merges: bool = False
    step: float = 0.0  # What a vendor adds to each further fill, in the stamps' unit.


KEEP, MERGE = TieRule(), TieRule(merges=True)


def _near_ticks(arrays: Sequence[Array], tick: float) -> tuple[list[int], list[int]]:
    gaps, pairs = np.zeros(3, np.int64), np.zeros(2, np.int64)
    for array in arrays:
        count_near_ticks(array, float(tick), gaps, pairs)
    return gaps.tolist(), pairs.tolist()


def _events_a_tick(arrays: Sequence[Array], tick: float) -> float:
    """In the busiest component."""
    busiest = max(arrays, key=len)
    span = busiest.item(-1) - busiest.item(0)
    return len(busiest) * tick / (span + tick) if span else 0.0


def unstepped(stamps: Array, step: float) -> Array:
    """With each run of stamps a `step` apart moved to its first."""
    opens = np.append(True, np.diff(stamps) > 1.5 * step)[: len(stamps)]
    return read_only(stamps[np.flatnonzero(opens)[opens.cumsum() - 1]])


def explains(tied: float, adjacent: float) -> bool:
    """Whether so many pairs one tick apart explain so many pairs on one tick."""
    from scipy.special import pdtrc

    most = _MOST_TIED_PAIRS * (adjacent + SIGMAS * max(adjacent, 0) ** 0.5)
    return tied <= most or pdtrc(tied - 1, most) > STRICT_LEVEL


def _tick(day: Events, arrays: Sequence[Array]) -> float:
    """In the stamps' unit, or 0. A few distinct stamps share a divisor by chance."""
    is_few = day._size - day._stamps.ties < FEWEST_STAMPS
    if day._tick and not is_few:
        return day._tick * day._per_second
    if arrays[0].dtype.kind == "i":
        return 1.0
    if is_few or not day._stamps.ties:
        return 0.0
    gaps = np.diff(max(arrays, key=len))  # A clock such as 1/3 s is no decimal.
    return float(gaps[gaps > 0].min(initial=np.inf)) if gaps.any() else 0.0


def _are_stepped(arrays: Sequence[Array], tick: float, one_apart: int, two_apart: int) -> bool:
    """Whether the stamps come in many runs a tick apart, with far longer gaps between the runs."""
    if one_apart <= _STEPPED * (two_apart + 1):
        return False
    gaps = np.concatenate([np.diff(array) for array in arrays])
    between = gaps[gaps > 1.5 * tick]
    return len(between) >= FEWEST_STAMPS and np.median(between) > _LONG_GAP * tick


def choose_rule(day: Events) -> TieRule:
    """From the first events of a realization, with all its ties still in it."""
    stamps = day._stamps
    if stamps.weights or not (stamps.ties or day._tick):
        return KEEP
    arrays = [array[: SAMPLE if stamps.ties else _SAMPLE_WITHOUT_TIES] for array in stamps.arrays]
    if not (tick := _tick(day, arrays)):
        return MERGE if stamps.ties else KEEP
    (tied, one_apart, two_apart), (tied_pairs, adjacent_pairs) = _near_ticks(arrays, tick)
    if _are_stepped(arrays, tick, one_apart, two_apart):
        moved = stamps._replace(arrays=tuple(unstepped(own, tick) for own in arrays))
        whole = day._spanning(moved._replace(ties=tied + one_apart), day._start, day._end)
        return TieRule(choose_rule(whole).merges, tick)
    if not tied:  # No clock explains later ties where the first events have none.
        return MERGE if stamps.ties else KEEP
    if (load := _events_a_tick(arrays, tick)) >= COARSE_CLOCK:
        return KEEP
    by_chance = load * sum(map(len, arrays))
    return KEEP if explains(tied_pairs, max(adjacent_pairs, by_chance)) else MERGE


def under_rule(stamps: Stamps, rule: TieRule) -> Stamps:
    """Merged events add up their marks."""
    arrays = stamps.arrays
    if rule.step:
        arrays = tuple(unstepped(array, rule.step) for array in arrays)
    firsts = [np.flatnonzero(np.append(True, own[1:] != own[:-1])[: len(own)]) for own in arrays]
    ties = sum(map(len, arrays)) - sum(map(len, firsts))
    if not rule.merges:
        return stamps._replace(arrays=arrays, ties=ties, settled=True)
    marks = stamps.marks and tuple(map(read_only, map(np.add.reduceat, stamps.marks, firsts)))
    arrays = tuple(read_only(array[own]) for array, own in zip(arrays, firsts, strict=True))
    return stamps._replace(arrays=arrays, marks=marks, ties=0, settled=True, merged=ties)


def settled(day: Events) -> Events:
    """Under the rule, unless its ties were dealt with when it was made."""
    if day._stamps.settled or day._provenance or (rule := choose_rule(day)) == KEEP:
        return day
    return day._replace(_stamps=under_rule(day._stamps, rule))
