"""Timing jobs against each other."""

from collections.abc import Callable

import numpy as np

from ..workloads import seconds


def medians(*jobs: Callable[[], object], rounds: int = 5, budget: float = 0.15) -> list[float]:
    """The jobs take turns, so that a busy spell of the machine slows them alike."""
    times: list[list[float]] = [[] for _ in jobs]
    repeats = [max(int(budget / min(seconds(job), seconds(job))), 1) for job in jobs]
    for _ in range(rounds):
        for job, count, own in zip(jobs, repeats, times, strict=True):
            own += [seconds(job) for _ in range(count)]
    return [float(np.median(own)) for own in times]


def ms(duration: float) -> str:
    return f"{duration * 1e3:,.0f} ms" if duration >= 0.1 else f"{duration * 1e3:.3g} ms"
