"""A shared pool for kernels that release the GIL.

Numba's own threading layers abort on concurrent calls or break after a fork, so they are not used.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from hawkspec._checks import whole_number

T = TypeVar("T")
_MOST_BY_DEFAULT = 8


def thread_count(threads: int | None) -> int:
    """The argument, else HAWKSPEC_THREADS, else the cores open to this process."""
    if threads is not None:
        return whole_number(threads, "threads", 1)
    if setting := os.environ.get("HAWKSPEC_THREADS"):
        return whole_number(int(setting) if setting.isdecimal() else setting, "HAWKSPEC_THREADS", 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


@cache
def shared_pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max_workers=64, thread_name_prefix="hawkspec")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=shared_pool.cache_clear)


def run_together(jobs: Sequence[Callable[[], T]]) -> list[T]:
    """Run the first job on this thread and the others on the pool."""
    futures = [shared_pool().submit(job) for job in jobs[1:]]
    return [jobs[0](), *(future.result() for future in futures)]
