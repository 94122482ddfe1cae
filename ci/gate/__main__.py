"""Compare two versions on the benchmarks of this checkout.

Exits with 1 if the second is slower, takes more memory or breaks a benchmark, and with 2 if the
comparison could not be made. FACTOR (1.07) sets the ratio of times that fails.
HAWKSPEC_BENCH_COMMAND adds a hawkspec command of your own, as the benchmark OwnFiles.
"""

import argparse
import contextlib
import os
import re
import sys
from pathlib import Path

from gate.installs import Install, install
from gate.pairs import CaseError, Pair
from gate.verdicts import (
    FAILING,
    FEWEST_PAIRS,
    HEADING,
    MEMORY_FACTOR,
    MOST_PAIRS,
    TIME_FACTOR,
    Case,
)

ROOT = Path(__file__).resolve().parents[2]


def _unsettled(cases: list[Case]) -> list[Case]:
    """Once a case has failed, the others only get the pairs that a ratio and its interval need."""
    failed = any(case.is_settled and case.verdict in FAILING for case in cases)
    most = FEWEST_PAIRS if failed else MOST_PAIRS
    return [case for case in cases if not case.is_settled and len(case.samples) < most]


def compare(
    base: Install, head: Install, benchmarks: Path, pattern: str, factor: float
) -> list[Case]:
    """Measure with fresh pairs of processes until every case is settled."""
    with contextlib.closing(Pair(base, head, benchmarks)) as compiling:
        cases = [
            Case(name, kind == "time", factor if kind == "time" else MEMORY_FACTOR)
            for name, kind in compiling.cases.items()
            if re.search(pattern, name)
        ]
    while waiting := _unsettled(cases):
        print(f"measuring {len(waiting)} of {len(cases)} cases", file=sys.stderr)
        with contextlib.closing(Pair(base, head, benchmarks)) as pair:
            for case in sorted(waiting, key=lambda case: not case.is_time):  # Those compile.
                try:
                    case.samples.append(pair.measure(case.name, len(case.samples) % 2 == 1))
                except CaseError as failure:
                    case.errors = failure.args
    return cases


def report(cases: list[Case]) -> int:
    """Print the table, and return the exit status."""
    print(HEADING, *sorted(cases, key=lambda case: not case.is_time), sep="\n")
    if failed := sum(case.verdict in FAILING for case in cases):
        print(f"FAILED: {failed} of {len(cases)} cases")
        return 1
    if all(case.errors[1] for case in cases):
        print("nothing was compared: no benchmark that matches the pattern runs")
        return 2
    if noisy := sum(case.verdict == "unclear" for case in cases):
        print(f"{noisy} of the cases were too noisy to rule out a slowdown")
    print("passed")
    return 0


def main() -> int:
    parser = argparse.ArgumentParser("ci/compare", description=__doc__)
    parser.add_argument("base", help="a commit, or a folder with a checkout")
    parser.add_argument(
        "head", nargs="?", default="HEAD", help="the same (default: HEAD); . is the work tree"
    )
    parser.add_argument("pattern", nargs="?", default="", help="a regular expression on the names")
    options = parser.parse_args()
    os.environ["HAWKSPEC_BENCH_FOLDER"] = str(Path.cwd())  # For the paths of a user's own command.
    try:
        re.compile(options.pattern)
        if not (factor := float(os.environ.get("FACTOR", TIME_FACTOR))) > 1:
            raise ValueError(f"FACTOR must be above 1, not {factor}")
        readers = "HAWKSPEC_BENCH_COMMAND" in os.environ
        base, head = (install(ROOT, one, readers=readers) for one in (options.base, options.head))
        print(f"base {base.label}, head {head.label}", flush=True)
        return report(compare(base, head, ROOT / "benches", options.pattern, factor))
    except (RuntimeError, ValueError, re.error) as error:
        print(f"ci/compare: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
