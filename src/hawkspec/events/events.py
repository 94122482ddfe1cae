"""One realization of a point process."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from hawkspec._support.checks import choice, read_only, seconds
from hawkspec._support.results import Front, State, wrap
from hawkspec._support.types import Array, Columns, Floats, Instant, Ints, Seconds, Times, Unit
from hawkspec.events.bars import from_counts
from hawkspec.events.cuts import checked_part
from hawkspec.events.realization import Observation, Provenance, from_state, in_window, to_state
from hawkspec.events.states import Paths, to_steps
from hawkspec.events.ties import ARRAY_TIES, MERGE, ArrayTies, under_rule
from hawkspec.events.timestamps import Stamps, to_stamps

_COPY_BELOW = 32 * 2**20


class Events(Front[Observation]):
    """One realization, such as one trading day.

    Parameters
    ----------
    times : array-like, or a list, tuple or dict of them
        One array per component: floats or integers in `unit`, ``datetime64``, or pandas, polars or
        Arrow columns. Unsorted times are sorted in a copy. Arrays of 32 MB or more are borrowed
        rather than copied, so leave them unchanged while the `Events` is in use.
    start, end : float or datetime, optional
        The observation window, in the same terms. They default to the first and the last event.
    unit : {"s", "ms", "us", "ns"}
        The unit of numeric times.
    marks : array-like, optional
        One number for each event, such as its size: shaped like `times`, and sorted with them.
    states : dict, optional
        ``{name: (when, values)}``: step functions of numbers or labels, timed like `times`. Each
        value holds from its time on, so an event at that very time sees the one before. None and
        NaN are missing, and so is a state before its first time.
    ties : {"auto", "merge", "keep"}
        Events of one component on one stamp. "merge" makes them one, with their marks added up.
        "auto" holds them as given; estimates then keep those that the clock explains, and merge
        the fills of one order.

    Examples
    --------
    >>> events = hs.Events({"buy": [1500, 250], "sell": [900]}, start=0, end=2000, unit="ms")
    >>> events.times[0], events.counts, events.duration
    (array([0.25, 1.5 ]), array([2, 1]), 2.0)
    """

    __module__ = "hawkspec"

    def __init__(
        self,
        times: Times,
        *,
        start: Instant | None = None,
        end: Instant | None = None,
        unit: Unit = "s",
        marks: Columns | None = None,
        states: Paths | None = None,
        ties: ArrayTies = "auto",
    ) -> None:
        stamps = to_stamps(times, unit, copy_below=_COPY_BELOW, marks=marks)
        if choice(ties, "ties", ARRAY_TIES) != "auto":
            stamps = under_rule(stamps, MERGE) if ties == "merge" else stamps._replace(settled=True)
        day = in_window(stamps, start, end)
        if states is not None:
            day = replace(day, states=to_steps(states, day.stamps, unit))
        self._inner = day

    @classmethod
    def from_counts(cls, counts: Columns, step: Seconds, *, start: Instant = 0) -> Events:
        """Take counts on consecutive bins, which are never expanded into events.

        Parameters
        ----------
        counts : array-like, shape (n,) or (n, d), or named columns
            The events in each bin.
        step : float or timedelta
            The length of a bin, in seconds.
        start : float or datetime
            When the first bin opens.

        Returns
        -------
        Events
            Its `times` are the starts of the bins that are not empty, and its `weights` their
            counts.

        Examples
        --------
        >>> hs.Events.from_counts([3, 0, 250], 60)
        Events(253 events over 180 s, on bins of 60 s)
        """
        return wrap(cls, from_counts(counts, seconds(step, "step"), start))

    def between(self, start: Seconds, end: Seconds) -> Events:
        """A part of these events, with its marks, weights and states.

        Parameters
        ----------
        start, end : float or timedelta
            Seconds since the start. An event at `end` is left out, unless that ends the whole.

        Returns
        -------
        Events
            Its `times` count from `start`.

        Examples
        --------
        >>> hs.Events([0.5, 2.0, 3.5, 4.0], start=0, end=5).between(2, 4).times
        (array([0. , 1.5]),)
        """
        window = seconds(start, "start", allow_zero=True), seconds(end, "end")
        return wrap(Events, checked_part(self._inner, *window))

    @property
    def states(self) -> dict[str, tuple[Floats, Array]]:
        """``{name: (when, values)}``, in seconds since the start. The first can lie before it."""
        day = self._inner
        return {own.name: (read_only(day.seconds(own.when)), own.shown()) for own in day.states}

    @property
    def marks(self) -> tuple[Floats, ...] | None:
        """The events' marks, shaped like `times`; or None."""
        return self._inner.stamps.marks

    @property
    def weights(self) -> tuple[Ints, ...] | None:
        """For counts on bins, the events that each of `times` stands for; else None."""
        return self._inner.stamps.weights

    @property
    def times(self) -> tuple[Floats, ...]:
        """Sorted float64 seconds since the start, one array per component."""
        return self._inner.times

    @property
    def counts(self) -> Ints:
        """The number of events in each component, shape (d,)."""
        return self._inner.counts

    @property
    def duration(self) -> float:
        """The length of the window in seconds."""
        return self._inner.duration

    @property
    def names(self) -> tuple[str, ...]:
        """The components' names: a dict's keys, or else ``"0"``, ``"1"`` and so on."""
        return self._inner.names

    @property
    def start(self) -> Any:
        """The window's start in the terms of the times given; datetimes are in UTC."""
        return self._inner.stamps.in_own_terms(self._inner.start)

    @property
    def end(self) -> Any:
        """The window's end, in the same terms as `start`."""
        return self._inner.stamps.in_own_terms(self._inner.end)

    def _state(self) -> State:
        return to_state(self._inner)

    def _restore(self, state: State) -> None:
        self._inner = from_state(state)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n}: {c:,}" for n, c in zip(self.names, self.counts, strict=True))
        if self.names == ("0",):
            counts = f"{self.counts[0]:,} events"
        label = f"{source.label}; " if (source := self._inner.provenance) else ""
        kind = f", on bins of {bar:g} s" if (bar := self._inner.stamps.bar) else ""
        kind += ", marked" * bool(self.marks)
        if states := self._inner.states:
            kind += f"; states {', '.join(own.name for own in states)}"
        return f"Events({label}{counts} over {self.duration:g} s{kind})"


def _unpickle(stamps: Stamps, start: float, end: float, provenance: Provenance | None) -> Events:
    """What pickles from release 1.0.0 call."""
    return wrap(Events, from_state(to_state(Observation(stamps, start, end, provenance))))
