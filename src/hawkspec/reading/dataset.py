"""The lazy collection of realizations that `read` returns."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from hawkspec._support.concurrency.executors import map_in_order
from hawkspec._support.concurrency.threads import Pool, thread_count
from hawkspec._support.errors import InputError, warn
from hawkspec._support.files import protect
from hawkspec._support.results import State, Stored
from hawkspec.events.provenance import doubts_of
from hawkspec.events.realization import Events
from hawkspec.events.sequences import FEW_EVENTS, MANY
from hawkspec.events.timestamps import MOST_COMPONENTS
from hawkspec.moments.covariance import Covariance, from_records
from hawkspec.moments.measuring import SAMPLED_REALIZATIONS, Counting, Job, StreamingSource
from hawkspec.moments.pooling import pooled
from hawkspec.moments.records import Dropped
from hawkspec.reading.assembly.assembler import (
    Reading,
    Realization,
    Records,
    read_task,
    realizations_of,
    sorting_if_needed,
)
from hawkspec.reading.assembly.one_process import OneProcess
from hawkspec.reading.assembly.ordering_rows import Task
from hawkspec.reading.assembly.pairing import paired
from hawkspec.reading.assembly.scheduling import TASKS_IN_FLIGHT, Use, run_tasks
from hawkspec.reading.dataset_state import from_state, to_state
from hawkspec.reading.description import Survey, in_words
from hawkspec.reading.formats.opening import open_table
from hawkspec.reading.formats.table import Table
from hawkspec.reading.formats.values import label_key
from hawkspec.reading.paths import archive_of, day_in_name, with_order_book
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.row_reader import RowReader
from hawkspec.reading.selection.trades import kinds_seen

T = TypeVar("T")
_SMALL_FILE = 100 * FEW_EVENTS  # Bytes.
_THIN_DAY = 1 / 20  # Of the median day's events.
_QUIET_DAY = 50  # Events. Fewer can be the test prints of a holiday.


def _group_names(source: Path | Table, options: Options) -> set[str]:
    # On the main thread, Arrow takes over Ctrl-C while it parses, and can lose it.
    with Pool(1, "hawkspec-reader") as reader:
        return reader.submit(lambda: RowReader(source, options).group_names()).result()


def _span(reading: Reading[T]) -> int:
    return int(reading.edges.tail[-1] - reading.edges.head[0]) if reading.edges else 0


def _whole_days(readings: list[Reading[T]]) -> list[bool]:
    """Which are no stubs. A quiet day has few events too, but has them all day long."""
    events, span = np.median([(one.events, _span(one)) for one in readings if one.events], axis=0)
    return [
        one.events >= _THIN_DAY * events or (one.events >= _QUIET_DAY and 2 * _span(one) >= span)
        for one in readings
    ]


def _natural(name: str) -> tuple[float, str]:
    return (float(name) if re.fullmatch(r"-?\d+(\.\d+)?", name) else np.inf), name


class Dataset(StreamingSource, Stored):
    """Realizations in files, from `read`. They are read anew on each pass.

    Iterating gives one `Events` at a time. `estimate` and `covariance` stream it in small batches
    instead. `len` and `dropped` read through the files once.
    """

    __module__ = "hawkspec"

    def __init__(self, sources: list[Path | Table], options: Options) -> None:
        self._sources = sources
        self._options = options
        protect(own for file in self.files for own in with_order_book(file))

    @property
    def files(self) -> tuple[Path, ...]:
        """The absolute paths of its files, in order. Data frames have none."""
        return tuple(dict.fromkeys(archive_of(x) for x in self._sources if isinstance(x, Path)))

    @property
    def dropped(self) -> tuple[Dropped, ...]:
        """The (label, events) of the days or files with too few events."""
        return self._survey[1]

    def _groups(self, executor: Executor | None) -> tuple[str, ...]:
        """The values of the `by` column that become components."""
        options = self._options
        if options.by is None:
            return ()
        if "_found_groups" not in vars(self):
            names = next((values for column, values in options.where if column == options.by), None)
            if names is None:
                find = partial(_group_names, options=options)
                found = set().union(*map_in_order(find, self._sources, executor, TASKS_IN_FLIGHT))
                names = tuple(sorted(found, key=_natural))
            self._found_groups = tuple({label_key(name): name for name in names}.values())
        if not 0 < len(self._found_groups) <= MOST_COMPONENTS // 2:
            raise InputError(
                f"the column {options.by!r} has {len(self._found_groups)} values, and by= takes 1 "
                f"to {MOST_COMPONENTS // 2}; choose some with where="
            )
        return self._found_groups

    @property
    def _has_only_small_files(self) -> bool:
        """Then they may be short sequences, and are cheap to hold and to look at."""
        sizes = (own.stat().st_size if isinstance(own, Path) else np.inf for own in self._sources)
        is_plain = len(self._sources) >= MANY and not self._options.window
        return is_plain and all(size < _SMALL_FILE for size in sizes)

    def _tasks(self, executor: Executor | None = None) -> list[Task]:
        """A task a file; with a daily window, files named after one date go together."""
        together: dict[object, list[Path | Table]] = defaultdict(list)
        for number, source in enumerate(self._sources):
            named = self._options.window and isinstance(source, Path) and day_in_name(str(source))
            together[("day", named) if named else number].append(source)
        groups, sets = self._groups(executor), list(together.values())
        if self._options.pairs_files and (single := [own[0] for own in sets if not own[1:]]):
            sets = paired(single, self._options) + [own for own in sets if own[1:]]
        return [Task(tuple(sources), self._options, groups) for sources in sets]

    def _read_all(
        self, use: Use[T], executor: Executor | None, threads: int | None
    ) -> list[Reading[T]]:
        """Every realization once. A day that several tasks saw is read again from all its files."""
        run = partial(run_tasks, use=use, executor=executor, threads=threads)
        readings = run(self._tasks(executor))
        if not self._options.window:
            return readings
        by_day: dict[int, list[Reading[T]]] = defaultdict(list)
        for reading in readings:
            if reading.dated:
                by_day[reading.day].append(reading)
        whole = [reading for reading in readings if not reading.dated]
        split: dict[tuple[Path | Table, ...], set[int]] = defaultdict(set)
        for day, parts in by_day.items():
            # A row from before the window sets the states, and the mid that a jump starts from.
            remembers = self._options.follows_quotes or self._options.states
            filled = [part for part in parts if part.rows]
            needed = parts if filled and remembers else filled or parts[:1]
            if len(needed) == 1:
                whole += needed
            else:
                needed.sort(key=lambda part: part.first_row)
                split[tuple(source for part in needed for source in part.task.sources)].add(day)
        template = readings[0].task
        again = [
            replace(template, sources=s, days=frozenset(d), unsorted=False)
            for s, d in split.items()
        ]
        return sorted(whole + run(again), key=lambda one: one.day if one.dated else np.inf)

    def _sift(self, readings: list[Reading[T]]) -> tuple[list[Reading[T]], tuple[Dropped, ...]]:
        counts = [reading.events for reading in readings if reading.events]
        is_kept = [reading.events >= (self._options.min_events or 1) for reading in readings]
        if self._options.min_events is None and self._options.window and counts:
            is_kept = _whole_days(readings)
        kept, process = list(itertools.compress(readings, is_kept)), OneProcess()
        for reading in kept or readings:
            process.add(reading)
        if not kept:
            raise InputError(self._why_empty(max(counts, default=0), readings))
        thin = (one for one, keeps in zip(readings, is_kept, strict=True) if not keeps)
        return kept, tuple(Dropped(one.label, one.events) for one in thin)

    def _why_empty(self, most: int, readings: Sequence[Reading[T]] = ()) -> str:
        options, name = self._options, self._sources[0].name
        where = name if len(self._sources) == 1 else f"the {len(self._sources)} files"
        if most:
            return f"no day has min_events={options.min_events}; the busiest has {most}"
        suspects = ["hours= and tz="] * bool(options.window) + ["where="] * bool(options.where)
        suspects += [f'events="{options.events}"'] * (options.events != "all")
        advice = [f"check {', '.join(suspects)}"] if suspects else []
        if options.events in ("trades", "side") and not options.where:
            advice += kinds_seen(open_table(self._sources[0], options))
        advice += doubts_of([reading.source for reading in readings if reading.source])
        return "; ".join([f"there are no events in {where}", *advice])

    @cached_property
    def _survey(self) -> tuple[list[Reading[None]], tuple[Dropped, ...]]:
        return self._sift(self._read_all(_skip, None, None))

    def _remember(self, kept: list[Reading[Any]], dropped: tuple[Dropped, ...]) -> None:
        """Any pass serves as the survey."""
        vars(self)["_survey"] = [reading._replace(result=None) for reading in kept], dropped

    def describe(self) -> str:
        """Read the files once, and say how.

        Returns
        -------
        str
            What the reader decided and doubts, what the files hold, and the rows that it left out.
        """
        return in_words(survey_of(self))

    def _to_state(self) -> State:
        return to_state(self._sources, self._options)

    def _from_state(self, state: State) -> None:
        Dataset.__init__(self, *from_state(state))

    def __len__(self) -> int:
        return len(self._survey[0])

    def __iter__(self) -> Iterator[Events]:
        said: set[str] = set()
        for day in self._observations():
            for kind, doubt in day._provenance.doubts if day._provenance else ():
                if kind not in said:
                    said.add(kind)
                    warn(doubt)
            yield day

    def _observations(self) -> Iterator[Events]:
        if not self._options.window:  # A file is a realization, so nothing needs looking ahead.
            least, found, process = self._options.min_events or 1, False, OneProcess()
            for task in self._tasks():
                for reading in read_task(task, Realization.observed):
                    if reading.result and reading.events >= least:
                        process.add(reading)
                        found = True
                        yield reading.result
            if not found:
                self._survey  # noqa: B018 (raises with the reason)
            return
        for task, group in itertools.groupby(self._survey[0], lambda reading: reading.task):
            readings = list(group)
            days = frozenset(reading.day for reading in readings)
            accounts = {own.name: own for reading in readings for own in reading.accounts}
            offsets = tuple(run for own in accounts.values() for run in own.offsets)
            with realizations_of(replace(task, days=days, offsets=offsets)) as realizations:
                for realization in realizations:
                    if events := realization.observed():
                        yield events

    def _sample(self, events: int) -> list[Events]:
        sample: list[Events] = []

        def first_of(task: Task) -> list[Events]:
            found, room = [], events - sum(one._size for one in sample)
            with realizations_of(task) as realizations:
                for realization in realizations:
                    if one := realization.observed(room):
                        found.append(one)
                        if (room := room - one._size) <= 0:
                            break
            return found

        for task in self._tasks():
            sample += sorting_if_needed(task, first_of)
            if len(sample) >= SAMPLED_REALIZATIONS or sum(one._size for one in sample) >= events:
                break
        if not sample:
            raise InputError(self._why_empty(0))
        least = _THIN_DAY * np.median([one.counts.sum() for one in sample])
        return [one for one in sample if one.counts.sum() >= least]

    def _measure(
        self, counting: Counting, executor: Executor | None, threads: int | None
    ) -> Covariance:
        kept, dropped = self._sift(
            self._read_all(partial(_to_records, counting), executor, threads)
        )
        self._remember(kept, dropped)
        records = pooled(record for reading in kept for record in reading.result)
        return from_records(counting.grid, kept[0].task.names, records, dropped, counting.edges)

    def _each(self, job: Job[T], executor: Executor | None, threads: int | None) -> list[T]:
        kept = self._sift(self._read_all(partial(_on_observed, job), executor, threads))[0]
        return [cast(T, reading.result) for reading in kept]

    def _each_session(self, job: Job[T], executor: Executor | None, threads: int | None) -> list[T]:
        kept = self._sift(self._read_all(partial(_on_sessions, job), executor, threads))[0]
        return [result for reading in kept for result in reading.result]

    def __repr__(self) -> str:
        count = len(self._sources)
        what = self._sources[0].name if count == 1 else f"{count} files"
        events = "auto" if self._options.is_auto else self._options.events
        each = "day" if self._options.window else "file"
        return f"Dataset({what}; events={events!r}; one realization a {each})"


def survey_of(data: Dataset) -> Survey:
    readings = data._read_all(_skip, None, None)
    kept, dropped = data._sift(readings)
    data._remember(kept, dropped)
    counts = np.sum([reading.counts for reading in kept], axis=0).tolist()
    return Survey(
        sources=[reading.source for reading in kept if reading.source],
        counts=dict(zip(kept[0].task.names, counts, strict=True)),
        files=len(data._sources),
        dropped=dropped,
        left_out=_left_out(readings),
    )


def _left_out(readings: Sequence[Reading[T]]) -> dict[str, int]:
    """A file counts once, though it may hold many days or be read twice."""
    files = {(x.path, x.name, x.opening): x.left_out for one in readings for x in one.accounts}
    return dict(sum(files.values(), Counter[str]()))


def _skip(realization: Realization, threads: int | None) -> None:
    for _ in realization:
        pass


def _to_records(counting: Counting, realization: Realization, threads: int | None) -> Records:
    return realization.to_records(counting, thread_count(threads))


def _on_sessions(job: Job[T], realization: Realization, threads: int | None) -> list[T]:
    return [job(session, threads) for session in realization.sessions()]


def _on_observed(job: Job[T], realization: Realization, threads: int | None) -> T | None:
    return job(day, threads) if (day := realization.observed()) else None
