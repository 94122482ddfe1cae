"""Simulation by the cluster construction: immigrants, then each generation's children."""

from functools import partial

import numpy as np

from hawkspec._native.simulation import radix
from hawkspec._support.concurrency.sharing import share_out
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.concurrency.threads import thread_count
from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.model.simulation import joined
from hawkspec.parts.baseline import Baseline
from hawkspec.parts.calculus import draw_lags, inhibits
from hawkspec.parts.matrix import Matrix, parts_of

# A share is what one thread draws. Seeded paths depend on these two, and so not on the threads.
_EVENTS_A_SHARE = 400_000  # Of each component. A choice, of the cost of merging against idle cores.
_MOST_SHARES = 8  # As many as the library has threads by default.
_RADIX_FROM = 10_000  # Times. A choice: fewer do not repay the radix sort's 6,144 counts.


def _in_order(times: Floats, begin: float, end: float) -> Floats:
    """`times` is used up."""
    if len(times) < _RADIX_FROM:
        return np.sort(times)
    scale = (2 ** (radix.DIGITS * radix.BITS) - 1) / (end - begin)
    counts, spare = np.zeros((radix.DIGITS, 2**radix.BITS), np.int64), np.empty_like(times)
    radix.count_digits(times, begin, scale, counts)
    for digit, places in enumerate(counts.cumsum(axis=1) - counts):
        radix.order_by_digit(times, begin, scale, digit, places, spare)
        times, spare = spare, times
    times.sort(kind="stable")  # It takes one pass over what is nearly in order.
    return times


def _descendants(
    matrix: Matrix,
    baseline: Baseline,
    window: tuple[float, float],
    masses: Floats,
    history: tuple[Floats, ...] | None,
    rng: np.random.Generator,
) -> list[Floats]:
    """Of the history, and of the immigrants between two values of the baseline's integral."""
    (begin, end), parts = window, parts_of(matrix)
    generation = [
        baseline.time_of(rng.uniform(lo, hi, rng.poisson(hi - lo)), i)
        for i, (lo, hi) in enumerate(masses.T)
    ]
    generations = [[times.clip(begin, end) for times in generation]]
    parents = joined([generation, list(history)]) if history else generation
    while any(map(len, parents)):
        stop_if_asked()
        children: list[list[Floats]] = [[] for _ in matrix]
        for i, j, part in parts:
            if count := rng.poisson(part.norm * len(parents[j])):
                times = parents[j].take(rng.integers(len(parents[j]), size=count))
                times += draw_lags(part, rng, count)
                # The history already holds whichever children came before `begin`.
                children[i].append(times[(times > begin) & (times <= end)])
        parents = [born[0] if len(born) == 1 else np.concatenate([[], *born]) for born in children]
        generations.append(parents)
    return [_in_order(times, begin, end) for times in joined(generations)]


def clusters(
    matrix: Matrix,
    baseline: Baseline,
    history: tuple[Floats, ...] | None,
    window: tuple[float, float],
    expected: float,
    rng: np.random.Generator,
) -> list[Floats]:
    """Clusters are independent, so immigrants are shared out, by the `expected` events alone."""
    for i, j, part in parts_of(matrix):
        if inhibits(part):
            raise InputError(
                f"kernel[{i}][{j}] has a negative part, which clusters cannot express; use "
                'method="thinning"'
            )
    count = min(max(int(expected / _EVENTS_A_SHARE / len(matrix)), 1), _MOST_SHARES)
    masses = np.linspace(baseline.integral(window[0]), baseline.integral(window[1]), count + 1)
    rngs = [rng, *map(np.random.default_rng, rng.integers(2**63, size=(count - 1, 4)))]
    job = partial(_descendants, matrix, baseline, window)
    jobs = [partial(job, masses[n : n + 2], None if n else history, rngs[n]) for n in range(count)]
    if len(shares := share_out(jobs, thread_count(None))) == 1:
        return shares[0]
    for times in (merged := joined(shares)):
        times.sort(kind="stable")
    return merged
