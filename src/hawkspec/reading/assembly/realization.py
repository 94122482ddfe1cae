"""From a stream of rows to realizations, in memory or as pair counts."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.memory import require_memory
from hawkspec._support.types import Ints
from hawkspec.events.clock import Binner
from hawkspec.events.observation import Observation, Provenance
from hawkspec.events.stamps import Stamps
from hawkspec.moments.counting.recorder import Recorder
from hawkspec.moments.grid import Grid
from hawkspec.moments.pooling import coarsened
from hawkspec.moments.record import Record
from hawkspec.reading.account import MOST_VALUES, listed
from hawkspec.reading.assembly.extraction import Extraction
from hawkspec.reading.assembly.time_order import CannotStreamError, Piece, RowStream, Task
from hawkspec.reading.times.windows import SECOND, day_label, instant_label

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
    source: Provenance | None = None
    counts: tuple[int, ...] = ()


class Shrinker:
    """Joins the blocks of records as they come, no further than pooling will in the end."""

    def __init__(self) -> None:
        self._duration = 0.0

    def __call__(self, reading: Reading[T]) -> Reading[T]:
        least = reading.task.options.min_events or 0
        if not isinstance(record := reading.result, Record) or reading.events < least:
            return reading
        self._duration += record.moments.duration
        # Thin days are yet to be dropped, and a day that spans files comes up to three times.
        return reading._replace(result=cast(T, coarsened([record], self._duration / 8)[0]))


class Realization:
    """The events of one day or file, to be iterated over once. The rest is known after that."""

    def __init__(self, stream: RowStream, day: int, pieces: Iterator[Piece]) -> None:
        self._stream, self._day, self._pieces = stream, day, pieces
        self.task, window = stream.task, stream.task.options.window
        self._bounds = window.bounds(day) if window else None
        self._extraction = Extraction(self.task.options, len(self.task.groups), self._bounds)
        self.start, self.end = self._bounds or (0, 0)
        self._first_row: int | None = None
        self._span = (0, 0)  # Of the events.

    def __iter__(self) -> Iterator[list[Ints]]:
        for _, rows, tick, folded in self._pieces:
            self._first_row = int(rows.time[0]) if self._first_row is None else self._first_row
            is_first = not self._extraction.count
            arrays = self._extraction.events(rows, tick, folded)
            if filled := [array for array in arrays if len(array)]:
                first = min(int(array[0]) for array in filled) if is_first else self._span[0]
                self._span = first, max(int(array[-1]) for array in filled)
                self.start, self.end = self._bounds or self._span
                yield arrays

    def _label(self, files: tuple[str, ...]) -> str:
        label, window = ", ".join(files) or "the table", self.task.options.window
        if not window:
            return label
        date = window.date_and_place(self._day)[0]
        label = day_label(date) if self._stream.dated else label + f", day {date}" * bool(date)
        return label + window.suffix(self._day)

    def _provenance(self) -> Provenance:
        stream, found, options = self._stream, self._extraction, self.task.options
        files = tuple(filter(None, stream.files[self._day]))
        # Copies, since the thread that reads ahead may still add to them.
        accounts = [stream.accounts[name] for name in stream.files[self._day]]
        facts = dict.fromkeys(fact for account in accounts for fact in account.facts.copy().items())
        for account in accounts:
            for name, values in (account.symbols | account.venues).items():
                if len(values := values.copy()) > 1:
                    facts["several in", f"{name!r}: {listed(values)}"] = None
        symbols = stream.symbols(self._day).values()
        return Provenance(
            self._label(files),
            files,
            found.tied,
            merged=found.tied if options.ties == "merge" else 0,
            clock=found.clock.seconds,
            jittered=options.ties == "jitter",
            reordered=stream.reordered,
            facts=tuple(facts),
            doubts=tuple(doubt for account in accounts for doubt in account.doubts.copy().items()),
            notes=tuple(note for account in accounts for note in account.notes.copy().values()),
            symbols=tuple(sorted(name for values in symbols for name in values)[: MOST_VALUES + 1]),
            span=tuple(instant_label(end, stream.dated) for end in self._span)
            if found.count
            else (),
            rows=(found.rows, found.outside),
            window=options.window.date_and_place(self._day)[1] if options.window else 0,
            openings=tuple(account.opening for account in accounts),
        )

    def reading(self, result: T) -> Reading[T]:
        found, source = self._extraction, self._provenance()
        counted = self._first_row or 0, found.rows, found.count
        counts = tuple(np.atleast_1d(found.counts).tolist())
        return Reading(
            self._day, self._stream.dated, source.label, *counted, self.task, result, source, counts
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
            shrink = Shrinker()
            return [shrink(one.reading(use(one))) for one in realizations]

    return sorting_if_needed(task, work)
