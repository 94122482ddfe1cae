"""One realization of a point process."""

from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hawkspec._support.checks import Immutable, read_only
from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats, Ints
from hawkspec.events.clock import Clock, detect_clock, elapsed_seconds
from hawkspec.events.stamps import PER_SECOND, Stamps, place, to_instant, to_stamps

_COPY_BELOW = 32 * 2**20


class Provenance(NamedTuple):
    """Where a realization was read from, and what the reader saw of its ties and clock."""

    label: str
    files: tuple[str, ...]
    tied: int  # Rows that shared a stamp with the one before.
    merged: int  # Those of them that were removed.
    clock: float  # In seconds.
    jittered: bool = False
    reordered: bool = False  # Whether its rows had to be sorted.


class Events(Immutable):
    """One realization, such as one trading day.

    Parameters
    ----------
    times : array-like, or a list, tuple or dict of them
        One array per component: floats or integers in `unit`, ``datetime64``, or pandas, polars or
        Arrow columns. Unsorted times are sorted in a copy. Arrays of 32 MB or more are borrowed
        rather than copied, so leave them unchanged while the `Events` is in use.
    start, end : optional
        The observation window, in the same terms. They default to the first and the last event.
    unit : {"s", "ms", "us", "ns"}
        The unit of numeric times.

    Examples
    --------
    >>> events = hs.Events({"buy": [1500, 250], "sell": [900]}, start=0, end=2000, unit="ms")
    >>> events.times[0], events.counts, events.duration
    (array([0.25, 1.5 ]), array([2, 1]), 2.0)
    """

    __module__ = "hawkspec"
    _stamps: Stamps
    _start: Any
    _end: Any
    _provenance: Provenance | None

    def __init__(self, times: Any, *, start: Any = None, end: Any = None, unit: str = "s") -> None:
        self._bound(to_stamps(times, unit, copy_below=_COPY_BELOW), start, end)

    @classmethod
    def _borrowing(cls, times: Any, start: Any = None, end: Any = None) -> Self:
        """Events that never copy `times`."""
        events = cls.__new__(cls)
        events._bound(to_stamps(times, "s"), start, end)
        return events

    @classmethod
    def _of(cls, stamps: Stamps, start: Any, end: Any, provenance: Provenance | None) -> Self:
        """Events from parts that are known to be valid."""
        events = cls.__new__(cls)
        events._set(_stamps=stamps, _start=start, _end=end, _provenance=provenance)
        return events

    def _bound(self, stamps: Stamps, start: Any, end: Any) -> None:
        given = {"start": start, "end": end}

        def bounds() -> dict[str, Any]:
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
        if finish - begin >= (2**63 if isinstance(begin, int) else 1e300):
            raise InputError(
                f"the times span {finish - begin:.3g} {stamps.unit}; use a coarser unit"
            )
        self._set(_stamps=stamps, _start=begin, _end=finish, _provenance=None)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._stamps, self._start, self._end, self._provenance)

    @cached_property
    def times(self) -> tuple[Floats, ...]:
        """Sorted float64 seconds since the start, one array per component."""
        arrays, per_second = self._stamps.arrays, PER_SECOND[self._stamps.unit]
        if isinstance(self._start, float) and self._start == 0 and per_second == 1:
            return arrays
        return tuple(
            read_only(np.minimum((array - self._start) / per_second, self.duration))
            for array in arrays
        )

    @property
    def counts(self) -> Ints:
        """The number of events in each component."""
        return np.array([len(array) for array in self._stamps.arrays])

    @property
    def duration(self) -> float:
        """The length of the window in seconds."""
        per_second = PER_SECOND[self._stamps.unit]
        return elapsed_seconds(self._start, self._end, per_second, self._clock.slack)

    @property
    def names(self) -> tuple[str, ...]:
        """The components' names: a dict's keys, or else ``"0"``, ``"1"`` and so on."""
        return self._stamps.names

    @property
    def start(self) -> Any:
        """The window's start in the terms of the times given; datetimes are in UTC."""
        return self._in_own_terms(self._start)

    @property
    def end(self) -> Any:
        """The window's end, in the same terms as `start`."""
        return self._in_own_terms(self._end)

    def _in_own_terms(self, instant: Any) -> Any:
        if self._stamps.kind == "numbers":
            return instant
        make: Any = np.datetime64 if self._stamps.kind == "datetimes" else np.timedelta64
        return make(instant, self._stamps.unit)

    @cached_property
    def _clock(self) -> Clock:
        return detect_clock(self._stamps.arrays, PER_SECOND[self._stamps.unit])

    @property
    def _tick(self) -> float:
        """The clock's resolution in seconds, or 0."""
        if self._provenance:
            return self._provenance.clock
        return self._clock.tick / PER_SECOND[self._stamps.unit]

    def _first(self, count: int) -> "Events":
        """Cut short after about `count` events."""
        arrays, total = self._stamps.arrays, int(self.counts.sum())
        if total <= count:
            return self
        busiest = max(arrays, key=len)
        end = busiest[len(busiest) * count // total].item()
        kept = tuple(array[: array.searchsorted(end, "right")] for array in arrays)
        return self._of(self._stamps._replace(arrays=kept), self._start, end, self._provenance)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n}: {c:,}" for n, c in zip(self.names, self.counts, strict=True))
        if self.names == ("0",):
            counts = f"{self.counts[0]:,} events"
        label = f"{self._provenance.label}; " if self._provenance else ""
        return f"Events({label}{counts} over {self.duration:g} s)"


def _unpickle(stamps: Stamps, start: Any, end: Any, provenance: Provenance | None) -> Events:
    frozen = stamps._replace(arrays=tuple(map(read_only, stamps.arrays)))
    return Events._of(frozen, start, end, provenance)
