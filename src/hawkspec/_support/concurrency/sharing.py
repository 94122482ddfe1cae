"""Many jobs of unequal length on a few threads."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import TypeVar

from hawkspec._support.concurrency.stopping import stop_if_asked, stopped_by
from hawkspec._support.concurrency.threads import run_together

T = TypeVar("T")


def share_out(jobs: Sequence[Callable[[], T]], threads: int) -> list[T]:
    """The results in order. Each thread takes the next job, and one failure stops them all."""
    if min(threads, len(jobs)) <= 1:
        return [job() for job in jobs]
    waiting, stop = iter(list(enumerate(jobs))), threading.Event()
    results: dict[int, T] = {}

    def work() -> None:
        try:
            for n, job in waiting:
                stop_if_asked()
                results[n] = job()
        except BaseException as error:
            stopped_by_another = stop.is_set() and isinstance(error, CancelledError)
            stop.set()
            if not stopped_by_another:
                raise

    try:
        with stopped_by(stop):
            run_together([work] * min(threads, len(jobs)))
    finally:
        stop.set()
    return [results[n] for n in range(len(jobs))]
