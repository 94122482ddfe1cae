"""Maximum likelihood, for any basis. Its steps are in `newton`, and its errors in `sandwich`."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from hawkspec._support.concurrency.sharing import share_out
from hawkspec._support.concurrency.threads import thread_count
from hawkspec._support.progress import progress
from hawkspec.likelihood.batches import Batches
from hawkspec.likelihood.level_search import Stages
from hawkspec.likelihood.newton import Maximum
from hawkspec.likelihood.passes import Evaluation, Request, evaluate
from hawkspec.likelihood.problem import Problem, Search

P = TypeVar("P", bound=Problem)
_USUAL_PASSES = 12  # Only a guess at a search's length, for the progress bar.


def _run(
    batches: Batches,
    searches: Sequence[Search[Maximum]],
    sampled: frozenset[tuple[float, int]] | None,
    threads: int,
) -> list[Maximum]:
    """Take the searches to their ends, all in step. `threads` take their turns between passes."""
    results: dict[int, Maximum] = {}

    def resume(n: int, answer: list[Evaluation | None] | None) -> list[Request]:
        try:
            return searches[n].send(answer)  # type: ignore[arg-type]  # None starts it.
        except StopIteration as done:
            results[n] = done.value
            return []

    answers: dict[int, list[Evaluation | None] | None] = dict.fromkeys(range(len(searches)))
    with progress(_USUAL_PASSES, "passes") as advance:
        while True:
            asked = share_out([partial(resume, *pair) for pair in answers.items()], threads)
            if not any(asked):
                return [results[n] for n in range(len(searches))]
            evaluations = iter(evaluate(batches, list(itertools.chain(*asked)), sampled))
            waiting = zip(answers, asked, strict=True)
            answers = {
                n: [next(evaluations) for _ in requests] for n, requests in waiting if requests
            }
            advance(1, 0)


def maximise(
    batches: Batches,
    problems: Sequence[P],
    duration: float,
    search: Callable[[P], Search[Maximum]],
    sampled: frozenset[tuple[float, int]] | None = None,
) -> list[Maximum]:
    """With further searches wherever the levels need more than the first allows them."""
    is_large = any(problem.costly_hessian for problem in problems)
    threads = thread_count(batches.source.threads) if is_large else 1

    def climb(which: Sequence[int]) -> list[Maximum]:
        return _run(batches, [search(problems[n]) for n in which], sampled, threads)

    return Stages(batches, problems, duration, climb).maxima()
