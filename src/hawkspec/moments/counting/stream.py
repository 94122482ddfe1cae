"""A tally fed by updates, with what must stay the same or move forward between them."""

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Instant
from hawkspec.events.clock import Binner, detect_clock, elapsed_seconds
from hawkspec.events.observation import Provenance
from hawkspec.events.stamps import PER_SECOND, Stamps, place, to_instant
from hawkspec.moments.counting.rolling import RollingTally
from hawkspec.moments.counting.tally import Tally
from hawkspec.moments.grid import Grid
from hawkspec.moments.measured import Measured, from_records
from hawkspec.moments.record import Record

_CLOCK_SAMPLE = 256


class Stream:
    """`first` sets the components and the terms of the times; `origin` is in those terms."""

    def __init__(self, grid: Grid, window: float | None, first: Stamps, origin: float) -> None:
        binner, d = Binner(origin, grid.step, PER_SECOND[first.unit]), len(first.names)
        self._tally = (
            Tally(grid, d, binner) if window is None else RollingTally(grid, d, binner, window)
        )
        self._now: float = origin
        self._names, self._unit, self._kind = first.names, first.unit, first.kind
        self._latest: list[float | None] = [None] * d
        self._early: Array = np.empty(0, np.int64)
        self._tick = 0.0
        self._whole = True
        self.count = self._ties = 0

    def _require_whole(self) -> None:
        if not self._whole:
            raise InputError("an update was interrupted halfway; start a new OnlineEstimator")

    def take(self, stamps: Stamps | None, now: Instant | None, threads: int) -> None:
        """Count the stamps, if any, and move on to `now`. What is refused changes nothing."""
        self._require_whole()
        if stamps is None:
            empty = read_only(np.empty(0, type(self._tally.binner.origin)))
            stamps = Stamps((empty,) * len(self._names), self._names, self._unit, self._kind, 0)
        end = self._checked_end(stamps, now)
        binner, floats = self._tally.binner, stamps.arrays[0].dtype.kind == "f"
        if floats or isinstance(end, float) or isinstance(binner.origin, float):
            stamps = stamps if floats else stamps.as_floats()
            if isinstance(binner.origin, int):
                binner = Binner(float(binner.origin), self._tally.grid.step, PER_SECOND[self._unit])

        self._whole, self._tally.binner = False, binner
        self._tally.advance(end)
        self._tally.feed(stamps.arrays, threads)
        self._note(stamps)
        self._now, self._whole = end, True

    def _checked_end(self, stamps: Stamps, now: Instant | None) -> float:
        """The time that this update reaches."""
        if (stamps.kind, stamps.unit) != (self._kind, self._unit):
            raise InputError(
                f"this update holds {stamps.kind} in {stamps.unit}, but the first held "
                f"{self._kind} in {self._unit}; keep to one kind"
            )
        for name, array in zip(self._names, stamps.arrays, strict=True):
            if len(array) and (late := self._now - array[0].item()) > 0:
                raise InputError(
                    f"{place(name, len(self._names))} has a late event, "
                    f"{late / PER_SECOND[self._unit]:g} s earlier than the time already reached; "
                    "events must arrive in order. This update was not applied"
                )
        latest = extent[1] if (extent := stamps.extent()) else self._now
        end = latest if now is None else to_instant(now, "now", stamps)
        if end < latest:
            raise InputError(f"now ({now}) is before the latest event or the time already reached")
        self._tally.require_within_limit(end)
        return end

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

    def covariance(self) -> Measured:
        self._require_whole()
        origin, per_second = self._tally.binner.origin, PER_SECOND[self._unit]
        elapsed = elapsed_seconds(origin, self._now, per_second)
        moments = self._tally.moments(elapsed)
        ties = round(self._ties * int(moments.events.sum()) / self.count) if self._ties else 0
        start = origin / per_second + (elapsed - moments.duration)
        source = Provenance("", (), ties, 0, self._tick)
        record = Record(moments, source, start, self._kind == "datetimes")
        return from_records(self._tally.grid, self._names, [record])
