"""Maximum likelihood, for any basis. Its steps are in `newton`, and its errors in `sandwich`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from hawkspec._support.concurrency.sharing import share_out
from hawkspec._support.concurrency.threads import thread_count
from hawkspec._support.errors import InputError
from hawkspec._support.progress import progress
from hawkspec.likelihood.batches import Batches
from hawkspec.likelihood.level_search import Stages
from hawkspec.likelihood.newton import Maximum, ascend, em_steps
from hawkspec.likelihood.passes import Evaluation, Request, evaluate
from hawkspec.likelihood.problem import Problem, Search

T = TypeVar("T")
P = TypeVar("P", bound=Problem)
_USUAL_PASSES = 12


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


def maximise(
    batches: Batches,
    problems: Sequence[P],
    duration: float,
    search: Callable[[P], Search[Maximum]] = nearest_maximum,
    sampled: frozenset[tuple[float, int]] | None = None,
) -> list[Maximum]:
    """With further searches wherever the levels need more than the first allows them."""
    is_large = any(problem.costly_hessian for problem in problems)
    threads = thread_count(batches.source.threads) if is_large else 1

    def climb(which: Sequence[int]) -> list[Maximum]:
        return run(batches, [search(problems[n]) for n in which], sampled, threads)

    return Stages(batches, problems, duration, climb).maxima()
