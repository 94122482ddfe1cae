"""The law of the log levels, which is normal in each group, and its part of score and information.

Given the group, each score is a polynomial of degree two in the standardised log level t. So all
that is needed follows from the posterior means of t's powers.
"""

from typing import NamedTuple

import numpy as np

from hawkspec._native.likelihood import level_sums as native
from hawkspec._support.types import Floats
from hawkspec.likelihood.baselines import LEVEL, SILENCE, SPREAD, Baseline

_HANKEL = np.add.outer(np.arange(3), np.arange(3))


class Groups(NamedTuple):
    means: Floats  # [stretch, group]: of the log level.
    chances: Floats
    jacobians: Floats  # [stretch, group, parameter]: of the means,
    by_chance: Floats  # and of the chances' logarithms.


def groups_of(baseline: Baseline, theta: Floats, innovations: Floats) -> Groups:
    """`innovations` are ``[stretch, set]``."""
    from scipy.special import expit

    jacobian = np.zeros((len(innovations), baseline.size))
    jacobian[:, baseline.slopes] = innovations
    means = np.log(theta[LEVEL]) + jacobian @ theta
    jacobian[:, LEVEL] = 1 / theta[LEVEL]
    if baseline.groups < 2:
        return Groups(
            means[:, None], np.ones((len(means), 1)), jacobian[:, None], 0 * jacobian[:, None]
        )
    gap, odds = baseline.mixture.start, np.zeros_like(jacobian)
    odds[:, gap + 1], odds[:, gap + 2 : baseline.mixture.stop] = 1.0, innovations
    chances = expit(np.outer(odds @ theta, [-1, 1])).clip(1e-300)
    jacobians = np.stack([jacobian, jacobian], axis=1)
    jacobians[:, 1, gap] = 1.0
    by_chance = (chances[:, ::-1] * [-1, 1])[..., None] * odds[:, None]
    return Groups(np.add.outer(means, [0, theta[gap]]), chances, jacobians, by_chance)


def _gram(weights: Floats, vectors: Floats) -> Floats:
    """The sum of the vectors' outer products, so weighted."""
    flat = vectors.reshape(-1, vectors.shape[-1])
    return (flat.T * weights.ravel()) @ flat


def prior_terms(
    baseline: Baseline,
    theta: Floats,
    groups: Groups,
    moments: Floats,
    powers: Floats,
    presence: Floats,
) -> tuple[Floats, Floats]:
    """``[3, stretch, parameter]``: the score, and its covariance with each orthonormal polynomial.

    And the information given the levels, less the score's variance that those do not hold.
    """
    variance, silence, sd = baseline.variance(theta), theta[SILENCE], moments[native.SD][:, None]
    total, offsets = variance + baseline.noise, moments[native.MEAN][:, None] - groups.means
    scale = total / (2 * variance**2)
    terms = np.zeros((*offsets.shape, 3, baseline.size))  # [stretch, group, power of t, parameter]
    terms[:, :, 0] = groups.jacobians * (offsets / variance)[..., None] + groups.by_chance
    terms[:, :, 1] = groups.jacobians * (sd / variance)[..., None]
    terms[:, :, 0, SPREAD] = scale * (offsets**2 - variance)
    terms[:, :, 1, SPREAD], terms[:, :, 2, SPREAD] = 2 * scale * offsets * sd, scale * sd**2
    with_powers = powers[..., _HANKEL] @ terms
    scores = with_powers.sum(axis=1).swapaxes(0, 1).copy()
    scores[2] -= scores[0] + moments[native.SKEW][:, None] * scores[1]
    scores[2] /= moments[native.SPREAD][:, None]

    weights = powers[..., 0] * presence[:, None]
    misses = (offsets * powers[..., 0] + sd * powers[..., 1]) * presence[:, None]
    information = _gram(weights / variance, groups.jacobians)
    information[SPREAD] = information[:, SPREAD] = (
        2 * scale * np.tensordot(misses, groups.jacobians)
    )
    by_spread = presence @ scores[0, :, SPREAD]
    information[SPREAD, SPREAD] = (
        total * (2 * by_spread / variance + scale * presence.sum()) - by_spread
    )
    if baseline.groups > 1:
        information += _gram(groups.chances * presence[:, None], groups.by_chance)
        information -= np.tensordot(
            terms * presence[:, None, None, None], with_powers, ((0, 1, 2), (0, 1, 2))
        )
        information += _gram(np.tile(presence, 3), scores)
    scores[0, :, SILENCE] = -1 / (1 - silence)
    information[SILENCE, SILENCE] = np.sum(
        presence / (1 - silence) ** 2 + (1 - presence) / silence**2
    )
    return scores, information
