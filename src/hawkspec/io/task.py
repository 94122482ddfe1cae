"""One unit of reading: some files, streamed in time order and cut into realizations."""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from hawkspec._checks import read_only
from hawkspec._errors import InputError
from hawkspec._memory import require_memory
from hawkspec._native.stamps import count_disorder_and_ties
from hawkspec._types import Ints
from hawkspec.events.clock import Binner
from hawkspec.events.events import Events, Provenance
from hawkspec.events.stamps import Stamps
from hawkspec.io.extraction import Extraction, RunningClock
from hawkspec.io.options import COMPONENTS, Options
from hawkspec.io.rows import RowReader, Rows
from hawkspec.io.table import Table
from hawkspec.io.windows import SECOND, day_label
from hawkspec.moments.grid import Grid
from hawkspec.moments.record import Record
from hawkspec.moments.tally import Tally

T = TypeVar("T")


class _DisorderError(Exception):
    """The rows do not come in time order, so they cannot be streamed."""


@dataclass(frozen=True)
class Task:
    sources: tuple[Path | Table, ...]
    options: Options
    groups: tuple[str, ...]
    days: frozenset[int] | None = None  # None for all.
    unsorted: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        kinds = COMPONENTS[self.options.events]
        if len(kinds) == 1:
            return self.groups or kinds
        return tuple(f"{group} {kind}" for group in self.groups for kind in kinds) or kinds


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


def _ahead(items: Iterator[T]) -> Generator[T, None, None]:
    """The same items, with the next being read while this one is used."""
    with ThreadPoolExecutor(1, "hawkspec-reader") as reader:
        pending = reader.submit(next, items, None)
        while (item := pending.result()) is not None:
            pending = reader.submit(next, items, None)
            yield item


class _Piece(NamedTuple):
    day: int
    rows: Rows
    tick: int


class _Stream:
    """A task's rows in time order, in pieces that split no stamp and span no two days."""

    def __init__(self, task: Task, report: Callable[[int], None] | None) -> None:
        self.task, self.dated, self._report = task, True, report
        self.reordered = False
        self.files: dict[int, dict[str, None]] = {}  # The names that each day came from.

    def _by_day(self, rows: Rows) -> Iterator[tuple[int, Rows]]:
        window, days = self.task.options.window, self.task.days
        while window and len(rows.time):
            day = window.day_of(int(rows.time[0]))
            end = int(rows.time.searchsorted(window.handover(day)))
            if days is None or day in days:
                yield day, rows.take(slice(end))
            rows = rows.take(slice(end, None))
        if not window:
            yield 0, rows

    def _in_file_order(self) -> Iterator[tuple[str, Rows]]:
        for source in self.task.sources:
            reader = RowReader(source, self.task.options, self.task.groups)
            for rows in reader:
                self.dated &= reader.dated
                if self._report:
                    self._report(len(rows.time))
                yield source.name if isinstance(source, Path) else "", rows

    def _streamed(self) -> Iterator[tuple[int, Rows]]:
        latest = -(2**63)
        for name, rows in _ahead(self._in_file_order()):
            if rows.time[0] < latest or count_disorder_and_ties(read_only(rows.time))[0]:
                raise _DisorderError
            latest = int(rows.time[-1])
            yield from self._noted(name, rows)

    def _noted(self, name: str, rows: Rows) -> Iterator[tuple[int, Rows]]:
        for day, part in self._by_day(rows):
            self.files.setdefault(day, {}).update({name: None} if name else {})
            yield day, part

    def _sorted(self) -> Iterator[tuple[int, Rows]]:
        days: dict[int, list[Rows]] = {}
        held = 0
        for name, batches in itertools.groupby(self._in_file_order(), lambda item: item[0]):
            parts = []
            for _, rows in batches:
                parts.append(rows)
                held += sum(array.nbytes for array in rows if array is not None)
                require_memory(
                    4 * held, f"sorting the rows of {name or 'the table'}", "sort or split the file"
                )
            rows = Rows.joined(parts)
            shuffled = bool((rows.time[1:] < rows.time[:-1]).any())
            self.reordered |= shuffled
            if shuffled and (rows.time[1:] <= rows.time[:-1]).all():  # Newest first, ties too.
                rows = rows.take(slice(None, None, -1))
            for day, part in self._noted(name, _in_order(rows)):
                twin = any(np.array_equal(part.time, seen.time) for seen in days.get(day, ()))
                if twin and len(part.time) > 1 and self.task.options.ties != "merge":
                    raise InputError(f"{name} repeats the rows of another file; leave one copy out")
                days.setdefault(day, []).append(part)
        for day in sorted(days):
            yield day, _in_order(Rows.joined(sorted(days.pop(day), key=lambda part: part.time[0])))

    def __iter__(self) -> Iterator[_Piece]:
        clock, held = RunningClock(), None
        for day, rows in self._sorted() if self.task.unsorted else self._streamed():
            earlier = clock.divisor
            clock.see(rows.time)
            if (
                self.task.options.ties == "jitter"
                and 0 < clock.divisor < earlier
                and not self.task.unsorted
            ):
                raise _DisorderError  # Earlier rows were spread over too wide a tick.
            tick = clock.tick or math.gcd(clock.divisor, SECOND)
            if held:
                same = int(rows.time.searchsorted(held.rows.time[0], "right"))
                held = held._replace(rows=Rows.joined([held.rows, rows.take(slice(same))]))
                if not len((rows := rows.take(slice(same, None))).time):
                    continue
                yield held._replace(tick=min(held.tick, tick))
            last = int(rows.time.searchsorted(rows.time[-1]))
            if last:
                yield _Piece(day, rows.take(slice(last)), tick)
            held = _Piece(day, rows.take(slice(last, None)), tick)
        if held:
            yield held


def _in_order(rows: Rows) -> Rows:
    return rows.take(np.argsort(rows.time, kind="stable"))


class Realization:
    """The events of one day or file, to be iterated over once. The rest is known after that."""

    def __init__(self, stream: _Stream, day: int, pieces: Iterator[_Piece]) -> None:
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
        clock, reordered = found.clock.tick / SECOND, self._stream.reordered
        return Provenance(label, files, found.tied, merged, clock, ties == "jitter", reordered)

    def reading(self, result: T) -> Reading[T]:
        found, label = self._extraction, self._provenance().label
        first = self._first_row or 0
        return Reading(
            self._day, self._stream.dated, label, first, found.rows, found.count, self.task, result
        )

    def to_events(self, most: float = np.inf) -> Events | None:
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
        return Events._of(stamps, self.start, self.end if end is None else end, source)

    def to_record(self, grid: Grid, threads: int) -> Record | None:
        tally = None
        for arrays in self:
            if tally is None:
                tally = Tally(grid, len(arrays), Binner(self.start, grid.step, SECOND))
            tally.advance(self.end)
            tally.feed(arrays, threads)
        if tally is None:
            return None
        moments = tally.moments((self.end - self.start) / SECOND)
        return Record(moments, self._provenance(), self.start / SECOND, self._stream.dated)


def realizations_of(
    task: Task, report: Callable[[int], None] | None = None
) -> Iterator[Realization]:
    stream = _Stream(task, report)
    for day, pieces in itertools.groupby(stream, lambda piece: piece.day):
        yield Realization(stream, day, pieces)


def sorting_if_needed(task: Task, work: Callable[[Task], T]) -> T:
    """Do the work on a stream, and again on sorted rows if they turn out to need it."""
    try:
        return work(task)
    except _DisorderError:
        pass
    return work(replace(task, unsorted=True))


def read_task(
    task: Task, use: Callable[[Realization], T], report: Callable[[int], None] | None = None
) -> list[Reading[T]]:
    def work(task: Task) -> list[Reading[T]]:
        return [one.reading(use(one)) for one in realizations_of(task, report)]

    return sorting_if_needed(task, work)
