"""The rows of some files in time order, cut by day."""

import itertools
import math
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from hawkspec._native.counting.stamp_passes import count_disorder_and_ties
from hawkspec._support.checks import read_only
from hawkspec._support.concurrency.threads import Pool
from hawkspec._support.errors import InputError
from hawkspec._support.memory import require_memory
from hawkspec.reading.account import Account
from hawkspec.reading.assembly.extraction import RunningClock
from hawkspec.reading.assembly.folding import MOST_HELD, folded
from hawkspec.reading.assembly.overlaps import APART, edges_of, without_repeats, without_shared
from hawkspec.reading.assembly.pairing import TRADES_ONLY, Named, book_parts, interleaved
from hawkspec.reading.formats.table import Table
from hawkspec.reading.paths import shown_name
from hawkspec.reading.read_options import COMPONENTS, Options
from hawkspec.reading.selection.instruments import require_one_market
from hawkspec.reading.selection.row_reader import RowReader
from hawkspec.reading.selection.rows import Rows
from hawkspec.reading.selection.state_rows import Legend
from hawkspec.reading.times.daily_windows import SECOND
from hawkspec.reading.times.written_zone import WrittenZone

T = TypeVar("T")


class CannotStreamError(Exception):
    """Later rows change what earlier ones meant, so all must be read before any is used."""


@dataclass(frozen=True)
class Task:
    sources: tuple[Path | Table, ...]
    options: Options
    groups: tuple[str, ...]
    days: frozenset[int] | None = None  # None for all.
    unsorted: bool = False
    offsets: tuple[
        tuple[int, int, int], ...
    ] = ()  # The files' own, if an earlier pass saw them all.

    @property
    def names(self) -> tuple[str, ...]:
        kinds = COMPONENTS[self.options.events]
        if len(kinds) == 1:
            return self.groups or kinds
        return tuple(f"{group} {kind}" for group in self.groups for kind in kinds) or kinds


def _ahead(items: Iterator[T]) -> Generator[T, None, None]:
    """The same items, with the next being read while this one is used."""
    with Pool(1, "hawkspec-reader") as reader:
        pending = reader.submit(next, items, None)
        while (item := pending.result()) is not None:
            pending = reader.submit(next, items, None)
            yield item


class Piece(NamedTuple):
    day: int
    rows: Rows
    tick: int
    folded: int = 0  # Rows of its one stamp that were left out, as they change nothing.


class RowStream:
    """A task's rows in time order, in pieces that split no stamp and span no two days."""

    def __init__(self, task: Task, report: Callable[[int], None] | None) -> None:
        self.task, self.dated, self._report = task, True, report
        self.reordered, self.legend = False, Legend()
        self.files: dict[int, dict[str, None]] = {}  # The names that each day came from.
        self.accounts: dict[str, Account] = {}  # By file, or under "" for a table.
        self._parts: dict[str, tuple[bool, bool]] = {}  # Whether each has quotes, and trades.
        self.window = task.options.window
        if self.window and not task.options.file_zone:
            self.window = replace(self.window, zone=WrittenZone(self.accounts, task.offsets))
        # Where files already share the cores, another thread only adds waits for the GIL.
        alone = task.options.threaded or threading.current_thread() is threading.main_thread()
        self._read_ahead = _ahead(self._in_reading_order()) if alone else self._in_reading_order()

    def close(self) -> None:
        """Stop the thread that reads ahead, which may be far from the next row that it keeps."""
        self._read_ahead.close()

    def symbols(self, day: int) -> dict[str, set[str]]:
        """In the files of one realization, under the first name that their column has."""
        found = [item for name in self.files[day] for item in self.accounts[name].symbols.items()]
        return {found[0][0]: set().union(*(values for _, values in found))} if found else {}

    def lacks(self, day: int) -> str:
        """Which part of a book the files of one realization are without."""
        parts = [self._parts[name] for name in self.files[day]]
        return next(
            (w for n, w in enumerate(("quotes", "trades")) if not any(p[n] for p in parts)), ""
        )

    def _by_day(self, rows: Rows) -> Iterator[tuple[int, Rows]]:
        window, days = self.window, self.task.days
        while window and len(rows.time):
            day = window.day_of(int(rows.time[0]))
            end = int(rows.time.searchsorted(window.handover(day)))
            if days is None or day in days:
                yield day, rows.take(slice(end))
            rows = rows.take(slice(end, None))
        if not window:
            yield 0, rows

    def _require_states(self, reader: RowReader) -> None:
        """A file may lack those that another has, as one of trades lacks the spread."""
        for name, problem in reader.lacking.items():
            others = (RowReader(source, self.task.options) for source in self.task.sources)
            if all(name in other.lacking for other in others):
                raise InputError(problem)

    def _in_file_order(self, sources: Sequence[Path | Table]) -> Iterator[Named]:
        for source in sources:
            reader = RowReader(source, self.task.options, self.task.groups, self.legend)
            self._require_states(reader)
            name = shown_name(source, self.task.options.root) if isinstance(source, Path) else ""
            self.accounts[name] = reader.account
            quotes, trades = self._parts.get(name, (False, False))  # Tables share one name.
            self._parts[name] = quotes or reader.book_parts[0], trades or reader.book_parts[1]
            names = (name,)
            for rows in reader:
                self.dated &= reader.dated
                if self._report:
                    self._report(len(rows.time))
                yield names, rows

    def _in_reading_order(self) -> Generator[Named, None, None]:
        sources, options = self.task.sources, self.task.options
        if self.task.unsorted:
            yield from self._in_file_order(sources)
        elif options.pairs_files and sources[1:]:
            trades = [part == TRADES_ONLY for part in book_parts(sources, options)]
            kinds = ([s for s, t in zip(sources, trades, strict=True) if t == k] for k in (0, 1))
            yield from interleaved(*(_rising(self._in_file_order(own)) for own in kinds))
        else:
            yield from _rising(self._in_file_order(sources))

    def _streamed(self) -> Iterator[tuple[int, Rows]]:
        for names, rows in self._read_ahead:
            yield from self._noted(names, rows)

    def _noted(self, names: tuple[str, ...], rows: Rows) -> Iterator[tuple[int, Rows]]:
        for day, part in self._by_day(rows):
            self.files.setdefault(day, {}).update(dict.fromkeys(names))
            if len(files := self.files[day]) > 1:
                require_one_market(
                    [self.accounts[name] for name in files], f"{', '.join(files)} have"
                )
            yield day, part

    def _sorted(self) -> Iterator[tuple[int, Rows]]:
        days: dict[int, list[tuple[str, Rows]]] = {}
        held = 0
        # Tables share one name, but each source has its own tuple of it.
        for _, group in itertools.groupby(self._read_ahead, lambda item: id(item[0])):
            parts = []
            for (name,), rows in group:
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
            if not self.task.options.takes_any_row:
                count, rows = len(rows.time), without_repeats(rows)
                if count > len(rows.time):
                    self.accounts[name].left_out["rows that come twice"] = count - len(rows.time)
            for day, part in self._noted((name,), _in_order(rows)):
                for other, earlier in days.get(day, ()):
                    if len(part.time):
                        part = self._beside(name, part, other, earlier)
                if len(part.time):
                    days.setdefault(day, []).append((name, part))
        for day in sorted(days):
            parts = sorted((part for _, part in days.pop(day)), key=lambda part: part.time[0])
            yield day, _in_order(Rows.joined(parts))

    def _beside(self, name: str, rows: Rows, other: str, earlier: Rows) -> Rows:
        """What a file adds to an earlier one's rows of the same day."""
        if self._parts[name] != self._parts[other] or _are_disjoint(rows, earlier):
            return rows
        if (new := without_shared(rows, earlier)) is not rows:
            shared = len(rows.time) - len(new.time)
            self.accounts[name].left_out["rows that another file has"] += shared
            return new
        # Spark and Dask deal the rows of one table out to files named part-0 and so on.
        are_parts = all(Path(own).name.startswith("part") for own in (name, other))
        are_named = all(self.accounts[own].symbols for own in (name, other))
        is_asked = are_parts or self.task.options.takes_any_row or (are_named and rows.bid is None)
        if not is_asked and edges_of(rows.time).interleave(edges_of(earlier.time)):
            raise InputError(
                f"{other or 'a table'} and {name or 'another'} overlap in time, with other rows; "
                f"{APART}; if they are parts of one table, join them"
            )
        return rows

    def _with_ticks(self) -> Iterator[Piece]:
        jitter = self.task.options.ties == "jitter"
        clock = RunningClock(exact=True)
        for day, rows in self._sorted() if self.task.unsorted else self._streamed():
            earlier = clock.divisor
            if jitter:
                clock.see(rows.time if rows.idle is None else rows.time[~rows.idle])
            if 0 < clock.divisor < earlier and not self.task.unsorted:
                raise CannotStreamError  # Earlier rows were spread over too wide a tick.
            yield Piece(day, rows, clock.tick or math.gcd(clock.divisor, SECOND))

    def __iter__(self) -> Iterator[Piece]:
        """The rows of each piece's last stamp are held back, as more may follow."""
        held = None
        for day, rows, tick, _ in self._with_ticks():
            if held:
                same = int(rows.time.searchsorted(held.rows.time[0], "right"))
                held = held._replace(rows=Rows.joined([held.rows, rows.take(slice(same))]))
                if len(held.rows.time) > MOST_HELD:
                    fewer = folded(held.rows, self.task.options.ties in ("auto", "merge"))
                    gone = len(held.rows.time) - len(fewer.time)
                    held = held._replace(rows=fewer, folded=held.folded + gone)
                if not len((rows := rows.take(slice(same, None))).time):
                    continue
                yield held._replace(tick=min(held.tick, tick))
            last = int(rows.time.searchsorted(rows.time[-1]))
            if last:
                yield Piece(day, rows.take(slice(last)), tick)
            held = Piece(day, rows.take(slice(last, None)), tick)
        if held:
            yield held


def _rising(batches: Iterator[Named]) -> Iterator[Named]:
    latest = -(2**63)
    for names, rows in batches:
        if rows.time[0] < latest or count_disorder_and_ties(read_only(rows.time))[0]:
            raise CannotStreamError
        latest = int(rows.time[-1])
        yield names, rows


def _are_disjoint(rows: Rows, others: Rows) -> bool:
    """Whether they are of different components."""
    pairs = (rows.group, others.group), (rows.side, others.side)
    return any(
        a is not None and b is not None and not np.isin(np.unique(a), b).any() for a, b in pairs
    )


def _in_order(rows: Rows) -> Rows:
    return rows.take(np.argsort(rows.time, kind="stable"))
