"""A tracker that the user's own compiled code can call."""

import math
from functools import partial

import numpy as np

from hawkspec._native.compiling.vectors import aligned
from hawkspec._native.intensity import following
from hawkspec._native.intensity.following import COUNTS, SOURCE, TIME, Following
from hawkspec._native.intensity.tracker_methods import METHODS, TRACKER
from hawkspec._support.errors import InputError
from hawkspec._support.plain import as_component, as_seconds
from hawkspec._support.results import State, Stored
from hawkspec._support.types import Floats
from hawkspec.events.states import LAST
from hawkspec.events.variables import first_levels, upper_end
from hawkspec.model.live.present import Parts, Present
from hawkspec.parts.baseline import Baseline, rates_at
from hawkspec.parts.factors import product_of
from hawkspec.parts.kernels import Tabulated
from hawkspec.parts.process import table_of

_FIRST_RING = 2**8


def _ring(times: Floats, sources: Floats, d: int) -> Floats:
    size = len(times)
    ring = np.zeros((max(1 << (size + 1).bit_length(), _FIRST_RING), COUNTS + d))
    ring[:size, TIME], ring[:size, SOURCE] = times, sources
    ring[np.arange(1, size + 1), COUNTS + sources.astype(np.int64)] = 1
    np.cumsum(ring[:, COUNTS:], axis=0, out=ring[:, COUNTS:])
    return ring


def _add_states(own: Following, parts: Parts, state: State) -> None:
    variables, own.by_level = product_of(parts.states, len(parts.names))
    own.firsts = first_levels(variables)
    uppers = (
        [math.nan] * (one.missing + 1)
        if one.edges is None
        else [*map(upper_end, one.edges), math.inf, math.inf]
        for one in variables
    )
    own.uppers = np.concatenate([np.empty(0), *uppers])
    own.codes = np.array(state["codes"] if variables else [[], []], np.int64)
    own.last = next((v for v, one in enumerate(variables) if one.name == LAST), -1)
    own.last_time = state.get("last_time", math.nan)


def _following(parts: Parts, state: State) -> Following:
    own, table, d = Following(), table_of(parts.matrix), len(parts.matrix)
    own.classes, own.marked = parts.classes, int(parts.edges is not None)
    own.edges = np.array(parts.edges or (), np.float64)
    own.now, own.raw, own.offset = state["now"], state["raw"], state["offset"]
    for name in ("rates", "jumps", "terms", "just_before"):
        setattr(own, name, aligned(state[name]))
    own.factors, own.elapsed = aligned(np.zeros(len(own.rates))), math.nan
    own.ends, own.values, own.hints = table.ends, table.values, np.zeros(len(table.ends), np.int64)
    own.ring, own.end = _ring(state["times"], state["sources"], d), len(state["times"])
    own.tied = int(state["times"].searchsorted(own.now))
    if all(isinstance(rate, float | Tabulated) for rate in parts.baseline):
        own.period, own.levels = map(np.array, Baseline(parts.baseline, 0.0, 1.0).schedule)
    else:
        own.period, own.levels = np.empty(0), np.zeros((1, d))
        own.baseline_at = partial(rates_at, parts.baseline)
    _add_states(own, parts, state)
    for method in METHODS:
        method.bind(own)
    return own


class CompiledTracker(Stored):
    """A copy of a tracker's state, from `Tracker.compiled`.

    Its methods are called alike from Python and inside `numba.njit`, where it is passed as an
    argument. Times are seconds since the end of the history, and components are indices. Bad input
    raises `ValueError` and changes nothing. It serves one thread at a time, and can be pickled.

    Examples
    --------
    >>> live = hs.Hawkes(1.0, hs.Exponential(1, 4)).track().compiled()
    >>> live.update(0.5, 0)
    >>> live.intensity(0.5, 0), round(live.intensity(0.75, 0), 3)
    (1.0, 1.368)
    """

    __module__ = "hawkspec"
    __slots__ = ("__weakref__", "_address", "_parts", "_state")
    _numba_type_ = TRACKER

    def __init__(self) -> None:
        raise TypeError("a CompiledTracker comes from Tracker.compiled")

    def _start(self, parts: Parts, state: State) -> None:
        self._parts, self._state = parts, _following(parts, state)
        self._address = self._state._address

    @property
    def names(self) -> tuple[str, ...]:
        """The components, in the order of their indices. Only Python can read them."""
        return self._parts.names

    @property
    def now(self) -> float:
        """The time reached, in seconds since the end of the history."""
        return self._state.now

    def update(self, t: float, i: int | None = None, mark: float | None = None) -> None:
        """Take an event.

        Parameters
        ----------
        t : float
            Its time in seconds, no earlier than `now`.
        i : int, optional
            Its component; needed if there are several.
        mark : float, optional
            Its mark; needed if the model is marked.
        """
        size = math.nan if mark is None else as_seconds(mark, "mark")
        try:
            following.update(self._state, as_seconds(t, "t"), as_component(i), size)
        except ValueError as error:
            raise InputError(*error.args) from None

    def set_state(self, t: float, state: int, value: float) -> None:
        """Take a state's new value. Events at `t` still see the one before.

        Parameters
        ----------
        t : float
            From when it holds, in seconds: no earlier than `now`, which it moves on.
        state : int
            Its index among the model's `states`. "last" follows the events by itself.
        value : float
            A number, or for labels the index of its level. NaN is missing.
        """
        try:
            change = as_component(state), as_seconds(value, "value")
            following.set_state(self._state, as_seconds(t, "t"), *change)
        except ValueError as error:
            raise InputError(*error.args) from None

    def intensity(self, t: float, i: int | None = None) -> float:
        """The intensity just before `t`, if nothing more happens. Events at `t` do not count yet.

        Parameters
        ----------
        t : float
            In seconds, no earlier than `now`, which it leaves as it is.
        i : int, optional
            The component; needed if there are several.

        Returns
        -------
        float
            Events a second, clipped at zero.
        """
        try:
            return following.intensity(self._state, as_seconds(t, "t"), as_component(i))
        except ValueError as error:
            raise InputError(*error.args) from None

    def _to_state(self) -> State:
        own = self._state
        recent = own.ring.take(np.arange(own.oldest, own.end), axis=0, mode="wrap")
        state = {
            name: getattr(own, name).copy()
            for name in ("rates", "jumps", "terms", "just_before", "codes")
        }
        state |= {name: getattr(own, name) for name in ("now", "raw", "offset", "last_time")}
        state |= {"times": recent[:, TIME].copy(), "sources": recent[:, SOURCE].copy()}
        return state | {"parts": self._parts._asdict()}

    def _from_state(self, state: State) -> None:
        self._start(Parts(**state["parts"]), state)

    def __repr__(self) -> str:
        return f"CompiledTracker(d={len(self.names)}; at {self.now:g} s)"


def compiled(present: Present, raw: float) -> CompiledTracker:
    """From `raw` on, a first time is refused as one on the history's own clock."""
    terms, jumps, size = present.values[: present.d], present.terms.jumps, present.size
    state = {
        "now": present.now,
        "raw": raw,
        "offset": present.offset,
        "rates": present.terms.rates,
        "jumps": jumps,
        "terms": terms,
        "just_before": terms.sum(axis=1) - jumps.sum(axis=2)[present.just_now].sum(axis=0),
        "times": present.times[:size],
        "sources": present.sources[:size],
        "codes": (own := present.conditions) and [own.earlier, own.codes],
        "last_time": present.now if present.just_now else math.nan,
    }
    tracker = CompiledTracker.__new__(CompiledTracker)
    tracker._start(present.parts, state)
    return tracker
