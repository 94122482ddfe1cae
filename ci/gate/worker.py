"""One version's process. It answers each line of JSON on its input with one on its output.

Every case runs in a fork, so that it finds the heap as no other case left it, and so that a crash
costs only that case. This file runs in the version's own environment, apart from the package.
"""

import contextlib
import ctypes
import gc
import itertools
import json
import os
import resource
import statistics
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

from asv_runner.benchmarks._base import Benchmark
from asv_runner.discovery import disc_benchmarks

_FORGETS_COLD_CACHES = 0.05  # Seconds. Refilling them takes under 1% of a call this long.
_SHORTEST_SAMPLE = 0.004
# Unbuffered, since the process and its forks take turns on them.
_requests, _answers = (open(os.dup(n), mode, 0) for n, mode in enumerate(("rb", "wb")))  # noqa: PTH123, SIM115


def answer(**fields: object) -> None:
    _answers.write(json.dumps(fields).encode() + b"\n")


def request() -> Any:
    return json.loads(_requests.readline() or "null")


def seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def warm_seconds(job: Callable[[], object]) -> float:
    """The other version has just emptied the caches, so a short job's first call does not count."""
    if (first := seconds(job)) > _FORGETS_COLD_CACHES:
        return first
    calls, deadline = [seconds(job)], time.perf_counter() + _SHORTEST_SAMPLE - first
    while time.perf_counter() < deadline:
        calls.append(seconds(job))
    return statistics.median(calls)


def move_to(core: int | None) -> None:
    """Cores differ in speed for seconds on end, and a process would keep to its own."""
    if core is not None:
        allowed = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {core})
        os.sched_setaffinity(0, allowed)


def current_core() -> int | None:
    return ctypes.CDLL(None).sched_getcpu() if sys.platform == "linux" else None


def peak_bytes(job: Callable[[], object]) -> float:
    job()
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def serve(benchmark: Benchmark, index: int, params: tuple[object, ...]) -> None:
    """Set the case up, and then give a sample for each request until an empty one."""
    benchmark.set_cache(cache := benchmark.do_setup_cache())
    benchmark.set_param_idx(index)
    if benchmark.do_setup():
        raise RuntimeError("its setup skipped it")
    job = partial(benchmark.func, *(params if cache is None else (cache, *params)))
    gc.freeze()  # A collection would copy every page that the fork shares.
    answer()
    while asked := request():
        move_to(asked["core"])
        value = (warm_seconds if benchmark.type == "time" else peak_bytes)(job)
        answer(value=value, core=current_core())
    benchmark.do_teardown()


def in_a_fork(job: Callable[[], None]) -> dict[str, str]:
    """The last answer for a case: nothing, or its error."""
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+", 1) as failure:
        if not (child := os.fork()):
            try:
                os.chdir(scratch)
                job()
            except BaseException as error:
                print(traceback.format_exception_only(error)[0].strip(), file=failure)
            finally:
                os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        failure.seek(0)
        error = f"the process died with status {status}" if status else failure.read().strip()
    return {"error": error} if error else {}


def main(folder: str) -> None:
    os.dup2(2, 1)  # What a benchmark prints must not pass for an answer.
    sys.path[0] = os.path.dirname(folder)  # noqa: PTH120
    # Loaded once for all forks. Whatever is wrong with it shows in the cases.
    with contextlib.suppress(Exception):
        import hawkspec

        hawkspec.warmup()
    cases = {}
    for benchmark in disc_benchmarks(folder, ignore_import_errors=True):
        if benchmark.type in ("time", "peakmemory"):
            # `params` holds only their reprs.
            for index, params in enumerate(itertools.product(*benchmark._params)):
                shown = f"({', '.join(map(str, params))})" if params else ""
                cases[benchmark.name + shown] = benchmark, index, params
    answer(cases={name: case[0].type for name, case in cases.items()})
    while name := request():
        if name in cases:
            answer(**in_a_fork(partial(serve, *cases[name])))
        else:
            answer(error="its module cannot be imported")


if __name__ == "__main__":
    main(sys.argv[1])
