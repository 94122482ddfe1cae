"""All that a model's past leaves behind, in room that does not grow with that past."""

import math

import numpy as np

from hawkspec._native.compiling.vectors import aligned
from hawkspec._native.intensity import following
from hawkspec._native.intensity.following import COUNTS, NO_EVENT, SOURCE, TIME, Following
from hawkspec._native.intensity.process_state import Schedule
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.memory import require_memory
from hawkspec._support.results import State
from hawkspec._support.types import Floats, Ints
from hawkspec.events.ordering import merged
from hawkspec.events.realization import Events
from hawkspec.events.states import LAST, named
from hawkspec.events.variables import first_levels, upper_end
from hawkspec.model.live.conditions import Given, Levels, levels_left_by
from hawkspec.model.specification import Parts
from hawkspec.parts.baseline import Baseline, has_function, rates_at, steps_ahead
from hawkspec.parts.factors import product_of
from hawkspec.parts.process import WORK_PER_BATCH, table_of, terms_of

_FIRST_RING = 2**8  # Events. A choice: a few kB, which spare most streams any doubling.
# The fields that are stored as they are. The others follow from these, the model and the events.
_STORED_NUMBERS = "now", "raw", "offset", "last_time"
_STORED_ARRAYS = "rates", "jumps", "terms", "just_before", "codes"


class Present(Following):
    """The one state behind `Tracker`, `CompiledTracker` and forecasts.

    Time 0 is the end of the history, which lasted `offset` seconds.
    """

    def __init__(self, state: State) -> None:
        """From what `to_state` gives, which it copies."""
        super().__init__()
        parts = self.parts = Parts(**state["parts"])
        self.d, self.table = len(parts.matrix), table_of(parts.matrix)
        for name in _STORED_NUMBERS:
            setattr(self, name, state[name])
        for name in _STORED_ARRAYS:
            setattr(self, name, aligned(state[name]))
        self.classes, self.marked = parts.classes, int(parts.edges is not None)
        self.edges, self.unclipped = np.array(parts.edges or (), np.float64), np.zeros(self.d)
        self.factors, self.elapsed = aligned(self.rates), math.nan
        self.batch_size = max(WORK_PER_BATCH // (self.terms.size + self.d + 16), 1)
        self._lay_out_table(state["times"], state["sources"])
        self.last = -1
        self.given: Given = {}
        if parts.states:
            self._lay_out_states()
        if has_function(parts.baseline):
            self.period, self.levels = np.empty(0), np.zeros((1, self.d))
        else:
            self.period, self.levels = Baseline(parts.baseline, 0.0, 1.0).schedule

    def _lay_out_table(self, times: Floats, sources: Ints) -> None:
        self.ends, self.values = self.table.ends, self.table.values
        self.support = float(self.ends[-2]) if len(self.ends) > 1 else 0.0
        self.hints = np.zeros(len(self.ends), np.int64)
        size = self.end = len(times)
        length = max(1 << (size + 1).bit_length(), _FIRST_RING)
        ring = self.ring = np.zeros((length, COUNTS + self.d))
        if size:
            self.tied = int(times.searchsorted(self.now))
            ring[:size, TIME], ring[:size, SOURCE] = times, sources
            ring[1 : size + 1, COUNTS:] = (sources[:, None] == np.arange(self.d)).cumsum(axis=0)

    def _lay_out_states(self) -> None:
        self.product = product_of(self.parts.states, len(self.parts.names))
        variables, self.by_level = self.product
        self.firsts, uppers = first_levels(variables), []
        for v, variable in enumerate(variables):
            if variable.name == LAST:
                self.last = v
            else:
                self.given[variable.name] = v, variable
            if variable.edges is None:
                uppers += [math.nan] * (variable.missing + 1)
            else:
                uppers += [*map(upper_end, variable.edges), math.inf, math.inf]
        self.uppers = np.array(uppers)

    def make_room(self) -> None:
        """Kernels call it when the ring is full."""
        self.ring = np.tile(self.ring, (2, 1))  # Every index still finds its event.

    def sample_baseline(self) -> None:
        """Kernels call it for a baseline that is a function."""
        self.levels[0] = rates_at(self.parts.baseline, self.asked)

    def _recent_events(self) -> tuple[Floats, Ints]:
        """The times and sources of those that may be within the table."""
        rows = self.ring.take(np.arange(self.oldest, self.end) & len(self.ring) - 1, axis=0)
        return rows[:, TIME], rows[:, SOURCE].astype(np.int64)

    def to_state(self) -> State:
        times, sources = self._recent_events()
        state = {name: getattr(self, name) for name in _STORED_NUMBERS}
        state |= {name: getattr(self, name).copy() for name in _STORED_ARRAYS}
        return state | {"parts": self.parts._asdict(), "times": times, "sources": sources}

    def take_many(self, times: Floats, sources: Ints, end: float) -> None:
        """Take sorted events, and then move on to `end`."""
        old = 0
        if left := int(times.searchsorted(end - self.support)):
            # These have left the table by the end, but those of their latest time may set "last".
            old = int(times.searchsorted(times[left - 1]))
        for lo in range(0 if len(self.rates) else old, len(times), self.batch_size):
            stop_if_asked()
            batch = slice(lo, lo + self.batch_size)
            following.take_many(self, times[batch], sources[batch], old - lo)
        following.take(self, end, NO_EVENT)

    def set_levels(self, before: Levels, after: Levels) -> None:
        for side, levels in enumerate((before, after)):
            for v, level in levels.items():
                self.codes[side, v] = level

    def known_steps(self, horizon: float) -> Schedule:
        """From now to the horizon: the baseline, and what the table gives of past events."""
        steps = steps_ahead(self.parts.baseline, self.offset + self.now, horizon)
        if not self.end:
            return steps
        times, sources = self._recent_events()
        ages, ends, values = self.now - times, self.ends, self.values
        first, last = (ends.searchsorted(ages + wait, "right") for wait in (0.0, horizon))
        # There is a step wherever an event passes the end of a cell.
        passed = last - first
        count = int(passed.sum())
        require_memory(count * (24 * self.d + 64), "looking this far ahead", "shorten the horizon")
        events = np.repeat(np.arange(len(ages)), passed)
        cells = np.arange(count) + np.repeat(last - np.cumsum(passed), passed)
        changes = values[sources[events], cells + 1] - values[sources[events], cells]
        when = np.append(steps.ends[:-1], (ends[cells] - ages[events]).clip(0, horizon))
        order, start = np.argsort(when, kind="stable"), values[sources, first].sum(axis=0)
        changes = np.concatenate([np.diff(steps.values, axis=0), changes])[order]
        running = np.concatenate([[steps.values[0] + start], changes]).cumsum(axis=0)
        return Schedule(np.append(when[order], horizon), running)


def present_after(parts: Parts, past: Events | None, ahead: float, error: float) -> Present:
    """Power laws hold to `error` for `ahead` seconds more."""
    length = past.duration if past else 0.0
    rates, jumps, _ = terms_of(parts.matrix, length + ahead, error, most_scalar=0)
    missing = [len(factors.levels) for _, factors in parts.states]
    present = Present(
        {
            "parts": parts._asdict(),
            "now": -length,
            "raw": math.inf,
            "offset": length,
            "last_time": math.nan,
            "rates": rates,
            "jumps": jumps,
            "terms": np.zeros_like(jumps[0]),
            "just_before": np.zeros(len(parts.matrix)),
            "codes": np.array([missing, missing], np.int64),
            "times": np.empty(0),
            "sources": np.empty(0),
        }
    )
    if past:
        times, sources = merged(parts.split(past).times)
        present.take_many(times - length, sources, 0.0)
        for name in present.given:
            named(past._states, name)  # It refuses a history without that state.
        present.set_levels(*levels_left_by(present.given, past))
    return present
