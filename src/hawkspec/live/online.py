"""Estimation inside a live loop."""

from __future__ import annotations

import threading

from numpy.typing import ArrayLike

from hawkspec._support.checks import choice, seconds
from hawkspec._support.concurrency.threads import thread_count
from hawkspec._support.errors import InputError, Note, warn
from hawkspec._support.results import State, Stored
from hawkspec._support.types import Instant, Seconds, Times, Unit
from hawkspec.estimation.baselines.removal import has_live_tail, is_steady
from hawkspec.estimation.choosing import as_it_is_kept, as_measured
from hawkspec.estimation.direct import fit_stream
from hawkspec.estimation.request import Request, check_options
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.solvers.dispatch import Structure, Tail
from hawkspec.estimation.spectral_solving import solve_spectral
from hawkspec.events.classes import checked_edges
from hawkspec.events.few import under_names
from hawkspec.events.realization import Events
from hawkspec.events.timestamps import PER_SECOND, Stamps, to_instant, to_stamps
from hawkspec.moments.counters.recorder import SlowLags
from hawkspec.moments.counters.stream import Stream
from hawkspec.moments.counters.stream_state import from_plain, to_plain
from hawkspec.moments.covariance import Covariance, from_records, require_same_names
from hawkspec.moments.grids import Drift, GridOption, is_auto, typed_drift, typed_grid
from hawkspec.moments.live_tail import has_swings
from hawkspec.moments.measuring import Counting, record_of

_NEW_SHARE = 0.01  # Of the data, between two looks for warnings: more would delay them.


def _is_steady_window(covariance: Covariance) -> bool:
    """By its blocks, since it keeps no profile. Only the first and the last differ in length."""
    day = covariance._records[0].moments
    if len(day.events) < 3:
        return True
    inner, block = day.events[1:-1], day.edges.item(2) - day.edges.item(1)
    return not has_live_tail(covariance) and not has_swings(
        covariance._grid, covariance.values, inner, block, len(inner) * block
    )


class OnlineEstimator(Stored):
    """A kernel estimate that follows a stream of events, in bounded memory.

    Without a window, `estimate` equals `hawkspec.estimate` on all events so far, however they were
    cut into updates, except that closed and thin hours stay in it as a drift. Call
    `hawkspec.warmup` before a loop that must not stall.

    Parameters
    ----------
    step : float or timedelta
        The bin width, in seconds.
    max_lag : float or timedelta
        The longest lag, in seconds.
    window : float or timedelta, optional
        Estimate from the last `window` seconds only. Their start is rounded up to a bin's edge.
    start : float or datetime, optional
        When observation began, in the terms of the times. The default is the first event.
    unit : {"s", "ms", "us", "ns"}
        The unit of numeric times.
    grid : {"auto", "linear", "log"}
        As for `hawkspec.estimate`.
    structure : {"auto", "symmetric", "mirror", "general"}
        As for `hawkspec.estimate`.
    tail : {"extend", "cut"}
        As for `hawkspec.estimate`.
    drift : "auto", float, timedelta or None
        As for `hawkspec.estimate`.
    threads : int, optional
        As for `hawkspec.covariance`. The result does not depend on it.
    marks : array-like, optional
        The inner edges between classes of marks. Updates are then `Events` with marks.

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
        start: Instant | None = None,
        unit: Unit = "s",
        grid: GridOption = "auto",
        structure: Structure = "auto",
        tail: Tail = "extend",
        drift: Drift = "auto",
        threads: int | None = None,
        marks: ArrayLike | None = None,
    ) -> None:
        if isinstance(marks, int):
            raise InputError(
                "classes cannot be filled before the events come; give marks its edges"
            )
        self._edges = None if marks is None else checked_edges(marks, "marks")
        check_options(grid, structure, tail)
        self._grid = typed_grid(step, max_lag, grid, drift)
        self._drift: Drift = drift if is_auto(drift) else typed_drift(drift)
        self._next_check = 0.0, 0.0  # The count of events, and the time.
        self._window = None if window is None else seconds(window, "window")
        if self._window and self._window < 2 * self._grid.max_lag:
            raise InputError(
                f"window ({self._window:g} s) must be at least twice max_lag "
                f"({self._grid.max_lag:g} s)"
            )
        if self._window and self._grid.drift and self._window < 2 * self._grid.slow.max_lag:
            raise InputError(
                f"window ({self._window:g} s) must be at least twice drift and four times max_lag"
            )
        self._start, self._unit = start, choice(unit, "unit", PER_SECOND)
        self._structure, self._tail, self._threads = structure, tail, thread_count(threads)
        self._stream: Stream | None = None
        self._names: tuple[str, ...] = ()
        self._waited_until: Instant | None = None
        self._warned: set[str] = set()
        self._lock = threading.Lock()

    def update(self, times: Times | Events, *, now: Instant | None = None) -> None:
        """Take the next events. An update that is refused changes nothing.

        Parameters
        ----------
        times : Events, or what `Events` takes as times
            None may be earlier than an event already taken, in any component.
        now : float or datetime, optional
            Nothing else happened up to this time.
        """
        with self._lock:
            if self._stream and self._stream.held(times, now):
                return
            start = self._start
            if isinstance(times, Events):
                times._require_stamps("OnlineEstimator")
                stamps = times._stamps
                start = times.start if start is None else start
                now = times.end if now is None else now
            else:
                stamps = to_stamps(under_names(times, self._names), self._unit)
            require_same_names(self._names or stamps.names, stamps.names, "this update")
            if stamps.kind != "numbers":
                stamps = stamps.as_nanoseconds()
            filled = any(map(len, stamps.arrays))
            if stream := self._stream or self._open(stamps if filled else None, start, now):
                stream.take(stamps if filled else None, now, self._threads)
            self._stream = stream
            if filled or stamps.names != ("0",):
                self._names = stamps.names

    def _open(
        self, first: Stamps | None, start: Instant | None, now: Instant | None
    ) -> Stream | None:
        """The stream that the first events begin. Until they come, only the time moves."""
        if first is None:
            if now is not None:
                to_stamps([now], self._unit)  # Refuses what is no time.
                self._start, self._waited_until = now if start is None else start, now
            return None
        earliest = min(array[0].item() for array in first.arrays if len(array))
        origin = earliest if start is None else to_instant(start, "start", first)
        slow_lags: SlowLags = "never" if self._drift is None else "if shown"
        stream = Stream(self._grid, self._window, first, origin, self._edges, slow_lags)
        stream.take(None, self._waited_until, self._threads)
        return stream

    def covariance(self) -> Covariance:
        """Measure the covariance of all events so far, or of the window.

        Returns
        -------
        Covariance
            It does not change with later updates.
        """
        with self._lock:
            if self._stream is None:
                raise InputError("there are no events yet; call update first")
            measured = self._stream.covariance()
            if not (self._window and is_auto(self._drift)) or _is_steady_window(measured):
                return measured
            # A window keeps no slow lags, but it has its stamps to count them from.
            events, (kept,) = self._stream.window(), measured._counted._records
            again = record_of(Counting(self._grid), events, self._threads)
            record = kept._replace(moments=again.moments, slow=again.slow)
            return from_records(self._grid, self._names, [record], edges=self._edges)

    def estimate(self) -> Estimate:
        """Estimate from all events so far, or from the window.

        Each kind of warning is issued once, and looked for whenever 1% of the data is new.

        Returns
        -------
        Estimate
            It carries all the warnings that apply to it.
        """
        solved, structure, tail = None, self._structure, self._tail
        if self._stream and tail == "extend" and structure != "mirror":
            with self._lock:
                solved = fit_stream(self._stream, self._names)
        request = Request(structure, tail, self._drift)
        if solved and (self._drift is None or is_steady(solved[0])):
            counted = as_measured(*solved)
        elif len((measured := self.covariance())._records[0].moments.profile) == 1:
            counted = as_measured(measured)  # A window that is steady, or has a drift of its own.
        else:
            counted = as_it_is_kept(measured, request)
        fit = solve_spectral(counted, request, ("drift",) if is_auto(self._drift) else ())
        if self._is_due_for_checks(fit.covariance):
            for kind, text in fit._messages.items():
                if kind not in self._warned and not isinstance(text, Note):
                    self._warned.add(kind)
                    warn(text)
        return fit

    def _is_due_for_checks(self, measured: Covariance) -> bool:
        """They cost as much as the estimate."""
        assert self._stream
        events, time = self._stream.count, measured._records[0].start + measured.duration
        if events < self._next_check[0] and time < self._next_check[1]:
            return False
        more_events = _NEW_SHARE * sum(measured.counts.tolist())
        self._next_check = events + more_events, time + _NEW_SHARE * measured.duration
        return True

    def _to_state(self) -> State:
        with self._lock:
            return {name[1:]: to_plain(v) for name, v in vars(self).items() if name != "_lock"}

    def _from_state(self, state: State) -> None:
        vars(self).update({f"_{name}": from_plain(plain) for name, plain in state.items()})
        self._lock = threading.Lock()

    def __repr__(self) -> str:
        window = f"; window {self._window:g} s" if self._window else ""
        count = self._stream.count if self._stream else 0
        return f"OnlineEstimator({self._grid}{window}; {count:,} events so far)"
