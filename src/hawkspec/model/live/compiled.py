"""A tracker that the user's own compiled code can call."""

import math

from hawkspec._native.intensity import following
from hawkspec._native.intensity.tracker_methods import METHODS, TRACKER
from hawkspec._support.errors import InputError
from hawkspec._support.plain import as_component, as_seconds
from hawkspec._support.results import State, Stored
from hawkspec.model.live.present import Present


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
    __slots__ = ("__weakref__", "_address", "_state")
    _numba_type_ = TRACKER

    def __init__(self) -> None:
        raise TypeError("a CompiledTracker comes from Tracker.compiled")

    @property
    def names(self) -> tuple[str, ...]:
        """The components, in the order of their indices. Only Python can read them."""
        return self._state.parts.names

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
        return self._state.to_state()

    def _from_state(self, state: State) -> None:
        self._state = Present(state)
        self._address = self._state._address
        for method in METHODS:
            method.bind(self._state)

    def __repr__(self) -> str:
        return f"CompiledTracker(d={len(self.names)}; at {self.now:g} s)"
