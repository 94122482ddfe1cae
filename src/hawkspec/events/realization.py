"""One realization as a plain value: its stamps, its window and where it came from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.results import State
from hawkspec._support.types import Array, Floats, Instant, Ints, Times
from hawkspec.events.clocks import Clock, detect_clock, elapsed_seconds
from hawkspec.events.sample_rates import coarsest_tick
from hawkspec.events.states import Steps
from hawkspec.events.timestamps import PER_SECOND, Stamps, place, to_instant, to_stamps


class Provenance(NamedTuple):
    """Where a realization was read from, and what the reader saw of its ties and clock."""

    label: str
    files: tuple[str, ...]
    tied: int  # Rows that shared a stamp with the one before.
    merged: int  # Those of them that were removed.
    clock: float  # In seconds.
    jittered: bool = False
    reordered: bool = False  # Whether its rows had to be sorted.
    facts: tuple[tuple[str, str], ...] = ()  # What was decided, by label.
    doubts: tuple[tuple[str, str], ...] = ()  # By kind.
    notes: tuple[str, ...] = ()
    symbols: tuple[str, ...] = ()
    span: tuple[str, ...] = ()  # The first and the last event's time.
    rows: tuple[int, ...] = (0, 0)  # Inside the daily window, and outside it.
    window: int = 0  # Which of the day's windows.
    openings: tuple[int, ...] = ()  # Checksums of its files' first times.
    bar: float = 0.0  # For counts on bins, their length in seconds.
    paths: tuple[str, ...] = ()  # Of its files, as they were given.
    options: str = ""  # Those that `read` was given, as Python.
    has_hours: bool = False  # Whether it is a daily window that the user chose.
    is_session: bool = False  # Whether it was cut out of closed or thin hours.
    idle: tuple[float, int] = (0.0, 0)  # The seconds and the events in those hours.


@dataclass(frozen=True, eq=False)
class Observation:
    """`start` and `end` are in the stamps' unit, and whole numbers if the stamps are."""

    stamps: Stamps
    start: float
    end: float
    provenance: Provenance | None = None
    states: tuple[Steps, ...] = ()
    offset: float = 0.0  # Seconds from the start of what it was cut from.
    given: tuple[bool, bool] = (False, False)  # Whether the user gave the start, and the end.

    @property
    def names(self) -> tuple[str, ...]:
        return self.stamps.names

    @property
    def counts(self) -> Ints:
        if weights := self.stamps.weights:
            return np.array([own.sum() for own in weights])
        return np.array([len(array) for array in self.stamps.arrays])

    @property
    def size(self) -> int:
        """The stamps held: for counts, far fewer than the events."""
        return sum(map(len, self.stamps.arrays))

    @property
    def per_second(self) -> int:
        return PER_SECOND[self.stamps.unit]

    @cached_property
    def duration(self) -> float:
        return elapsed_seconds(self.start, self.end, self.per_second, self.clock.slack)

    @cached_property
    def times(self) -> tuple[Floats, ...]:
        """Seconds since the start."""
        if isinstance(self.start, float) and self.start == 0 and self.per_second == 1:
            return self.stamps.arrays
        return tuple(
            read_only(np.minimum((array - self.start) / self.per_second, self.duration))
            for array in self.stamps.arrays
        )

    def seconds(self, stamps: Array) -> Floats:
        """Since the start, for other times than the events'. They round as `times` do."""
        found = (stamps - self.start) / self.per_second
        return np.where(stamps <= self.end, np.minimum(found, self.duration), found)

    @cached_property
    def clock(self) -> Clock:
        if self.stamps.bar:
            return Clock(self.stamps.bar * self.per_second)
        return detect_clock(self.stamps.arrays, self.per_second)

    @cached_property
    def tick(self) -> float:
        """The clock's resolution in seconds, or 0."""
        if self.stamps.bar:
            return self.stamps.bar
        if self.provenance:
            return self.provenance.clock
        busiest = max(self.stamps.arrays, key=len)
        return coarsest_tick(busiest, self.per_second, self.clock.tick / self.per_second)

    @property
    def stamped_tick(self) -> float:
        """`tick`, unless the events were spread over it."""
        return 0.0 if self.provenance and self.provenance.jittered else self.tick

    def first(self, count: int) -> "Observation":
        """Cut short after about `count` stamps."""
        arrays, total = self.stamps.arrays, self.size
        if total <= count:
            return self
        busiest = max(arrays, key=len)
        end = busiest[len(busiest) * count // total].item()
        last_bar = type(end)(self.stamps.bar * self.per_second)
        return replace(self, stamps=self.stamps.before(end), end=end + last_bar)

    def require_stamps(self, what: str) -> None:
        if self.stamps.weights:
            raise InputError(
                f"{what} needs a time for each event, but these are counts on bins of "
                f'{self.stamps.bar:g} s; use the spectral estimate, or read with ties="jitter"'
            )

    def __reduce__(self) -> tuple[object, ...]:
        return from_state, (to_state(self),)  # Without what is cached, and read-only again.


def to_state(observation: Observation) -> State:
    source = observation.provenance
    return {
        "stamps": observation.stamps._asdict(),
        "start": observation.start,
        "end": observation.end,
        "provenance": source and source._asdict(),
        "states": [steps._asdict() for steps in observation.states],
        "offset": observation.offset,
        "given": observation.given,
    }


def from_state(state: State) -> Observation:
    stamps = Stamps(**state["stamps"])
    frozen = stamps._replace(
        arrays=tuple(map(read_only, stamps.arrays)),
        marks=stamps.marks and tuple(map(read_only, stamps.marks)),
        weights=stamps.weights and tuple(map(read_only, stamps.weights)),
    )
    source = state["provenance"] and Provenance(**state["provenance"])
    states = tuple(
        Steps(**own | {name: read_only(own[name]) for name in ("when", "values")})
        for own in state.get("states", ())
    )
    window = state["start"], state["end"]
    offset, given = state.get("offset", 0.0), state.get("given", (False, False))
    return Observation(frozen, *window, source, states, offset, given)


def borrowing(times: Times, start: float | None = None, end: float | None = None) -> Observation:
    """Of times in seconds, which are never copied."""
    return in_window(to_stamps(times, "s"), start, end)


def _given_window(
    stamps: Stamps, start: Instant | None, end: Instant | None
) -> tuple[Stamps, float, float]:
    """With the stamps in a type that holds it."""
    given = {"start": start, "end": end}

    def bounds() -> dict[str, float]:
        return {k: to_instant(v, k, stamps) for k, v in given.items() if v is not None}

    window = bounds()
    if stamps.arrays[0].dtype.kind == "i" and float in map(type, window.values()):
        stamps = stamps.as_floats() if stamps.kind == "numbers" else stamps.as_nanoseconds()
        window = bounds()
    extent = stamps.extent()
    if extent is None and len(window) < 2:
        raise InputError("there are no events; an empty window needs both start and end")
    first, last = extent or (window["start"], window["end"])
    begin, finish = window.get("start", first), window.get("end", last)
    if len(window) == 2 and finish <= begin:
        raise InputError(f"end ({end}) must come after start ({start})")
    for name, array in zip(stamps.names, stamps.arrays, strict=True):
        if len(array) and (array[0].item() < begin or array[-1].item() > finish):
            early, late = int((array < begin).sum()), int((array > finish).sum())
            what = f"{early} before start ({start})" if early else f"{late} after end ({end})"
            raise InputError(
                f"{place(name, len(stamps.names))} has events outside the window, {what}; "
                "widen the window or cut the times"
            )
    return stamps, begin, finish


def in_window(stamps: Stamps, start: Instant | None, end: Instant | None) -> Observation:
    """A checked window, which defaults to the first and the last event."""
    if start is None and end is None and (extent := stamps.extent()):
        begin, finish = extent
    else:
        stamps, begin, finish = _given_window(stamps, start, end)
    if finish - begin >= (2**63 if isinstance(begin, int) else 1e300):
        raise InputError(f"the times span {finish - begin:.3g} {stamps.unit}; use a coarser unit")
    return Observation(stamps, begin, finish, given=(start is not None, end is not None))
