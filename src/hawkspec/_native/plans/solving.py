"""From the counts of any number of components to the kernel, its norms and its ratio."""

import math

import numpy as np

from hawkspec._native.compiling.jit import Array, helper
from hawkspec._native.compiling.structs import array
from hawkspec._native.counting.buffers import add_into, fill
from hawkspec._native.counting.swing_screen import shows_swings
from hawkspec._native.plans.fitting import COVARIANCE, EXPOSURE, KERNEL, SUMS, Fitting, measure
from hawkspec._native.plans.trend import FEWEST_CELLS, MOST_CELLS, find_level
from hawkspec._native.spectra.levinson import scalar_kernel
from hawkspec._native.spectra.shortfall import make_up
from hawkspec._native.spectra.small_matrices import largest_real_part
from hawkspec._native.spectra.whittle import SQUARES, WIDE, matrix_kernel


class Solving(Fitting):
    edges: Array = array(np.float64)  # Of the cell of lags that each row stands for, in steps.
    trend_cells: Array = array(np.int64, 2)  # [cell, j]: the window's counts, in time order.
    running: Array = array(np.int64)
    level: Array = array(np.float64, 2)  # [i, j]: the covariance of the rates, per second squared.
    values: Array = array(np.float64, 3)
    norms: Array = array(np.float64, 2)
    baseline: Array = array(np.float64)
    rates: Array = array(np.float64)
    wide: Array = array(np.float64, 3)
    squares: Array = array(np.float64, 3)

    def __init__(self, step: float, lags: int, d: int) -> None:
        super().__init__(step, lags, d)
        self.edges, self.level = np.maximum(np.arange(lags + 2) - 0.5, 0.0), np.zeros((d, d))
        self.trend_cells = np.zeros((MOST_CELLS, d), np.int64)
        self.running = np.zeros(MOST_CELLS + 1, np.int64)
        self.values, self.norms = self.results[KERNEL], np.full((d, d), np.nan)
        self.values[...], self.baseline, self.rates = np.nan, np.full(d, np.nan), np.zeros(d)
        self.wide, self.squares = np.zeros((WIDE, d, (lags + 1) * d)), np.zeros((SQUARES, d, d))


@helper
def factor(solving: Solving, covariance: Array, rates: Array, values: Array, norms: Array) -> bool:
    """Fill `values` and `norms`. False if no stationary process has that covariance."""
    step, d = solving.step, solving.d
    if d == 1:
        is_valid = scalar_kernel(covariance, rates[0], step, solving.work, values)
    else:
        is_valid = matrix_kernel(covariance, rates, step, solving.wide, solving.squares, values)
    for i in range(d):
        for j in range(d):
            total = values[0, i, j] / 2
            for k in range(1, len(values)):
                total += values[k, i, j]
            norms[i, j] = total * step
    return is_valid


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
def remove_trend(solving: Solving, count: int, cell: float, skipped: float, end: float) -> None:
    """Take off the covariance any trend that so many `trend_cells` show, up to the time `end`."""
    values, cells, step = solving.results[COVARIANCE], solving.trend_cells[:count], solving.step
    if count >= FEWEST_CELLS and shows_swings(
        values, solving.edges, solving.lags * step, cells, cell, skipped, end, solving.running
    ):
        find_level(cells, cell, skipped, end, solving.level)
        for row in values:
            add_into(row, solving.level, -step)


@helper
def solve_measured(solving: Solving, duration: float, makes_up: bool) -> float:
    """The branching ratio of the covariance in the buffers. NaN, like all results, if it has none.

    If dividing each lag by its own exposure gives a covariance that no process has, the second try
    divides all by the duration, as `solvers.dispatch.solve` does.
    """
    results, rates, norms, d = solving.results, solving.rates, solving.norms, solving.d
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
