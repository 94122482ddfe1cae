"""Call every benchmark that asv finds, once with each of its parameters, in this one process.

asv starts a process for each call, and those spend nearly all their time on imports.
"""

import contextlib
import itertools
import numbers
import sys
import tempfile
from pathlib import Path

from asv_runner.benchmarks._base import Benchmark
from asv_runner.discovery import disc_benchmarks

ROOT = Path(__file__).resolve().parents[1]


def call(benchmark: Benchmark, index: int, arguments: tuple[object, ...]) -> None:
    benchmark.set_param_idx(index)
    if benchmark.do_setup():
        raise RuntimeError("its setup skipped it")
    result = benchmark.func(*arguments)
    benchmark.do_teardown()
    if benchmark.type == "track" and not isinstance(result, numbers.Real):
        raise TypeError(f"it tracks {result!r}, which is no number")


def call_all(benchmarks: list[Benchmark]) -> int:
    """Returns the number of calls."""
    caches: dict[str | None, object] = {None: None}
    calls = 0
    for benchmark in benchmarks:
        if benchmark.setup_cache_key not in caches:
            caches[benchmark.setup_cache_key] = benchmark.do_setup_cache()
        benchmark.set_cache(cache := caches[benchmark.setup_cache_key])
        # `params` holds only their reprs.
        for index, params in enumerate(itertools.product(*benchmark._params)):
            try:
                call(benchmark, index, params if cache is None else (cache, *params))
            except Exception as error:
                error.add_note(f"in {benchmark.name}{params}")
                raise
            calls += 1
    return calls


def main() -> None:
    sys.path.insert(0, str(ROOT))
    if not (benchmarks := list(disc_benchmarks(str(ROOT / "benches")))):
        sys.exit("found no benchmarks")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        print(f"{len(benchmarks)} benchmarks ran, in {call_all(benchmarks)} calls")


if __name__ == "__main__":
    main()
