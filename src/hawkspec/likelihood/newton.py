"""Newton's method within bounds, damped where the quadratic model cannot be trusted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Array, Floats
from hawkspec.likelihood.passes import Evaluation
from hawkspec.likelihood.problem import Problem, Search

# Gains are in log-likelihood, where 0.5 is one standard error.
_CRAWL_STEPS = 10  # A search ends when so many steps together gain
_CRAWL_GAIN = 0.01  # less than this, which is a seventh of a standard error.
_SAME_HESSIAN = 0.5  # After a step within one standard error, a costly one serves one more step.
# Dampings are shares of the information's diagonal.
_LEAST_DAMPING = 1e-9  # It only keeps a singular matrix solvable.
_TELLING_DAMPING = 1e-4  # A choice: less hardly changes a step, which is shortened instead.
_MOST_DAMPING = 1e12  # A step is then lost in rounding.
_MOST_PIVOTS = 30  # Solutions for one step. Only a guard against sets of unknowns that cycle.


class Maximum(NamedTuple):
    theta: Floats
    evaluation: Evaluation  # There.
    step: Floats  # What Newton's method would do next: under a tenth of a standard error.
    converged: bool


def _solved(matrix: Floats, right: Floats, free: Array) -> Floats | None:
    """For the free unknowns. None if their matrix is not positive definite."""
    from scipy.linalg.lapack import dposv

    places = np.flatnonzero(free)
    system = matrix.take(places, 0).take(places, 1).T
    _, solution, failed = dposv(system, right[places], lower=True, overwrite_a=True)
    return None if failed else solution


def _bounded_step(matrix: Floats, score: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """To the top of the quadratic model within the bounds, by swapping sets of unknowns."""
    movable = lower < upper
    idle = matrix.diagonal() == 0  # As a cell with no pair is. It can only fall.
    step = np.where(idle & (score < 0) & np.isfinite(lower), lower, 0.0)
    movable &= ~idle
    free = movable & ((lower < 0) | (score > 0)) & ((upper > 0) | (score < 0))
    for pivot in range(_MOST_PIVOTS):
        step[free] = 0.0
        if free.any():
            if (solution := _solved(matrix, score - matrix @ step, free)) is None:
                return None
            step[free] = solution
        outside, pull = (step < lower) | (step > upper), score - matrix @ step
        inwards = movable & ~free & np.where(step <= lower, pull > 0, pull < 0)
        inwards &= pivot < _MOST_PIVOTS // 2  # From then on the set only shrinks, so it ends.
        step = step.clip(lower, upper)
        if not (outside.any() or inwards.any()):
            break
        free = free & ~outside | inwards
    return step


def _step(problem: Problem, theta: Floats, at: Evaluation, damping: float) -> tuple[Floats, float]:
    """The step and the gain expected of it, which is negative if more damping is needed."""
    assert at.information is not None
    (lower, upper), score = problem.bounds(theta), at.score
    matrices = [at.information]
    if at.curvature is not None:  # Where the whole is indefinite, the rest may still serve.
        matrices.append(at.information - at.curvature)
    ridge = damping * (np.abs(matrices[-1].diagonal()) + (1.0 if problem.first_damping else 0.0))
    for matrix in matrices:
        damped = matrix.copy()
        damped.flat[:: len(theta) + 1] += ridge
        if (step := _bounded_step(damped, score, lower - theta, upper - theta)) is not None:
            return step, float(step @ (score - matrix @ step / 2))
    return 0 * theta, -1.0


def expected_gain(problem: Problem, theta: Floats, at: Evaluation) -> float:
    """Of Newton's next step; negative if it cannot be taken."""
    return _step(problem, theta, at, _LEAST_DAMPING)[1]


def em_steps(problem: Problem, theta: Floats, count: int) -> Search[Floats]:
    """They need no Hessian, and bring every unknown to its order of magnitude."""
    for _ in range(count):
        at = yield from problem.evaluate(theta, hessian=False)
        assert at
        theta = problem.em_step(theta, at)
    return theta


def ascend(
    problem: Problem,
    theta: Floats,
    at: Evaluation,
    is_interrupted: Callable[[Floats], bool] = lambda theta: False,
) -> Search[Maximum]:
    """From a point and its evaluation to the nearest maximum."""
    damping, values = max(problem.first_damping, _LEAST_DAMPING), [at.value]
    step, expected = _step(problem, theta, at, damping)
    is_measured = True
    for _ in range(problem.most_steps):
        while expected < 0 and damping < _MOST_DAMPING:
            damping = max(5 * damping, _TELLING_DAMPING)
            step, expected = _step(problem, theta, at, damping)
        # Two terms that merge leave an endless, flat ridge.
        crawls = len(values) > _CRAWL_STEPS and values[-1] - values[-1 - _CRAWL_STEPS] < _CRAWL_GAIN
        if expected < problem.negligible_gain or crawls:
            return Maximum(theta, at, step, True)
        trial = problem.adjusted(theta, (theta + step).clip(*problem.bounds()))
        is_measured = not (is_measured and problem.costly_hessian and expected < _SAME_HESSIAN)
        there = yield from problem.evaluate(trial, is_measured)
        if not (there and there.value > at.value):
            damping *= 5
            if damping > _TELLING_DAMPING:
                step, expected = _step(problem, theta, at, damping)
            else:  # The gain a third of the way along the model's parabola.
                step, expected = step / 3, (2 * float(at.score @ step) + expected) / 9
            continue
        agreement = (there.value - at.value) / expected
        damping = max(damping * max(0.1, 1 - (2 * agreement - 1) ** 3), _LEAST_DAMPING)
        if not is_measured:
            there = there._replace(information=at.information, curvature=at.curvature)
        theta, at = trial, there
        values.append(at.value)
        if is_interrupted(theta):
            break
        step, expected = _step(problem, theta, at, damping)
    return Maximum(theta, at, 0 * theta, False)
