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


def _rescaled(
    problem: StateProblem, maximum: Maximum, changes: Floats, duration: float
) -> tuple[float, Floats, Floats]:
    """The scale, the unknowns on it, and what some changes in them become there."""
    theta, at, own, kernel = maximum.theta, maximum.evaluation, problem.factors, problem.kernel
    assert at.information is not None and at.unweighted is not None
    logs, gradient = theta[own], np.zeros(len(theta))
    # The integral of g, and its gradient.
    gradient[kernel] = at.unweighted
    if immigrants := at.immigrants[0]:
        plain = gradient @ theta + immigrants.total
        gradient += immigrants.gradient
    else:
        gradient[kernel.stop + LEVEL] = duration
        plain = gradient @ theta
    # The events expected in each level. Their gradient is the information without the prior's.
    jacobian = at.information[own].copy()
    jacobian[:, own] -= problem.prior(logs)[2]
    expected, moved = at.exposures[own], changes @ jacobian.T
    # That is where the last pass was made, a small step before the maximum.
    expected = np.maximum(expected + jacobian @ maximum.step, expected / 2)
    total, total_moved = expected[problem.levels[0]].sum(), moved[:, problem.levels[0]].sum(axis=1)

    # Each is the logarithm of a mean, and then its changes.
    whole = np.append(np.log(total / plain), total_moved / total - changes @ gradient / plain)
    means = []
    for levels in problem.levels:
        inverse = np.exp(-logs[levels])
        rest = expected[levels] @ inverse
        rest_moved = (moved[:, levels] - expected[levels] * changes[:, own][:, levels]) @ inverse
        means.append(np.append(np.log(total / rest), total_moved / total - rest_moved / rest))
    scale, found = float(np.exp(whole[0])), np.vstack([theta, changes])
    for levels, mean in zip(problem.levels, means, strict=True):
        found[:, own.start + levels] -= (mean + (whole - sum(means)) / len(means))[:, None]
    found[1:, kernel] += np.outer(whole[1:], theta[kernel])
    found[:, kernel] *= scale
    return scale, found[0], found[1:]


def averaging_one(
    problems: Sequence[Problem],
    maxima: Sequence[Maximum],
    steps: Sequence[Floats],
    influences: Sequence[Floats],
    duration: float,
) -> tuple[LogFactors, list[Floats], tuple[Floats, ...], tuple[Floats, ...]]:
    """With each problem's unknowns, step and influences on the new scale."""
    parts = []
    for problem, maximum, *changes in zip(problems, maxima, steps, influences, strict=True):
        assert isinstance(problem, StateProblem)
        scale, theta, moved = _rescaled(problem, maximum, np.vstack(changes), duration)
        parts.append((scale, theta, moved[0], moved[1:]))
    scales, *found = zip(*parts, strict=True)
    count = len(problems[0].rows[0].baseline.exposed)
    values, step, effects = (np.stack([x[..., -count:] for x in own], axis=-1) for own in found)
    return LogFactors(values, step, effects, np.array(scales)), list(found[0]), found[1], found[2]


def as_factors(found: LogFactors, design: Design, resampled: bool) -> States:
    """The factor of missing values is fitted so as not to bias the others, and then left out."""
    variables, census = design.batches.cuts.variables, design.census
    # Blocks cannot tell the error of a level without events. The imagined ones have that.
    imagined = IMAGINED_EVENTS**0.5 / (census.level_counts.T + IMAGINED_EVENTS)
    factors = np.exp(found.values)
    errors = factors * np.hypot(standard_error(found.influences), imagined)
    errors[(census.level_lengths == 0) | (not resampled)] = np.nan
    bounds, names = first_levels(variables), design.spectral.names
    return tuple(
        (variable.name, fitted_factors(variable, names, factors[lo : hi - 1], errors[lo : hi - 1]))
        for variable, lo, hi in zip(variables, bounds[:-1], bounds[1:], strict=True)
    )
