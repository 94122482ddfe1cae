"""From a stream of rows to realizations, in memory or as pair counts."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.memory import require_memory
from hawkspec._support.types import Ints
from hawkspec.events.clock import Binner
from hawkspec.events.observation import Observation, Provenance
from hawkspec.events.stamps import Stamps
from hawkspec.moments.counting.recorder import Recorder
from hawkspec.moments.grid import Grid
from hawkspec.moments.record import Record
from hawkspec.reading.assembly.extraction import Extraction
from hawkspec.reading.assembly.time_order import CannotStreamError, Piece, RowStream, Task
from hawkspec.reading.times.windows import SECOND, day_label

T = TypeVar("T")


class Reading(NamedTuple, Generic[T]):
    """What became of one realization."""

    day: int  # 0 without a daily window.
    dated: bool
    label: str
    first_row: int
    rows: int  # Within the window.
    events: int
    task: Task
    result: T


class Realization:
    """The events of one day or file, to be iterated over once. The rest is known after that."""

    def __init__(self, stream: RowStream, day: int, pieces: Iterator[Piece]) -> None:
        self._stream, self._day, self._pieces = stream, day, pieces
        self.task, window = stream.task, stream.task.options.window
        self._bounds = window.bounds(day) if window else None
        self._extraction = Extraction(self.task.options, len(self.task.groups), self._bounds)
        self.start, self.end = self._bounds or (0, 0)
        self._first_row: int | None = None

    def __iter__(self) -> Iterator[list[Ints]]:
        for _, rows, tick in self._pieces:
            self._first_row = int(rows.time[0]) if self._first_row is None else self._first_row
            is_first = not self._extraction.count
            arrays = self._extraction.events(rows, tick)
            if filled := [array for array in arrays if len(array)]:
                if not self._bounds:
                    self.start = min(int(array[0]) for array in filled) if is_first else self.start
                    self.end = max(int(array[-1]) for array in filled)
                yield arrays

    def _provenance(self) -> Provenance:
        files, found = tuple(self._stream.files.get(self._day, ())), self._extraction
        label = ", ".join(files) or "the table"
        if self._bounds and self._stream.dated:
            label = day_label(self._day)
        elif self._day:
            label += f", day {self._day}"
        ties = self.task.options.ties
        merged = found.tied if ties == "merge" else 0
        clock, reordered = found.clock.seconds, self._stream.reordered
        return Provenance(label, files, found.tied, merged, clock, ties == "jitter", reordered)

    def reading(self, result: T) -> Reading[T]:
        found, label = self._extraction, self._provenance().label
        first = self._first_row or 0
        return Reading(
            self._day, self._stream.dated, label, first, found.rows, found.count, self.task, result
        )

    def observed(self, most: float = np.inf) -> Observation | None:
        """In memory, cut short after about `most` events. None if there are none."""
        parts, end = [], None
        for arrays in self:
            parts.append(arrays)
            require_memory(
                16 * self._extraction.count,
                "holding this realization",
                "pass the result of read to estimate or covariance, which stream it",
            )
            if self._extraction.count >= most:
                end = max(int(array[-1]) for array in arrays if len(array))
                break
        if not parts:
            return None
        source, kind = self._provenance(), "datetimes" if self._stream.dated else "timedeltas"
        joined = tuple(read_only(np.concatenate(same)) for same in zip(*parts, strict=True))
        kept = 0 if source.jittered else source.tied - source.merged
        stamps = Stamps(joined, self.task.names, "ns", kind, kept)
        return Observation(stamps, self.start, self.end if end is None else end, source)

    def to_record(self, grid: Grid, threads: int) -> Record | None:
        recorder = None
        for arrays in self:
            if recorder is None:
                recorder = Recorder(grid, len(arrays), Binner(self.start, grid.step, SECOND))
            recorder.take(arrays, self.end, threads)
        if recorder is None:
            return None
        duration, start = (self.end - self.start) / SECOND, self.start / SECOND
        return recorder.record(duration, self._provenance(), start, self._stream.dated)


@contextlib.contextmanager
def realizations_of(
    task: Task, report: Callable[[int], None] | None = None
) -> Iterator[Iterator[Realization]]:
    with contextlib.closing(RowStream(task, report)) as stream:
        days = itertools.groupby(stream, lambda piece: piece.day)
        yield (Realization(stream, day, pieces) for day, pieces in days)


def sorting_if_needed(task: Task, work: Callable[[Task], T]) -> T:
    """Do the work on a stream, and again on sorted rows if they turn out to need it."""
    try:
        return work(task)
    except CannotStreamError:
        pass
    return work(replace(task, unsorted=True))


def read_task(
    task: Task, use: Callable[[Realization], T], report: Callable[[int], None] | None = None
) -> list[Reading[T]]:
    def work(task: Task) -> list[Reading[T]]:
        with realizations_of(task, report) as realizations:
            return [one.reading(use(one)) for one in realizations]

    return sorting_if_needed(task, work)
