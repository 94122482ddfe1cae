"""A first estimate on the log grid, and what stands out from its noise."""

import math
from typing import NamedTuple

import numpy as np

from hawkspec._support.evidence import CLEAR_SIGMAS
from hawkspec._support.types import Array, Floats
from hawkspec.estimation.inference.jackknife import influences, poisson_variance
from hawkspec.estimation.shapes.log_cells import Groups, log_groups
from hawkspec.estimation.solvers.dispatch import kernel_edges, solve
from hawkspec.moments.covariance import Covariance
from hawkspec.parts.inference import standard_error
from hawkspec.parts.matrix import ratio_of

# Of the bias of centring each realization, what may be left after its correction: about the
# kernel's time scale over the realization's length.
_CENTRING_LEFT = 0.25
_MOST_RESAMPLED = 4  # Components; beyond that, resampling the pilot takes seconds.


class Pilot(NamedTuple):
    edges: Floats
    kernel: Floats  # [cell, i, j]
    variance: Floats
    rates: Floats
    octaves: Groups
    masses: Floats  # [octave, i, j]
    noise: Floats  # Of the masses.
    influences: Floats  # [block, octave, i, j]: on the masses; none if they were not resampled.
    real: Array  # Whether each is significant alone.


def run_pilot(covariance: Covariance) -> Pilot:
    (solver, kernel), edges = solve(covariance, "general", "extend"), kernel_edges(covariance._grid)
    variance = poisson_variance(edges, kernel, covariance.rates, covariance.duration)
    octaves, d = log_groups(edges, 3.3), len(covariance.names)
    means, noise = octaves.means(kernel), np.sqrt(octaves.variances(variance))
    effects: Floats = np.empty((0, *means.shape))
    if d <= _MOST_RESAMPLED:
        # Strong excitation makes long lags far less noisy than independent pairs would be.
        effects = octaves.means(
            influences(covariance, solver, kernel=kernel).swapaxes(0, 1)
        ).swapaxes(0, 1)
        measured = standard_error(effects)
        calm = abs(1 - ratio_of(np.tensordot(np.diff(edges), kernel, 1)))
        noise = np.maximum(np.where(np.isnan(measured), noise, measured), noise * min(calm, 1.0))
    widths, sigmas = octaves.widths[:, None, None], math.sqrt(CLEAR_SIGMAS**2 + 4 * math.log(d))
    # A cell that should hold only a few pairs can be many standard errors off by chance.
    one_pair = 1 / (widths * covariance.counts)
    centring_bias = _CENTRING_LEFT * covariance.realizations / covariance.duration
    noise = noise + (2 * one_pair + centring_bias) / sigmas
    real = np.abs(means) > sigmas * noise
    masses = means * widths, noise * widths, np.nan_to_num(effects) * widths
    return Pilot(edges, kernel, variance, covariance.rates, octaves, *masses, real)
