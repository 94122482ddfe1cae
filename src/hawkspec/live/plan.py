"""Many estimates on one grid, from Python or from inside the user's own compiled code."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from hawkspec._native.plans import planned
from hawkspec._native.plans.plan_methods import METHODS, NO_LABELS, PLAN
from hawkspec._support.checks import number, read_only, seconds, whole_number
from hawkspec._support.errors import InputError
from hawkspec._support.plain import as_component, as_seconds
from hawkspec._support.results import State, Stored
from hawkspec._support.types import Array, Floats, Seconds
from hawkspec.events.timestamps import MOST_COMPONENTS
from hawkspec.moments.grids import make_grid

_KEPT = ("values", "norms", "baseline", "streamed_events", "streamed_head")


def _vector(values: ArrayLike, name: str, kinds: str, dtype: type) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:  # Arrays of different lengths.
        array = np.empty((0, 0), object)
    is_masked = array is not values and np.ma.is_masked(values)
    if array.ndim != 1 or (array.dtype.kind not in kinds and len(array)) or is_masked:
        items = "seconds" if "f" in kinds else "integers"
        given = "masked values" if is_masked else f"{array.dtype} of shape {array.shape}"
        if array.dtype == object:
            given = f"a {type(values).__name__}; merge the components' times, and give labels"
        raise InputError(f"{name} must be a 1-D array of {items}, not {given}")
    if not (array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned):
        array = np.array(array, dtype)
    return read_only(array)


class Plan(Stored):
    """The buffers for many estimates on one linear grid, as an FFTW plan is for transforms.

    Its methods are called alike from Python and inside `numba.njit`, where it is passed as an
    argument. Their results are those of `estimate` with ``structure="general"``, without standard
    errors or warnings, and NaN where there is too little data. A trend within the time observed is
    removed if the counts show one; ties, closed hours and a tail are left as they are. Bad input
    raises `ValueError` and changes nothing. A plan serves one thread at a time, and can be pickled.

    Parameters
    ----------
    step, max_lag : float or timedelta
        The bin width and the longest lag, in seconds. `max_lag` is rounded to a whole step.
    components : int
        How many there are. They are numbered from 0.
    window : float or timedelta, optional
        `solve` uses only the last so many seconds, from a bin's edge on. `fit` ignores it.
    start : float, optional
        When the stream begins. The default is its first event.

    Examples
    --------
    >>> times = hs.Hawkes(1.0, hs.Exponential(1, 4)).simulate(1e6, seed=0).times[0]
    >>> plan = hs.Plan(step=0.05, max_lag=2)
    >>> round(plan.fit(times, 0, 1e6), 2), plan.values.shape
    (0.25, (41, 1, 1))

    On a stream:

    >>> for time in times[:5000]:
    ...     plan.push(time)
    >>> abs(plan.solve(times[5000]) - 0.25) < 0.1
    True
    """

    __module__ = "hawkspec"
    __slots__ = ("__weakref__", "_address", "_options", "_state")
    _numba_type_ = PLAN

    def __init__(
        self,
        step: Seconds,
        max_lag: Seconds,
        *,
        components: int = 1,
        window: Seconds | None = None,
        start: float | None = None,
    ) -> None:
        grid, d = make_grid(step, max_lag), whole_number(components, "components", 1)
        if d > MOST_COMPONENTS:
            raise InputError(f"components is {d}; give 1 to {MOST_COMPONENTS}")
        grid.require_room(d)
        window = None if window is None else seconds(window, "window")
        if window and window < grid.max_lag + grid.step:
            raise InputError(
                f"window ({window:g} s) must be well above max_lag ({grid.max_lag:g} s)"
            )
        origin = math.nan if start is None else number(start, "start")
        self._options = {
            "step": grid.step,
            "max_lag": grid.max_lag,
            "components": d,
            "window": window,
        }
        self._state = planned.Planned(grid.step, grid.steps, d, window or math.inf, origin)
        self._address = self._state._address
        for method in METHODS:
            method.bind(self._state)

    @property
    def values(self) -> Floats:
        """The kernel per second at each step's lag, shape (lags, d, d).

        The next estimate overwrites it.
        """
        return read_only(self._state.values)

    @property
    def norms(self) -> Floats:
        """The events of i that one of j begets, shape (d, d). The next estimate overwrites it."""
        return read_only(self._state.norms)

    @property
    def baseline(self) -> Floats:
        """The exogenous events per second, shape (d,). The next estimate overwrites it."""
        return read_only(self._state.baseline)

    def fit(
        self, times: ArrayLike, start: float, end: float, labels: ArrayLike | None = None
    ) -> float:
        """Estimate from an array. The stream that was pushed is left alone.

        Parameters
        ----------
        times : array-like, shape (n,)
            Sorted seconds. Any array but a contiguous one of float64 is copied.
        start, end : float
            The time observed in seconds, which must hold every event.
        labels : array-like of int, shape (n,), optional
            Each event's component; needed if there are several. Any but int64 are copied.

        Returns
        -------
        float
            The branching ratio.
        """
        times, given = _vector(times, "times", "fiu", np.float64), labels is not None
        indices = NO_LABELS if labels is None else _vector(labels, "labels", "iub", np.int64)
        start, end = as_seconds(start, "start"), as_seconds(end, "end")
        try:
            return planned.fit(self._state, times, start, end, indices, given)
        except ValueError as error:
            raise InputError(*error.args) from None

    def push(self, t: float, i: int | None = None) -> None:
        """Add an event to the stream.

        Parameters
        ----------
        t : float
            Its time in seconds, no earlier than the last one pushed or solved for.
        i : int, optional
            Its component; needed if there are several.
        """
        try:
            planned.push(self._state, as_seconds(t, "t"), as_component(i))
        except ValueError as error:
            raise InputError(*error.args) from None

    def solve(self, now: float) -> float:
        """Estimate from all that was pushed, or from the last `window` seconds.

        Parameters
        ----------
        now : float
            The end of the time observed, in seconds. No later push may be earlier.

        Returns
        -------
        float
            The branching ratio.
        """
        try:
            return planned.solve(self._state, as_seconds(now, "now"))
        except ValueError as error:
            raise InputError(*error.args) from None

    def _to_state(self) -> State:
        stream = self._state
        keys, weights = stream.ring.take(np.arange(stream.oldest, stream.end), axis=1, mode="wrap")
        return {name: getattr(stream, name).copy() for name in _KEPT} | {
            "pairs": stream.streamed_pairs[:, : stream.head.size].copy(),
            "runs": np.array([keys >> stream.bits, keys & ((1 << stream.bits) - 1), weights]),
            "times": (stream.origin, stream.now),
            "cells": (stream.cell_shift, stream.streamed_cells.copy()),
            "options": self._options,
        }

    def _from_state(self, state: State) -> None:
        Plan.__init__(self, **state["options"])
        stream = self._state
        for name in _KEPT:
            getattr(stream, name)[...] = state[name]
        stream.streamed_pairs[:, : stream.head.size] = state["pairs"]
        stream.origin, stream.now = state["times"]
        bins, components, weights = state["runs"]
        while stream.ring.shape[1] < len(bins):
            stream.make_room()
        stream.ring[:, : len(bins)], stream.end = (
            (bins << stream.bits | components, weights),
            len(bins),
        )
        stream.cell_shift, stream.streamed_cells[...] = state["cells"]

    def __repr__(self) -> str:
        shown = (f"{name}={value:g}" for name, value in self._options.items() if value)
        return f"Plan({', '.join(shown)})"
