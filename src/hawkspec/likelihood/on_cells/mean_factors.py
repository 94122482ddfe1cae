"""From the maximum to factors that average 1.

Write the intensity as F g, with F the product of the factors. The scale is set so that F averages 1
when time is weighted by g. Then g alone accounts for all events, and its baseline and branching
ratio mean what they do without states. Each state's factors then get the same mean, with time
weighted by the rest of the intensity. With one state, that mean is 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.events.variables import first_levels
from hawkspec.likelihood.baselines import LEVEL
from hawkspec.likelihood.newton import Maximum
from hawkspec.likelihood.on_cells.design import Design
from hawkspec.likelihood.on_cells.problems import IMAGINED_EVENTS, StateProblem
from hawkspec.likelihood.problem import Problem
from hawkspec.parts.factors import States, fitted_factors
from hawkspec.parts.inference import standard_error


class LogFactors(NamedTuple):
    values: Floats  # [level, i]
    step: Floats  # What freeing the cells at zero would add to them.
    influences: Floats  # [block, level, i]
    scales: Floats  # [i]: what the kernel and the baseline were multiplied by.

    def stepped(self) -> "LogFactors":
        """Noise gives a step within the errors. More is inhibition, which the kernel lacks.

        The factors have responded only once, which goes part of the way, so it stays an error too.
        """
        sigmas = self.step / standard_error(self.influences).clip(1e-300)
        step = self.step / np.sqrt(np.square(sigmas.clip(-1e9, 1e9)).mean(axis=0)).clip(1)
        return self._replace(values=self.values + step, step=step).doubted()

    def doubted(self) -> "LogFactors":
        """With the step as one more error."""
        return self._replace(influences=np.concatenate([self.influences, self.step[None]]))


def _rescale(problem: StateProblem, maximum: Maximum, stack: Floats, duration: float) -> float:
    """Put `stack`, the unknowns and then some changes in them, on the new scale. Returns that."""
    theta, changes, at = stack[0].copy(), stack[1:], maximum.evaluation
    factors, kernel = problem.factors, problem.kernel
    assert at.information is not None and at.unweighted is not None
    logs, gradient = theta[factors], np.zeros(len(theta))
    # The integral of g, and its gradient.
    gradient[kernel] = at.unweighted
    if immigrants := at.immigrants[0]:
        plain = gradient @ theta + immigrants.total
        gradient += immigrants.gradient
    else:
        gradient[kernel.stop + LEVEL] = duration
        plain = gradient @ theta
    # The events expected in each level. Their gradient is the information without the prior's.
    jacobian = at.information[factors].copy()
    jacobian[:, factors] -= problem.prior(logs)[2]
    expected, moved = at.exposures[factors], changes @ jacobian.T
    # That is where the last pass was made, a small step before the maximum.
    expected = np.maximum(expected + jacobian @ maximum.step, expected / 2)
    total, total_moved = expected[problem.levels[0]].sum(), moved[:, problem.levels[0]].sum(axis=1)

    def log_ratio(other: float, other_moved: Floats) -> Floats:
        """Of the total to another integral, and then its changes."""
        return np.append(np.log(total / other), total_moved / total - other_moved / other)

    whole, means = log_ratio(plain, changes @ gradient), []
    for levels in problem.levels:
        inverse = np.exp(-logs[levels])
        rest_moved = moved[:, levels] - expected[levels] * changes[:, factors.start + levels]
        means.append(log_ratio(expected[levels] @ inverse, rest_moved @ inverse))
    for levels, mean in zip(problem.levels, means, strict=True):
        stack[:, factors.start + levels] -= (mean + (whole - sum(means)) / len(means))[:, None]
    stack[1:, kernel] += np.outer(whole[1:], theta[kernel])
    stack[:, kernel] *= (scale := float(np.exp(whole[0])))
    return scale


def averaging_one(
    problems: Sequence[Problem], maxima: Sequence[Maximum], stacks: list[Floats], duration: float
) -> LogFactors:
    """Each stack, of a problem's unknowns, step and influences, is put on the new scale."""
    scales, logs = [], []
    for problem, maximum, stack in zip(problems, maxima, stacks, strict=True):
        assert isinstance(problem, StateProblem)
        scales.append(_rescale(problem, maximum, stack, duration))
        logs.append(stack[:, problem.factors])
    joined = np.stack(logs, axis=-1)
    return LogFactors(joined[0], joined[1], joined[2:], np.array(scales))


def as_factors(logs: LogFactors, design: Design, resampled: bool) -> States:
    """The factor of missing values is fitted so as not to bias the others, and then left out."""
    variables, census = design.batches.cuts.variables, design.census
    # Blocks cannot tell the error of a level without events. The imagined ones have that.
    imagined = IMAGINED_EVENTS**0.5 / (census.level_counts.T + IMAGINED_EVENTS)
    factors = np.exp(logs.values)
    errors = factors * np.hypot(standard_error(logs.influences), imagined)
    errors[(census.level_lengths == 0) | (not resampled)] = np.nan
    bounds, names = first_levels(variables), design.spectral.names
    return tuple(
        (variable.name, fitted_factors(variable, names, factors[lo : hi - 1], errors[lo : hi - 1]))
        for variable, lo, hi in zip(variables, bounds[:-1], bounds[1:], strict=True)
    )
