"""All that a model's past leaves behind, in room that does not grow with that past."""

from typing import NamedTuple

import numpy as np

from hawkspec._native.compiling.vectors import aligned
from hawkspec._native.intensity import tracking
from hawkspec._native.intensity.process_state import Schedule, Terms
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.memory import require_memory
from hawkspec._support.results import State
from hawkspec._support.types import Floats, Ints
from hawkspec.events.classes import Edges, split_day
from hawkspec.events.ordering import merged
from hawkspec.events.realization import Events
from hawkspec.events.states import named
from hawkspec.model.live.conditions import Conditions
from hawkspec.parts.baseline import Rate, rates_at, steps_ahead
from hawkspec.parts.factors import States, product_of
from hawkspec.parts.matrix import Matrix
from hawkspec.parts.process import table_of, terms_of

_WORK_PER_CALL = 2**25
_LEAST_ROOM = 256


class Parts(NamedTuple):
    """A model. With `edges`, its components are the classes of those that are named."""

    names: tuple[str, ...]
    baseline: tuple[Rate, ...]
    matrix: Matrix
    edges: Edges | None = None
    states: States = ()

    @property
    def classes(self) -> int:
        return len(self.matrix) // len(self.names)


class Present:
    """Time 0 is the end of the history, which lasted `offset` seconds."""

    def __init__(self, parts: Parts, terms: Terms, offset: float) -> None:
        self.parts, self.terms, self.table = parts, terms, table_of(parts.matrix)
        self.d, self.offset, self.now = len(parts.matrix), offset, -offset
        self.values = aligned(np.zeros((self.d + 1, len(terms.rates))))  # The last row is scratch.
        self.support = float(self.table.ends[-2]) if len(self.table.ends) > 1 else 0.0
        self.times, self.sources, self.size = np.empty(0), np.empty(0, np.int64), 0
        self.just_now: list[int] = []  # The sources of the events at `now`.
        constant = all(isinstance(rate, float) for rate in parts.baseline)
        self.constant = np.array(parts.baseline) if constant else None
        self.conditions = (
            Conditions(product_of(parts.states, len(parts.names))) if parts.states else None
        )

    @staticmethod
    def after(parts: Parts, past: Events | None, ahead: float, error: float) -> "Present":
        """Power laws hold to `error` for `ahead` seconds more."""
        length = past.duration if past else 0.0
        present = Present(parts, terms_of(parts.matrix, length + ahead, error, 0), length)
        if past:
            past = past if parts.edges is None else split_day(past, parts.edges)
            times, sources = merged(past.times)
            present.take_many(times - length, sources)
            present.take(0.0, present.d)
            if conditions := present.conditions:
                for name in conditions.given:
                    named(past._states, name)
                conditions.set(*conditions.left_by(past))
        return present

    def _make_room(self, events: int) -> None:
        if self.size + events > len(self.times):
            live = slice(self.times[: self.size].searchsorted(self.now - self.support), self.size)
            self.size = int(live.stop - live.start)
            room = 0, events + self.size + _LEAST_ROOM
            self.times, self.sources = (
                np.pad(self.times[live], room),
                np.pad(self.sources[live], room),
            )

    def take(self, time: float, source: int) -> None:
        """One event, or for source d only the passing of time."""
        tracking.take_event(
            self.terms.rates, self.terms.jumps, self.values, time - self.now, source
        )
        if time > self.now:
            self.now, self.just_now = time, []
            if self.conditions:
                self.conditions.advance()
        if source < self.d:
            self.just_now.append(source)
            if self.conditions:
                self.conditions.see(max(self.just_now) // self.parts.classes)
            if self.support:
                self._make_room(1)
                self.times[self.size], self.sources[self.size] = time, source
                self.size += 1

    def take_many(self, times: Floats, sources: Ints) -> None:
        if not len(times):
            return
        values, now, size = (
            aligned(self.values),
            self.now,
            _WORK_PER_CALL // (self.values.size + 16),
        )
        for lo in range(0, len(times) * bool(values.size), size):
            stop_if_asked()
            part = times[lo : lo + size], sources[lo : lo + size]
            tracking.take_events(self.terms.rates, self.terms.jumps, values, now, *part)
            now = float(part[0][-1])
        latest, earlier = float(times[-1]), self.just_now
        self.just_now = (
            earlier * (latest == self.now) + sources[times.searchsorted(latest) :].tolist()
        )
        if conditions := self.conditions:
            if before := int(times.searchsorted(latest)):
                tied = [sources[before - 1], *earlier * bool(times[before - 1] == self.now)]
                conditions.see(max(tied) // self.parts.classes)
            if latest > self.now:
                conditions.advance()
            conditions.see(max(self.just_now) // self.parts.classes)
        self.values, self.now = values, latest
        if self.support:
            live = slice(times.searchsorted(latest - self.support), None)
            self._make_room(count := len(times[live]))
            new = slice(self.size, self.size + count)
            self.times[new], self.sources[new], self.size = times[live], sources[live], new.stop

    def linear_intensity(self, at: float) -> Floats:
        """Before clipping, and with the events at `at` itself."""
        constant = self.constant
        out = (
            rates_at(self.parts.baseline, self.offset + at) if constant is None else constant.copy()
        )
        tracking.add_terms(self.terms.rates, self.values, at - self.now, out)
        if self.support:
            tracking.add_table(
                self.table.ends, self.table.values, self.times, self.sources, self.size, at, out
            )
        return out

    def jump_just_now(self) -> Floats:
        own = self.just_now
        return self.terms.jumps[own].sum(axis=(0, 2)) + self.table.values[own, 0].sum(axis=0)

    def known_steps(self, horizon: float) -> Schedule:
        """From now to the horizon: the baseline, and what the table gives of past events."""
        steps = steps_ahead(self.parts.baseline, self.offset + self.now, horizon)
        if not self.size:
            return steps
        ages, sources = self.now - self.times[: self.size], self.sources[: self.size]
        ends, values = self.table.ends, self.table.values
        first, last = (ends.searchsorted(ages + wait, "right") for wait in (0.0, horizon))
        count = int((last - first).sum())
        require_memory(count * (24 * self.d + 64), "looking this far ahead", "shorten the horizon")
        events = np.repeat(np.arange(self.size), last - first)
        cells = np.arange(count) + np.repeat(last - np.cumsum(last - first), last - first)
        changes = values[sources[events], cells + 1] - values[sources[events], cells]
        times = np.append(steps.ends[:-1], (ends[cells] - ages[events]).clip(0, horizon))
        order, start = np.argsort(times, kind="stable"), values[sources, first].sum(axis=0)
        changes = np.concatenate([np.diff(steps.values, axis=0), changes])[order]
        running = np.concatenate([[steps.values[0] + start], changes]).cumsum(axis=0)
        return Schedule(np.append(times[order], horizon), running)


def to_state(present: Present) -> State:
    return {
        "parts": present.parts._asdict(),
        "terms": present.terms._asdict(),
        "offset": present.offset,
        "now": present.now,
        "values": present.values.copy(),
        "times": present.times[: present.size].copy(),
        "sources": present.sources[: present.size].copy(),
        "just_now": list(present.just_now),
        "levels": (own := present.conditions) and np.array([own.earlier, own.codes]),
    }


def from_state(state: State) -> Present:
    terms = Terms(**{name: aligned(array) for name, array in state["terms"].items()})
    present = Present(Parts(**state["parts"]), terms, state["offset"])
    present.now, present.values, present.just_now = (
        state["now"],
        aligned(state["values"]),
        list(state["just_now"]),
    )
    present.times, present.sources = state["times"].copy(), state["sources"].copy()
    present.size = len(present.times)
    if present.conditions:
        present.conditions.earlier, present.conditions.codes = state["levels"].copy()
    return present
