"""From a stream of rows to realizations, in memory or as pair counts."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np

from hawkspec._support.memory import require_memory
from hawkspec.events.clocks import Binner
from hawkspec.events.provenance import Provenance
from hawkspec.events.realization import Events
from hawkspec.events.sessions import Span, cut_into, session_sources, spans_of, within
from hawkspec.events.timestamps import Stamps, concatenated
from hawkspec.moments.counters.recorder import Recorder
from hawkspec.moments.measuring import Counting
from hawkspec.moments.pooling import coarsened
from hawkspec.moments.records import Record
from hawkspec.reading.account import MOST_VALUES, Account, listed
from hawkspec.reading.assembly.extraction import Extraction
from hawkspec.reading.assembly.ordering_rows import CannotStreamError, Piece, RowStream, Task
from hawkspec.reading.assembly.overlaps import EDGE_ROWS, Edges
from hawkspec.reading.assembly.settling import settling
from hawkspec.reading.assembly.state_paths import StatePaths
from hawkspec.reading.times.daily_windows import SECOND, day_label, instant_label

T = TypeVar("T")
_STRETCH_EVENTS = 2**20  # Held at a time to find sessions in: a busy day of trades.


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
    fault: str = ""  # Why it cannot be used, unless other files complete it.
    accounts: tuple[Account, ...] = ()  # Of its files. They are complete once its task ends.
    edges: Edges | None = None  # Of its events.


class Records(list[Record]):
    """Those of one realization's sessions."""


class Shrinker:
    """Joins the blocks of records as they come, no further than pooling will in the end."""

    def __init__(self) -> None:
        self._duration = 0.0

    def __call__(self, reading: Reading[T]) -> Reading[T]:
        least = reading.task.options.min_events or 0
        if not isinstance(records := reading.result, Records) or reading.events < least:
            return reading
        self._duration += sum(record.moments.duration for record in records)
        # Thin days are yet to be dropped, and a day that spans files comes up to three times.
        return reading._replace(result=cast(T, Records(coarsened(records, self._duration / 8))))


class Realization:
    """The events of one day or file, to be iterated over once. The rest is known after that."""

    def __init__(self, stream: RowStream, day: int, pieces: Iterator[Piece]) -> None:
        self._stream, self._day, self._pieces = stream, day, pieces
        self.task, window = stream.task, stream.window
        self._bounds = window.bounds(day) if window else None
        extraction = partial(
            Extraction, self.task.options, self.task.names, len(self.task.groups), self._bounds
        )
        self._extraction = extraction()
        if self.task.options.ties == "auto":
            self._pieces = settling(pieces, extraction(), self._extraction)
        self.start, self.end = self._bounds or (0, 0)
        self._first_row: int | None = None
        self._span = (0, 0)  # Of the events.
        self._edges: Edges | None = None
        self._states: StatePaths | None = None  # Only what is held in memory has them.

    def __iter__(self) -> Iterator[Stamps]:
        for _, rows, tick, folded in self._pieces:
            self._first_row = int(rows.time[0]) if self._first_row is None else self._first_row
            if self._states:
                self._states.see(rows, tick * (self.task.options.ties == "jitter"))
            is_first = not self._extraction.size
            stamps = self._extraction.events(rows, tick, folded)
            if extent := stamps.extent():
                self._span = int(extent[0]) if is_first else self._span[0], int(extent[1])
                self.start, self.end = self._observed_span(0)
                self._note_edges(stamps)
                yield stamps
        window = self._stream.window
        if window and window.bounds(self._day) != self._bounds:
            raise CannotStreamError  # Later rows showed a change of the clock.
        if bars := self._extraction.bars:
            self.start, self.end = self._observed_span(bars.length)

    def _note_edges(self, stamps: Stamps) -> None:
        heads, tails = ([own] for own in self._edges) if self._edges else ([], [])
        head = np.sort(np.concatenate(heads + [own[:EDGE_ROWS] for own in stamps.arrays]))
        tail = np.sort(np.concatenate(tails + [own[-EDGE_ROWS:] for own in stamps.arrays]))
        self._edges = Edges(head[:EDGE_ROWS], tail[-EDGE_ROWS:])

    def _observed_span(self, last_bar: int) -> tuple[int, int]:
        """Counts are observed where they have rows, unless the missing ones are zeros."""
        bars = self._extraction.bars
        if not bars or bars.first is None or (self._bounds and self.task.options.missing == "zero"):
            return self._bounds or self._span
        return bars.first, bars.last + last_bar

    def _fault(self, label: str) -> str:
        found, options = self._extraction, self.task.options
        gaps = (
            found.bars.gaps(self._stream.dated) if found.bars and options.missing != "zero" else ""
        )
        if options.events == "book" and self._stream.lacks(self._day):
            return (
                f'{label}: events="book" needs best quotes with their sizes, and trades, but there '
                f"are no {self._stream.lacks(self._day)}. Give both, in one table or in files "
                "named alike; from Databento, the schema mbp-1"
            )
        fault = (
            (found.bars and found.bars.repeats())
            or gaps
            or found.feeds.mismatch(self._stream.dated)
        )
        return fault and f"{label}: {fault}"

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
        bar = found.bars.length / SECOND if found.bars else 0.0
        symbols = stream.symbols(self._day).values()
        doubts = [doubt for account in accounts for doubt in account.doubts.copy().items()]
        return Provenance(
            self._label(files),
            files,
            found.tied,
            merged=found.tied if found.rule.merges else 0,
            clock=bar or found.clock.seconds,
            jittered=options.ties == "jitter",
            reordered=stream.reordered,
            facts=tuple(facts),
            doubts=tuple(doubts),
            notes=tuple(note for account in accounts for note in account.notes.copy().values()),
            symbols=tuple(sorted(name for values in symbols for name in values)[: MOST_VALUES + 1]),
            span=tuple(instant_label(end, stream.dated) for end in self._span)
            if found.count
            else (),
            rows=(found.rows, found.outside),
            window=options.window.date_and_place(self._day)[1] if options.window else 0,
            openings=tuple(account.opening for account in accounts),
            bar=bar,
            paths=tuple(account.path for account in accounts if account.path),
            options=options.spelt,
            has_hours=bool(options.window),
        )

    def reading(self, result: T) -> Reading[T]:
        found, source, stream = self._extraction, self._provenance(), self._stream
        return Reading(
            day=self._day,
            dated=stream.dated,
            label=source.label,
            first_row=self._first_row or 0,
            rows=found.rows,
            events=found.count,
            task=self.task,
            result=result,
            source=source,
            counts=tuple(found.counts.tolist()),
            fault=self._fault(source.label),
            accounts=tuple(stream.accounts[name] for name in stream.files[self._day]),
            edges=self._edges,
        )

    def observed(self, most: float = np.inf) -> Events | None:
        """In memory, cut short after about `most` events. None if there are none."""
        return self._observed(most)[0]

    def sessions(self) -> list[Events]:
        """In memory, and cut as `to_records` cuts them."""
        day, parts = self._observed(np.inf)
        spans: list[Span] = []
        for _, span in self._spans(parts):
            start = spans.pop().start if spans and spans[-1].end == span.start else span.start
            spans.append(Span(start, span.end))
        return cut_into(day, spans) if day else []

    def _observed(self, most: float) -> tuple[Events | None, list[Stamps]]:
        parts, end = [], None
        if names := self.task.options.states:
            self._states = StatePaths(names, self.task.groups, self._stream.legend, self._bounds)
        for stamps in self:
            parts.append(stamps)
            require_memory(
                16 * self._extraction.size,
                "holding this realization",
                "pass the result of read to estimate or covariance, which stream it",
            )
            if self._extraction.size >= most:
                end = max(int(array[-1]) for array in stamps.arrays if len(array))
                break
        if not parts:
            return None, []
        source, kind = self._provenance(), "datetimes" if self._stream.dated else "timedeltas"
        kept = 0 if source.jittered else source.tied - source.merged
        stamps = concatenated(parts)._replace(kind=kind, ties=kept, bar=source.bar)
        zones = {self._stream.accounts[name].zoned for name in self._stream.files[self._day]}
        stamps = stamps._replace(zoned=zones.pop() if len(zones) == 1 else None)
        states = self._states.steps() if self._states else ()
        end = self.end if end is None else end
        return Events._spanning(stamps, self.start, end, _provenance=source, _states=states), parts

    def _stretches(self, parts: Iterable[Stamps], most: int) -> Iterator[Events]:
        """Its time from start to end, in stretches of over `most` events."""
        held: list[Stamps] = []
        start, size = None, 0

        def stretch(is_last: bool) -> Events:
            bar = bars.length if (bars := self._extraction.bars) else 0
            stamps = concatenated(held)._replace(bar=bar / SECOND)
            held.clear()
            end = self.end if is_last else (stamps.extent() or (0, 0))[1] + bar
            return Events._spanning(stamps, self.start if start is None else start, end)

        for part in parts:
            if size > most:
                yield (found := stretch(is_last=False))
                start, size = found._end, 0
                del found
            held.append(part)
            size += sum(map(len, part.arrays))
        if held:
            yield stretch(is_last=True)

    def _spans(self, parts: Iterable[Stamps]) -> Iterator[tuple[Events, Span]]:
        """A span that starts where the one before ended continues its session."""
        for stretch in self._stretches(parts, _STRETCH_EVENTS):
            for span in spans_of(stretch, bool(self._bounds)):
                yield stretch, span

    def to_records(self, counting: Counting, threads: int) -> Records:
        whole = ((own, Span(own._start, own._end)) for own in self._stretches(self, 0))
        records, recorder, session = Records(), None, Span(0, 0)

        def finished(recorder: Recorder) -> Record:
            duration, start = (session.end - session.start) / SECOND, session.start / SECOND
            return recorder.record(duration, self._provenance(), start, self._stream.dated)

        for stretch, span in self._spans(self) if counting.by_session else whole:
            if recorder and span.start != session.end:
                records.append(finished(recorder))
                recorder = None
            if recorder is None:
                binner = Binner(int(span.start), counting.grid.step, SECOND)
                recorder, session = counting.recorder(len(stretch.names), binner), span
            session = Span(session.start, span.end)
            recorder.take(within(stretch, span)._stamps, span.end, threads)
        if recorder:
            records.append(finished(recorder))
        if not records or session == (self.start, self.end):
            return records
        events = [int(record.moments.counts.sum()) for record in records]
        idle = (self.end - self.start) / SECOND - sum(own.moments.duration for own in records)
        sources = session_sources(
            self._provenance(), events, (idle, self._extraction.count - sum(events))
        )
        return Records(r._replace(provenance=own) for r, own in zip(records, sources, strict=True))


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
