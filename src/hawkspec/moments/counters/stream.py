"""A tally fed by updates, with what must stay the same or move forward between them."""

import numpy as np

from hawkspec._native.counting.stamp_passes import MOST_BINS
from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Instant
from hawkspec.events.classes import Edges, marks_of
from hawkspec.events.clocks import Binner, detect_clock, elapsed_seconds
from hawkspec.events.few import few_events
from hawkspec.events.provenance import Provenance
from hawkspec.events.realization import Events
from hawkspec.events.sample_rates import coarsest_tick
from hawkspec.events.ties import KEEP, MERGE, SAMPLE, choose_rule, under_rule
from hawkspec.events.timestamps import (
    PER_SECOND,
    Stamps,
    concatenated,
    place,
    to_instant,
    to_stamps,
)
from hawkspec.events.zones import require_zones_alike
from hawkspec.moments.counters.recent import RollingTally
from hawkspec.moments.counters.recorder import Recorder, SlowLags
from hawkspec.moments.counters.tally import Tally
from hawkspec.moments.covariance import Covariance, from_records
from hawkspec.moments.grids import Grid

_CLOCK_SAMPLE = 256  # The first stamps, off which the clock is read: more are surer, and slower.
# Events that wait as plain numbers. If each is counted as it comes, it takes 14 times as long.
_MOST_HELD = 256
_REVIEW_GROWTH = 1.125  # Until it is final, the rule for ties is reviewed as events grow by this.


class Stream:
    """`first` sets the components and the terms of the times; `origin` is in those terms."""

    def __init__(
        self,
        grid: Grid,
        window: float | None,
        first: Stamps,
        origin: float,
        edges: Edges | None,
        slow_lags: SlowLags,
    ) -> None:
        binner, d = Binner(origin, grid.step, PER_SECOND[first.unit]), len(first.names)
        self._recorder = Recorder(grid, d, binner, window, edges, slow_lags)
        self._options = window, edges, slow_lags
        # The first events are kept until they have settled the rule for ties.
        self._opening: list[Stamps] | None = None if first.settled else []
        self._rule, self._ruled_at, self._merged = KEEP, 0, 0
        self._edges, self._zoned = edges, first.zoned
        self._now: float = origin
        self._names, self._unit, self._kind = first.names, first.unit, first.kind
        self._latest: list[float | None] = [None] * d
        self._early: Array = np.empty(0, np.int64)
        self._tick = 0.0
        self._whole = True
        self.count = self._ties = 0
        self._places = {name: n for n, name in enumerate(self._names)}
        self._held: list[tuple[float, int]] = []
        self._held_until: float = self._now

    def held(self, times: object, now: object) -> bool:
        """Keep a few plain numbers, to count them with the next. False leaves them to `take`."""
        usable = self._whole and self._kind == "numbers" and self._edges is None
        if not usable or (events := few_events(times, self._places)) is None:
            return False
        binner, latest = self._recorder.tallies[0].binner, self._held_until
        kind, limit = type(binner.origin), binner.origin + binner.step * (MOST_BINS - 2**20)
        for time, _ in events:
            if type(time) is not kind or not latest <= time < limit:
                return False
            latest = time
        if now is not None:
            if type(now) is not kind or not latest <= now < limit:
                return False
            latest = now
        self._held += events
        self._held_until = latest
        self.count += len(events)
        if len(self._held) >= _MOST_HELD:
            self._count_held()
        return True

    def _count_held(self) -> None:
        if not self._held and self._held_until == self._now:
            return
        columns: list[list[float]] = [[] for _ in self._names]
        for time, component in self._held:
            columns[component].append(time)
        arrays = [np.array(times, type(self._recorder.binner.origin)) for times in columns]
        stamps = to_stamps(dict(zip(self._names, arrays, strict=True)), self._unit)
        self._whole = False
        self.count -= len(self._held)
        self._held = []
        self._apply(stamps, self._held_until, 1)

    def _require_whole(self) -> None:
        if not self._whole:
            raise InputError("an update was interrupted halfway; start a new OnlineEstimator")

    def take(self, stamps: Stamps | None, now: Instant | None, threads: int) -> None:
        """Count the stamps, if any, and move on to `now`. What is refused changes nothing."""
        self._require_whole()
        self._count_held()
        if stamps is None:
            empty = read_only(np.empty(0, type(self._recorder.binner.origin)))
            nothing = (empty,) * len(self._names)
            marks = (np.empty(0),) * len(nothing)
            stamps = Stamps(
                nothing, self._names, self._unit, self._kind, 0, marks, zoned=self._zoned
            )
        if self._edges is not None:
            marks_of(stamps)
        end = self._checked_end(stamps, now)
        origin, floats = self._recorder.binner.origin, stamps.arrays[0].dtype.kind == "f"
        if not floats and (isinstance(end, float) or isinstance(origin, float)):
            stamps, floats = stamps.as_floats(), True
        self._whole = False
        if floats and isinstance(origin, int):
            step = self._recorder.grid.step
            self._recorder.rebin(Binner(float(origin), step, PER_SECOND[self._unit]))
        self._apply(stamps, end, threads)

    def _apply(self, stamps: Stamps, end: float, threads: int) -> None:
        # The caller may reuse its arrays, and these may wait to be counted again.
        copies = tuple(read_only(array.copy()) for array in stamps.arrays)
        stamps = stamps._replace(arrays=copies, marks=None if self._edges is None else stamps.marks)
        self._recorder.take(self._untied(stamps), end, threads)
        self._note(stamps)
        self._now = self._held_until = end
        if self._opening is not None:
            self._opening.append(stamps)
            if self.count >= SAMPLE or len(self._opening) > _MOST_HELD:
                self._review_rule()
        self._whole = True

    def _untied(self, stamps: Stamps) -> Stamps:
        """Under the rule. A fill whose order began in an earlier update is dropped."""
        rule = self._rule
        if not rule.merges:
            return stamps
        skipped = [
            int(latest is not None and len(new) > 0 and new.item(0) - latest <= 1.5 * rule.step)
            for new, latest in zip(stamps.arrays, self._latest, strict=True)
        ]
        if not (stamps.ties or rule.step or any(skipped)):
            return stamps
        merged = under_rule(stamps, rule)
        self._merged += merged.merged + sum(skipped)
        return merged.cut([slice(count, None) for count in skipped])

    def _review_rule(self) -> None:
        """Choose it from the events so far, and count them again if it changes."""
        assert self._opening is not None
        self._ruled_at, binner = self.count, self._recorder.binner
        events = concatenated(self._opening)._replace(ties=self._ties)
        if isinstance(binner.origin, float) and events.arrays[0].dtype.kind != "f":
            events = events.as_floats()
        rule = choose_rule(Events._spanning(events, binner.origin, self._now))
        self._opening = [events] if self.count < SAMPLE else None
        if self._opening is None and not (self._ties or rule.step):
            rule = MERGE  # No clock explains later ties where the first events had none.
        if rule != self._rule and (self._ties or rule.step or self._rule.step):
            grid, d = self._recorder.grid, len(self._names)
            self._recorder = Recorder(grid, d, binner, *self._options)
            events = under_rule(events, rule)
            self._recorder.take(events, self._now, 1)
            self._merged = events.merged
        self._rule = rule

    def _checked_end(self, stamps: Stamps, now: Instant | None) -> float:
        """The time that this update reaches."""
        if (stamps.kind, stamps.unit) != (self._kind, self._unit):
            raise InputError(
                f"this update holds {stamps.kind} in {stamps.unit}, but the first held "
                f"{self._kind} in {self._unit}; keep to one kind"
            )
        require_zones_alike("this update", stamps.zoned, "the first", self._zoned)
        for name, array in zip(self._names, stamps.arrays, strict=True):
            if len(array) and (late := self._now - array.item(0)) > 0:
                raise InputError(
                    f"{place(name, len(self._names))} has a late event, "
                    f"{late / PER_SECOND[self._unit]:g} s earlier than the time already reached; "
                    "events must arrive in order. This update was not applied"
                )
        latest = extent[1] if (extent := stamps.extent()) else self._now
        end = latest if now is None else to_instant(now, "now", stamps)
        if end < latest:
            raise InputError(f"now ({now}) is before the latest event or the time already reached")
        self._recorder.tallies[0].require_within_limit(end)
        return end

    def _note(self, stamps: Stamps) -> None:
        """Keep count of events and ties, and read the clock off the first stamps."""
        self._ties += stamps.ties
        for component, array in enumerate(stamps.arrays):
            if len(array):
                self.count += len(array)
                self._ties += array.item(0) == self._latest[component]
                self._latest[component] = array.item(-1)
        if len(self._early) < _CLOCK_SAMPLE:
            heads = (array[:_CLOCK_SAMPLE] for array in stamps.arrays)
            self._early = np.sort(np.concatenate([self._early, *heads]))
            per_second = PER_SECOND[self._unit]
            decimal = detect_clock([read_only(self._early)], per_second).tick / per_second
            self._tick = coarsest_tick(self._early, per_second, decimal)

    def settle(self) -> float:
        """Count the events that were held back. Returns the seconds observed."""
        self._require_whole()
        self._count_held()
        if (
            self._opening
            and self.count > _REVIEW_GROWTH * self._ruled_at
            and (self._ties or self._tick)
        ):
            self._review_rule()
        return elapsed_seconds(self._recorder.binner.origin, self._now, PER_SECOND[self._unit])

    @property
    def only_tally(self) -> Tally | None:
        """If one tally holds all there is: with no window, drift or marks."""
        tally, *others = self._recorder.tallies
        return tally if type(tally) is Tally and not others and self._edges is None else None

    def source(self, events: int) -> tuple[Provenance, float, bool]:
        """For a record of so many of its events, which get their share of the ties."""
        share = events / max(self.count - self._merged, 1)
        tied, merged = round(max(self._ties, self._merged) * share), round(self._merged * share)
        start = self._recorder.binner.origin / PER_SECOND[self._unit]
        return Provenance("", (), tied, merged, self._tick), start, self._kind == "datetimes"

    def covariance(self) -> Covariance:
        elapsed = self.settle()
        record = self._recorder.record(elapsed, *self.source(0))
        source, start, _ = self.source(sum(record.moments.counts.tolist()))
        start += elapsed - record.moments.duration
        record = record._replace(provenance=source, start=start)
        return from_records(self._recorder.grid, self._names, [record], edges=self._edges)

    def window(self) -> Events:
        """The events of a rolling window, with each class of marks as a component."""
        tally, elapsed = self._recorder.tallies[0], self.settle()
        assert isinstance(tally, RollingTally)
        skipped, arrays = tally.window(elapsed)
        origin, names = tally.binner.origin, tuple(map(str, range(len(arrays))))
        start = origin + skipped * PER_SECOND[self._unit]
        stamps = Stamps(tuple(arrays), names, self._unit, self._kind, 0, settled=True)
        first = (stamps.extent() or (start,))[0]
        return Events._spanning(
            stamps, min(round(start) if isinstance(origin, int) else start, first), self._now
        )
