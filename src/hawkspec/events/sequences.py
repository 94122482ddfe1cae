"""Many short sequences, and the quiet time that they lack if they run from event to event."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, cast

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.events.data import Data
from hawkspec.events.realization import Events

MANY = 30  # Realizations. With fewer, noise hides what their edges do.
FEW_EVENTS = 200  # In one, on average. Its two edges then move a ratio by 0.005 or more.
_NEARLY_ALL = 0.9  # Of the sequences. A window's edge hardly ever falls on an event.
# The gaps within short windows lack the longest, and so are short by up to this.
_AS_EXPLAINED = 2.5


QUIET_NOTE = (
    "the sequences start or end on an event, so each was given the quiet time that a window has "
    "there; give start= and end= to keep their edges"
)


def _quiet_times(days: list[Events], are_both_cut: bool) -> Floats:
    """``[side, day]``: a window's edge falls evenly into a gap, and more often into a long one.

    Windows of one length show by lacking about as much of the longest as that explains.
    """
    gaps = np.concatenate([np.diff(np.sort(np.concatenate(day.times))) for day in days])
    if not gaps.any():
        return np.zeros((2, len(days)))
    rng = np.random.default_rng(0)
    quiet = rng.choice(gaps, (2, len(days)), p=gaps / gaps.sum()) * rng.random((2, len(days)))
    starts, ends = np.array([(day._start, day._end) for day in days]).T / days[0]._per_second
    lacking = np.max(ends - starts) - (ends - starts)
    if lacking.mean() > _AS_EXPLAINED * quiet.mean() * (1 + are_both_cut):
        return quiet
    if ends.max() - starts.min() < np.max(ends - starts) + lacking.mean():  # It is one window.
        return np.array([starts - starts.min(), ends.max() - ends])
    before = rng.random(len(days)) * are_both_cut
    return lacking * np.array([before, 1 - before])


def _widened(day: Events, before: float, after: float) -> Events:
    """By whole ticks, so that bins stay on the clock."""
    tick = day._tick * day._per_second
    if not isinstance(day._start, float):
        tick = max(round(tick), 1)
    before, after = (x * day._per_second for x in (before, after))
    if tick:
        before, after = (round(x / tick) * tick for x in (before, after))
    return day._replace(_start=day._start - before, _end=day._end + after)


def _edges_on_events(day: Events) -> tuple[bool, bool]:
    """Whether its start, and its end, is an event and was not given by the user."""
    first, last = day._stamps.extent() or (None, None)
    return first == day._start and not day._given[0], last == day._end and not day._given[1]


def listed_if_short(items: Iterator[Any], most_held: int) -> Data:
    """Many short sequences as a list, since they are read again. Other data stays a stream."""
    taken, events = deque[Any](), 0
    for item in items:
        taken.append(item)
        if not isinstance(item, Events):
            break
        events += item._size
        if events > min(FEW_EVENTS * max(len(taken), MANY), most_held):
            break
    else:
        if len(taken) >= MANY:
            return list(taken)
    # Each is let go of as it is handed on.
    return itertools.chain((taken.popleft() for _ in range(len(taken))), items)


def with_quiet_edges(data: Data) -> Data:
    """A list of short sequences, each with the time that was observed around its events.

    A sequence that starts or ends on an event has lost the quiet before or after it, which passes
    for a busy baseline. One that stops after a set number of events has lost nothing at its end.
    """
    is_listed = isinstance(data, list | tuple) or getattr(data, "_has_only_small_files", False)
    days = list(cast(Iterable[Events], data)) if is_listed else []
    if len(days) < MANY or not all(isinstance(day, Events) for day in days):
        return data
    sizes = np.array([day._size for day in days])
    if not 0 < sizes.mean() < FEW_EVENTS or days[0]._stamps.weights:
        return data
    on_events = np.array([_edges_on_events(day) for day in days]).T
    on_events &= (on_events.mean(axis=1) > _NEARLY_ALL)[:, None]
    if np.mean(is_full := sizes == sizes.max()) > 1 / 4:
        on_events[1] &= ~is_full
    if not on_events.any():
        return data
    return list(map(_widened, days, *(_quiet_times(days, on_events[0].any()) * on_events).tolist()))
