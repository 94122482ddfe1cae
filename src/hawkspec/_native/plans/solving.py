"""From the counts of any number of components to the kernel, its norms and its ratio."""

import math

import numpy as np

from hawkspec._native.compiling.jit import Array, helper
from hawkspec._native.compiling.structs import array
from hawkspec._native.counting.centring import fill
from hawkspec._native.plans.fitting import COVARIANCE, EXPOSURE, KERNEL, SUMS, measure
from hawkspec._native.plans.trend import Trending, find_level, shows_trend
from hawkspec._native.spectra.levinson import scalar_kernel
from hawkspec._native.spectra.shortfall import make_up
from hawkspec._native.spectra.small_matrices import largest_real_part
from hawkspec._native.spectra.whittle import SQUARES, WIDE, matrix_kernel


class Solving(Trending):
    values: Array = array(np.float64, 3)
    norms: Array = array(np.float64, 2)
    baseline: Array = array(np.float64)
    rates: Array = array(np.float64)
    wide: Array = array(np.float64, 3)
    squares: Array = array(np.float64, 3)

    def __init__(self, step: float, lags: int, d: int) -> None:
        super().__init__(step, lags, d)
        self.values, self.norms = self.results[KERNEL], np.full((d, d), np.nan)
        self.values[...], self.baseline, self.rates = np.nan, np.full(d, np.nan), np.zeros(d)
        self.wide, self.squares = np.zeros((WIDE, d, (lags + 1) * d)), np.zeros((SQUARES, d, d))


@helper
def factor(solving: Solving, covariance: Array, rates: Array, values: Array, norms: Array) -> bool:
    """Fill `values` and `norms`. False if no stationary process has that covariance."""
    step, d = solving.step, len(rates)
    if d == 1:
        found = scalar_kernel(covariance, rates[0], step, solving.work, values)
    else:
        found = matrix_kernel(covariance, rates, step, solving.wide, solving.squares, values)
    for i in range(d):
        for j in range(d):
            total = values[0, i, j] / 2
            for k in range(1, len(values)):
                total += values[k, i, j]
            norms[i, j] = total * step
    return found


@helper
def give_up(solving: Solving) -> float:
    fill(solving.values, math.nan)
    fill(solving.norms, math.nan)
    fill(solving.baseline, math.nan)
    return math.nan


@helper
def measure_counts(solving: Solving, bins: int, duration: float) -> bool:
    """Fill in the rates and the covariance of the counts in the buffers. False if too few."""
    fill(solving.level, 0.0)
    if not duration > solving.lags * solving.step:
        return False
    for j in range(len(solving.rates)):
        solving.rates[j] = solving.events[j] / duration
        if not solving.rates[j]:
            return False
    measure(solving, bins, duration)
    return True


@helper
def remove_trend(
    solving: Solving, count: int, cell: float, skipped: float, duration: float
) -> bool:
    """Take off the covariance any trend that so many `trend_cells` show, and say if they do."""
    covariance, cells, step = solving.results[COVARIANCE], solving.trend_cells[:count], solving.step
    lag = solving.lags * step
    if not shows_trend(covariance, lag, cells, cell, skipped, duration, solving.running):
        return False
    find_level(cells, cell, skipped, duration, solving.level)
    for k in range(len(covariance)):
        for n in range(solving.level.size):
            covariance[k].flat[n] -= solving.level.flat[n] * step
    return True


@helper
def solve_measured(solving: Solving, duration: float, makes_up: bool) -> float:
    """The branching ratio of the covariance in the buffers. NaN, like all results, if it has none.

    If dividing each lag by its own exposure gives a covariance that no process has, the second try
    divides all by the duration, as `solvers.dispatch.solve` does.
    """
    results, rates, norms, d = solving.results, solving.rates, solving.norms, len(solving.rates)
    damped = False
    while not factor(solving, results[COVARIANCE], rates, solving.values, norms):
        if damped:
            return give_up(solving)
        damped = True
        fill(results[EXPOSURE], duration)
        fill(solving.level, 0.0)
        for n in range(results[SUMS].size):
            results[COVARIANCE].flat[n] = results[SUMS].flat[n] / duration
    if makes_up:
        lag = (solving.lags + 0.5) * solving.step
        make_up(solving.values, norms, solving.events, lag, duration, True)
    for i in range(d):
        solving.baseline[i] = rates[i]
        for j in range(d):
            solving.baseline[i] -= norms[i, j] * rates[j]
    return largest_real_part(norms, solving.squares)
