"""Running reading tasks: on a user's executor, or a few at a time on this machine's threads."""

import contextlib
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from hawkspec._support.concurrency.executors import map_in_order
from hawkspec._support.concurrency.threads import Pool, thread_count
from hawkspec._support.progress import progress
from hawkspec.reading.assembly.assembler import Reading, Realization, Shrinker, read_task
from hawkspec.reading.assembly.ordering_rows import Task
from hawkspec.reading.formats.table import Table
from hawkspec.reading.paths import shown_name

T = TypeVar("T")
Use: TypeAlias = Callable[[Realization, int | None], T]  # The number is of threads it may take.
TASKS_IN_FLIGHT = 1024
_MOST_FILES_AT_ONCE = 4


def _run(
    task: Task, use: Use[T], threads: int | None, report: Callable[[int], None] | None
) -> list[Reading[T]]:
    task = replace(task, options=replace(task.options, threaded=threads != 1))
    readings = read_task(task, lambda realization: use(realization, threads), report)
    return _with_sources(readings, ())  # The caller has them, and a table can be large.


def _with_sources(
    readings: list[Reading[T]], sources: tuple[Path | Table, ...]
) -> list[Reading[T]]:
    return [one._replace(task=replace(one.task, sources=sources)) for one in readings]


def run_tasks(
    tasks: list[Task], use: Use[T], executor: Executor | None, threads: int | None
) -> list[Reading[T]]:
    """The readings of all tasks, in their order. A task without rows gives one empty reading."""
    readings: list[Reading[Any]] = []  # An empty reading has None for its result.
    shrink = Shrinker()
    workers = max(min(thread_count(threads), len(tasks), _MOST_FILES_AT_ONCE), 1)
    with (
        progress(sum(len(task.sources) for task in tasks), "files") as advance,
        Pool(workers, "hawkspec-files") as own,
    ):
        if executor is None:
            report = partial(advance, 0)
            job = partial(_run, use=use, threads=thread_count(threads) // workers, report=report)
            results = map_in_order(job, tasks, own if workers > 1 else None, workers + 1)
        else:
            job = partial(_run, use=use, threads=threads, report=None)
            results = map_in_order(job, tasks, executor, TASKS_IN_FLIGHT)
        # After an error or Ctrl-C, the other files are not read to their ends.
        with contextlib.closing(results):
            for task, found in zip(tasks, results, strict=True):
                empty = Reading(
                    0,
                    False,
                    shown_name(first, task.options.root)
                    if isinstance(first := task.sources[0], Path)
                    else first.name,
                    0,
                    0,
                    0,
                    task,
                    None,
                )
                readings += [*map(shrink, _with_sources(found, task.sources))] or [empty]
                advance(len(task.sources), sum(one.events for one in found) if executor else 0)
    return readings
