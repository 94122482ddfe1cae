"""Newton's method within bounds, damped where the quadratic model cannot be trusted."""

from collections.abc import Callable, Iterator

import numpy as np

from hawkspec._support.types import Array, Floats
from hawkspec.model.refinement.objective import Score
from hawkspec.model.refinement.parameters import Parameters

# Gains are in log-likelihood, where 0.5 is one standard error.
_NEGLIGIBLE_GAIN = 1e-6
_CRAWL_STEPS, _CRAWL_GAIN = 10, 0.01
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-12, 1e12


def held(theta: Floats, gradient: Floats, lower: Floats, upper: Floats) -> Array:
    """The parameters that press against a bound."""
    return ((theta <= lower) & (gradient <= 0)) | ((theta >= upper) & (gradient >= 0))


def _step(
    theta: Floats, score: Score, lower: Floats, upper: Floats, damping: float
) -> tuple[Floats, float]:
    """The next point and the gain expected. Parameters that would cross a bound stop on it."""
    from scipy.linalg.lapack import dposv

    ridge = np.diag(damping * (score.outer.diagonal() + 1.0))
    for curvature in (score.information, score.outer):  # The second is never indefinite.
        free, moved, failed = ~held(theta, score.gradient, lower, upper), theta.copy(), False
        while free.any() and not failed:
            moved[free] = theta[free]
            pull = (score.gradient - curvature @ (moved - theta))[free]
            _, change, failed = dposv((curvature + ridge)[free][:, free], pull)
            moved[free] += change
            outside = (moved < lower) | (moved > upper)
            moved, free = moved.clip(lower, upper), free & ~outside & outside.any()
        if not failed:
            step = moved - theta
            return moved, float(step @ (score.gradient - curvature @ step / 2))
    return theta, -1.0


def ascend(
    objective: Callable[[Floats], Score | None], parameters: Parameters, theta: Floats, score: Score
) -> Iterator[Floats]:
    """Ever better points, from the start until there is nothing more to gain."""
    damping, values = _FIRST_DAMPING, [score.value]
    yield theta
    while damping < _MOST_DAMPING:
        trial, expected = _step(theta, score, *parameters.near(theta), damping)
        if 0 <= expected < _NEGLIGIBLE_GAIN:
            return
        trial = parameters.straightened(theta, trial)
        found = objective(trial) if expected > 0 else None
        if found is None or not found.value > score.value:
            damping *= 5
            continue
        agreement = (found.value - score.value) / expected
        damping = max(damping * max(0.1, 1 - (2 * agreement - 1) ** 3), _LEAST_DAMPING)
        theta, score = trial, found
        yield theta
        values.append(score.value)
        # Two terms that merge leave an endless, flat ridge.
        if len(values) > _CRAWL_STEPS and values[-1] - values[-1 - _CRAWL_STEPS] < _CRAWL_GAIN:
            return
