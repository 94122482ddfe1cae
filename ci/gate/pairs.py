"""Two versions' processes, asked in turn.

A machine's speed wanders within minutes, so only samples taken moments apart can be compared.
"""

import contextlib
import json
import math
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gate.installs import Install

_MOST_ROUNDS, _FEWEST_ROUNDS = 25, 2
_ENOUGH_SECONDS, _MOST_SECONDS = 0.5, 4.0  # For one case in one pair of processes.


class Sample(NamedTuple):
    """Of one case in one pair of processes: medians over its rounds."""

    base: float
    head: float
    ratio: float


class CaseError(Exception):
    """Its arguments are the error of the base and of the head, or None for one that ran."""


class _Worker:
    def __init__(self, install: Install, benchmarks: Path) -> None:
        self._label = install.label
        self._process = subprocess.Popen(
            [install.python, Path(__file__).with_name("worker.py"), benchmarks],
            env=install.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.error: str | None = None

    def send(self, request: object) -> None:
        print(json.dumps(request), file=self._process.stdin, flush=True)

    def receive(self) -> dict[str, Any]:
        if not (line := self._process.stdout.readline()):
            raise RuntimeError(f"the process of {self._label} ended early")
        answer = json.loads(line)
        self.error = answer.get("error")
        return answer

    def close(self) -> None:
        self._process.communicate()


class Pair:
    """A fresh process for each version. `cases` maps each name to "time" or "peakmemory"."""

    def __init__(self, base: Install, head: Install, benchmarks: Path) -> None:
        self._workers = _Worker(base, benchmarks), _Worker(head, benchmarks)
        older, newer = (worker.receive()["cases"] for worker in self._workers)
        self.cases: dict[str, str] = newer | older
        self._core: int | None = None

    def close(self) -> None:
        for worker in self._workers:
            worker.close()

    @contextlib.contextmanager
    def _case(self, name: str) -> Iterator[None]:
        for worker in self._workers:
            worker.send(name)
        for worker in self._workers:
            worker.receive()
        yield
        for worker in self._workers:
            if not worker.error:
                worker.send("")
                worker.receive()
        if self._failed():
            raise CaseError(*(worker.error for worker in self._workers))

    def _failed(self) -> bool:
        return any(worker.error for worker in self._workers)

    def _sample(self, worker: _Worker) -> float | None:
        """A version goes on after the other has failed, to tell a new case from a broken one."""
        if worker.error:
            return None
        worker.send({"core": self._core})
        answer = worker.receive()
        self._core = answer.get("core")
        return answer.get("value")

    def _round(self, head_first: bool, deadline: float) -> list[float | None]:
        """A B B A cancels a steady drift, and the advantage of running twice in a row."""
        order = -1 if head_first else 1
        one, other = self._workers[::order]
        found = [self._sample(one), self._sample(other)]
        if time.perf_counter() < deadline:
            again = self._sample(other), self._sample(one)
            if not self._failed():
                found = [math.sqrt(a * b) for a, b in zip(found, again[::-1], strict=True)]
        return found[::order]

    def measure(self, name: str, head_first: bool) -> Sample:
        rounds: list[list[float | None]] = []
        with self._case(name):
            started, enough = time.perf_counter(), _MOST_SECONDS * (self.cases[name] == "time")
            deadline = started + enough
            while not rounds or (time.perf_counter() < started + enough and not self._failed()):
                rounds.append(self._round(head_first != len(rounds) % 2, deadline))
                if len(rounds) >= _FEWEST_ROUNDS:
                    enough = _ENOUGH_SECONDS * (len(rounds) < _MOST_ROUNDS)
        columns = *zip(*rounds, strict=True), [head / base for base, head in rounds]
        return Sample(*map(statistics.median, columns))
