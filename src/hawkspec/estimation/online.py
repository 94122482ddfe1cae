"""Estimation inside a live loop."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from hawkspec._checks import choice, read_only, seconds
from hawkspec._errors import InputError, warn
from hawkspec._threads import thread_count
from hawkspec._types import Array, Seconds
from hawkspec.estimation.pipeline import check_options, factor
from hawkspec.estimation.result import Estimate
from hawkspec.events.clock import Binner, detect_clock, elapsed_seconds
from hawkspec.events.events import Events, Provenance
from hawkspec.events.stamps import PER_SECOND, Stamps, place, to_instant, to_stamps
from hawkspec.moments.covariance import Covariance, require_same_names
from hawkspec.moments.grid import make_grid
from hawkspec.moments.record import Record
from hawkspec.moments.rolling import RollingTally
from hawkspec.moments.tally import Tally

_CLOCK_SAMPLE = 256


class OnlineEstimator:
    """A kernel estimate that follows a stream of events, in bounded memory.

    Without a window, `estimate` equals `hawkspec.estimate` on all events so far, however they were
    cut into updates. Call `hawkspec.warmup` before a loop that must not stall.

    Parameters
    ----------
    step, max_lag : float or timedelta
    window : float or timedelta, optional
        Estimate from the last `window` seconds only. Their start is rounded up to a bin's edge.
    start : optional
        When observation began, in the terms of the times. The default is the first event.
    unit : {"s", "ms", "us", "ns"}
        The unit of numeric times.
    grid, structure, tail, threads
        As for `hawkspec.estimate`.

    Examples
    --------
    >>> live = hs.OnlineEstimator(step=0.05, max_lag=2)
    >>> for chunk in hs.Hawkes(1.0, hs.Exponential(1, 4)).simulate_chunks(1e6, seed=0):
    ...     live.update(chunk)
    >>> round(live.estimate().branching_ratio, 2)
    0.25
    """

    __module__ = "hawkspec"

    def __init__(
        self,
        step: Seconds,
        max_lag: Seconds,
        *,
        window: Seconds | None = None,
        start: Any = None,
        unit: str = "s",
        grid: str = "linear",
        structure: str = "auto",
        tail: str = "extend",
        threads: int | None = None,
    ) -> None:
        check_options(grid, structure, tail)
        self._grid = make_grid(step, max_lag, grid)
        self._window = None if window is None else seconds(window, "window")
        if self._window is not None and self._window < 2 * self._grid.max_lag:
            raise InputError(
                f"window ({self._window:g} s) must be at least twice max_lag "
                f"({self._grid.max_lag:g} s)"
            )
        self._start, self._unit = start, choice(unit, "unit", PER_SECOND)
        self._structure, self._tail, self._threads = structure, tail, thread_count(threads)
        self._stream: _Stream | None = None
        self._warned: set[str] = set()
        self._lock = threading.Lock()

    def update(self, times: Any, *, now: Any = None) -> None:
        """Take the next events: what `Events` takes as `times`, or an `Events`.

        No event may be earlier than one already taken, in any component. `now` says that nothing
        else happened up to that time. An update that is refused changes nothing.
        """
        with self._lock:
            stream, start = self._stream, self._start
            if isinstance(times, Events):
                stamps = times._stamps
                start = times.start if start is None else start
                now = times._in_own_terms(times._end) if now is None else now
            else:
                times = times if hasattr(times, "__len__") else [times]
                stamps = to_stamps(stream.completed(times) if stream else times, self._unit)
            if stamps.kind != "numbers":
                stamps = stamps.as_nanoseconds()
            if stream := stream or self._open(stamps, start, now):
                stream.take(stamps, now, self._threads)
                self._stream = stream

    def _open(self, stamps: Stamps, start: Any, now: Any) -> "_Stream | None":
        """The stream that these first stamps begin. An update without events begins none."""
        if (extent := stamps.extent()) is None:
            self._start = now if start is None else start
            return None
        origin = extent[0] if start is None else to_instant(start, "start", stamps)
        binner, d = Binner(origin, self._grid.step, PER_SECOND[stamps.unit]), len(stamps.names)
        if self._window is None:
            return _Stream(Tally(self._grid, d, binner), stamps)
        return _Stream(RollingTally(self._grid, d, binner, self._window), stamps)

    def covariance(self) -> Covariance:
        """The covariance of all events so far, or of the window."""
        with self._lock:
            if self._stream is None:
                raise InputError("there are no events yet; call update first")
            return self._stream.covariance()

    def estimate(self) -> Estimate:
        """The estimate from all events so far, or from the window.

        Each kind of warning is issued once; every result carries all that apply to it.
        """
        fit, doubts = factor(self.covariance(), self._structure, self._tail)
        for kind in doubts.keys() - self._warned:
            self._warned.add(kind)
            warn(doubts[kind])
        return fit

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def __repr__(self) -> str:
        window = f"; window {self._window:g} s" if self._window else ""
        count = self._stream.count if self._stream else 0
        return f"OnlineEstimator({self._grid}{window}; {count:,} events so far)"


class _Stream:
    """A tally, with what must stay the same or move forward from one update to the next."""

    def __init__(self, tally: Tally, first: Stamps) -> None:
        self._tally, self._now = tally, tally.binner.origin
        self._names, self._unit, self._kind = first.names, first.unit, first.kind
        self._latest: list[Any] = [None] * len(first.names)
        self._early: Array = np.empty(0, np.int64)
        self._tick = 0.0
        self._whole = True
        self.count = self._ties = 0

    def completed(self, times: Any) -> Any:
        """Components that an update leaves out have no events in it."""
        if isinstance(times, Mapping):
            return dict.fromkeys(self._names, ()) | {str(k): v for k, v in times.items()}
        if isinstance(times, list | tuple) and not times:
            return dict.fromkeys(self._names, ())
        if isinstance(times, list | tuple) and len(times) == len(self._names) and np.ndim(times[0]):
            return dict(zip(self._names, times, strict=True))
        return times

    def _require_whole(self) -> None:
        if not self._whole:
            raise InputError("an update was interrupted halfway; start a new OnlineEstimator")

    def take(self, stamps: Stamps, now: Any, threads: int) -> None:
        self._require_whole()
        require_same_names(self._names, stamps.names, "this update")
        extent, per_second = stamps.extent(), PER_SECOND[self._unit]
        if extent is None:
            empty = np.empty(0, type(self._tally.binner.origin))
            stamps = Stamps(
                (read_only(empty),) * len(self._names), self._names, self._unit, self._kind, 0
            )
        if (stamps.kind, stamps.unit) != (self._kind, self._unit):
            raise InputError(
                f"this update holds {stamps.kind} in {stamps.unit}, but the first held "
                f"{self._kind} in {self._unit}; keep to one kind"
            )
        for name, array in zip(self._names, stamps.arrays, strict=True):
            if len(array) and (late := (self._now - array[0].item()) / per_second) > 0:
                raise InputError(
                    f"{place(name, len(self._names))} has a late event, {late:g} s earlier than "
                    "the time already reached; events must arrive in order. This update was not "
                    "applied"
                )
        latest = extent[1] if extent else self._now
        end = latest if now is None else to_instant(now, "now", stamps)
        if end < latest:
            raise InputError(
                f"now ({now}) is earlier than the latest event or time already reached"
            )

        binner = self._tally.binner
        floats = stamps.arrays[0].dtype.kind == "f"
        if floats or isinstance(end, float) or isinstance(binner.origin, float):
            stamps = stamps if floats else stamps.as_floats()
            if isinstance(binner.origin, int):
                binner = Binner(float(binner.origin), self._tally.grid.step, per_second)
        self._tally.advance(end)
        self._whole, self._tally.binner = False, binner
        self._tally.feed(stamps.arrays, threads)
        self._note(stamps)
        self._now, self._whole = end, True

    def _note(self, stamps: Stamps) -> None:
        """Keep count of events and ties, and read the clock off the first stamps."""
        self._ties += stamps.ties
        for component, array in enumerate(stamps.arrays):
            if len(array):
                self.count += len(array)
                self._ties += array[0].item() == self._latest[component]
                self._latest[component] = array[-1].item()
        if len(self._early) < _CLOCK_SAMPLE:
            heads = (array[:_CLOCK_SAMPLE] for array in stamps.arrays)
            self._early = np.sort(np.concatenate([self._early, *heads]))
            per_second = PER_SECOND[self._unit]
            self._tick = detect_clock([read_only(self._early)], per_second).tick / per_second

    def covariance(self) -> Covariance:
        self._require_whole()
        origin, per_second = self._tally.binner.origin, PER_SECOND[self._unit]
        elapsed = elapsed_seconds(origin, self._now, per_second)
        moments = self._tally.moments(elapsed)
        ties = round(self._ties * int(moments.events.sum()) / self.count) if self._ties else 0
        start = origin / per_second + (elapsed - moments.duration)
        source = Provenance("", (), ties, 0, self._tick)
        record = Record(moments, source, start, self._kind == "datetimes")
        return Covariance._of(self._tally.grid, self._names, [record])
