"""Maximum likelihood, for any basis. Its steps are in `newton`, and its errors in `sandwich`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from hawkspec._support.concurrency.sharing import share_out
from hawkspec._support.concurrency.threads import thread_count
from hawkspec._support.errors import InputError
from hawkspec._support.progress import progress
from hawkspec._support.types import Floats
from hawkspec.model.likelihood.baselines import SPREAD, innovations_of
from hawkspec.model.likelihood.batches import Batches, Source
from hawkspec.model.likelihood.newton import Maximum, ascend, em_steps
from hawkspec.model.likelihood.passes import Evaluation, Request, evaluate
from hawkspec.model.likelihood.problem import Problem, Search

T = TypeVar("T")
P = TypeVar("P", bound=Problem)
_USUAL_PASSES = 12
_MATERIAL = 0.02
_SIGMAS = 2.0  # For levels to count as different.


def nearest_maximum(problem: Problem) -> Search[Maximum]:
    """From the problem's `theta`, which must make every event possible."""
    theta = yield from em_steps(problem, problem.theta, problem.em_steps)
    at = yield from problem.evaluate(theta)
    assert at
    problem.em_steps, found = 0, (yield from ascend(problem, theta, at))
    if not found.converged:
        raise InputError(
            f"the likelihood did not converge in {problem.most_steps} passes; its unknowns may be "
            'too many for these events. Use a larger step or grid="log", or method="spectral"'
        )
    return found


def run(
    batches: Batches,
    searches: Sequence[Search[T]],
    sampled: frozenset[tuple[float, int]] | None,
    threads: int = 1,
) -> list[T]:
    """Take the searches to their ends, all in step. `threads` take their turns between passes."""
    results: dict[int, T] = {}

    def resume(n: int, answer: list[Evaluation | None] | None) -> list[Request]:
        try:
            return next(searches[n]) if answer is None else searches[n].send(answer)
        except StopIteration as done:
            results[n] = done.value
            return []

    answers: dict[int, list[Evaluation | None] | None] = dict.fromkeys(range(len(searches)))
    with progress(_USUAL_PASSES, "passes") as advance:
        while True:
            asked = share_out([partial(resume, *pair) for pair in answers.items()], threads)
            if not any(asked):
                return [results[n] for n in range(len(searches))]
            found = iter(evaluate(batches, [one for own in asked for one in own], sampled))
            waiting = zip(answers, asked, strict=True)
            answers = {n: [next(found) for _ in own] for n, own in waiting if own}
            advance(1, 0)


def levels_differ(problem: Problem, maximum: Maximum) -> bool:
    """Whether their spread stands out from the noise."""
    at, spread = maximum.evaluation, problem.kernel.stop + SPREAD
    if at.information is None or at.curvature is None or not problem.rows[0].baseline.noise:
        return False
    expected = at.information[spread, spread] - at.curvature[spread, spread]
    return bool((maximum.theta[spread] - problem.bounds()[0][spread]) * expected**0.5 > _SIGMAS)


def _offspring(problems: Sequence[Problem], length: float, d: int) -> Floats:
    """``[i, j]``: within a realization of this length."""
    offspring = np.zeros((d, d))
    for problem in problems:
        for row, theta in zip(problem.rows, problem.parameters(problem.theta), strict=True):
            offspring[row.target] = row.basis.offspring(theta[: row.basis.size], length)
    return offspring


def maximise(
    batches: Batches,
    problems: Sequence[P],
    duration: float,
    search: Callable[[P], Search[Maximum]] = nearest_maximum,
    sampled: frozenset[tuple[float, int]] | None = None,
) -> list[Maximum]:
    """Where levels differ, a second search lets them follow the other components' innovations."""
    is_large = any(problem.costly_hessian for problem in problems)
    threads = thread_count(batches.source.threads) if is_large else 1
    maxima = run(batches, [search(problem) for problem in problems], sampled, threads)
    for problem, maximum in zip(problems, maxima, strict=True):
        problem.theta = maximum.theta
    waiting = [
        n
        for n, problem in enumerate(problems)
        if problem.rows[0].baseline.sets and not problem.rows[0].baseline.innovations
    ]
    if not (waiting and any(map(levels_differ, problems, maxima))):
        return maxima
    counts, length = batches.source.counts, duration / batches.source.realizations
    offspring = _offspring(problems, length, len(counts))
    for n in waiting:
        for k, row in enumerate(rows := problems[n].rows):
            known = innovations_of(row.baseline.sets, offspring, counts / duration)
            rows[k] = row._replace(baseline=row.baseline._replace(innovations=known))
    again = run(batches, [search(problems[n]) for n in waiting], sampled, threads)
    for n, maximum in zip(waiting, again, strict=True):
        problems[n].theta, maxima[n] = maximum.theta, maximum
    return maxima


def _past_note(source: Source, problems: Sequence[Problem], duration: float) -> tuple[str, ...]:
    """A window inherits as many children as it loses at its end, and they raise its level too."""
    length, d = duration / source.realizations, len(source.counts)
    lost = _offspring(problems, 1e4 * length, d) - _offspring(problems, length, d)
    if (size := 2 * np.abs(lost).max()) < _MATERIAL:
        return ()
    return (
        "each realization is taken to start with no past; if they were cut from a running "
        f"process, the norms are too low by up to about {size:.2f}",
    )


def levels_notes(
    batches: Batches, problems: Sequence[Problem], maxima: Sequence[Maximum], duration: float
) -> tuple[str, ...]:
    """What was done about the baseline's levels, if there are several."""
    varying = [
        pair for pair in zip(problems, maxima, strict=True) if pair[0].rows[0].baseline.noise
    ]
    if not varying:
        return ()
    baseline = varying[0][0].rows[0].baseline
    each = "stretch" if baseline.drifts else "realization"
    found = [own for _, maximum in varying for own in maximum.evaluation.immigrants if own]
    spreads = [float(np.std(own.levels) / np.mean(own.levels)) for own in found]
    note = f"the baseline shows no clear change from {each} to {each}, so its levels were pooled"
    if any(p.rows[0].baseline.innovations or levels_differ(p, top) for p, top in varying):
        note = (
            f"each {each} has its own baseline level, drawn towards their mean as far as the data "
            f"supports; they differ by {'up to ' * bool(spreads[1:])}{max(spreads):.0%}"
        )
    if silenced := sum(own.silenced for own in found):
        note += (
            f"; in {silenced:,} case{'s' * (silenced > 1)} a component without events in a {each} "
            "was taken for silenced there, which says nothing of what excites it"
        )
    return (note, *(() if baseline.drifts else _past_note(batches.source, problems, duration)))
