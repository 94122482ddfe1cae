"""A first estimate on the log grid, and what stands out from its noise."""

import math
from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.rounding import on_clock, round_down
from hawkspec._support.types import Array, Floats
from hawkspec.estimation.inference.jackknife import influences, poisson_variance
from hawkspec.estimation.inference.slow_lags import slow_lag
from hawkspec.estimation.shapes.log_cells import Groups, log_groups
from hawkspec.estimation.solvers.dispatch import kernel_edges, solve
from hawkspec.events.observation import Observation
from hawkspec.model.inference import standard_error
from hawkspec.model.matrix import growth_factor
from hawkspec.moments.grid import Grid, make_grid
from hawkspec.moments.measured import Measured

_FEWEST_TIMES = 20
_LAGS_IN_A_REALIZATION, _LAGS_IN_A_DRIFT = 20, 5
_SIGMAS = 4.0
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


def _low_quantile(values: Array, share: float) -> float:
    """As `numpy.quantile`, which is ten times slower for partitioning at several places."""
    below, part = divmod(share * (len(values) - 1), 1)
    low, high = np.sort(np.partition(values, int(below) + 1)[: int(below) + 2])[-2:].tolist()
    return low + part * (high - low)


def pilot_grid(sample: list[Observation], drift: float | None, likelihood: bool) -> Grid:
    """From the shortest gaps to a fraction of a realization, or of the drift's time scale.

    The `likelihood` centres no realization on its own rate, so it can use more of many short ones.
    """
    busiest = max(sample, key=lambda events: events.size)
    heads = [array[:100_000] for array in busiest.stamps.arrays]
    gaps = np.diff(np.sort(np.concatenate(heads)) if heads[1:] else heads[0])
    gaps = gaps[gaps > 0]
    if len(gaps) < _FEWEST_TIMES:
        raise InputError(
            f"{len(gaps) + 1} distinct times are too few to choose a grid from; give step and "
            "max_lag"
        )
    weights = [events.counts.sum() for events in sample]
    length = float(np.average([events.duration for events in sample], weights=weights))
    # Each component brings its own unknowns at the longest lags, and they need data too.
    total = sum(events.duration for events in sample)
    together = total / (2 * len(busiest.names) - 1) / _LAGS_IN_A_REALIZATION
    longest = length / _LAGS_IN_A_REALIZATION
    if likelihood:
        longest = max(longest, min(length / 2, slow_lag(total / sum(weights), total)))
    longest = min(longest, together, (drift or np.inf) / _LAGS_IN_A_DRIFT)
    shortest = min(_low_quantile(gaps, 0.002) / busiest.per_second, longest / 4)
    clock = max(events.tick for events in sample)
    step = on_clock(round_down(max(shortest, busiest.duration * 1e-13)), clock)
    return make_grid(step, max(longest, 2 * step), "log", drift)


def run_pilot(covariance: Measured) -> Pilot:
    (solver, kernel), edges = solve(covariance, "general", "extend"), kernel_edges(covariance.grid)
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
        calm = abs(1 - growth_factor(np.tensordot(np.diff(edges), kernel, 1)))
        noise = np.maximum(np.where(np.isnan(measured), noise, measured), noise * min(calm, 1.0))
    widths, sigmas = octaves.widths[:, None, None], math.sqrt(_SIGMAS**2 + 4 * math.log(d))
    # A cell that should hold only a few pairs can be many standard errors off by chance.
    one_pair = 1 / (widths * covariance.counts)
    centring_bias = 2 * covariance.realizations / covariance.duration
    noise = noise + (2 * one_pair + centring_bias) / sigmas
    real = np.abs(means) > sigmas * noise
    masses = means * widths, noise * widths, np.nan_to_num(effects) * widths
    return Pilot(edges, kernel, variance, covariance.rates, octaves, *masses, real)
