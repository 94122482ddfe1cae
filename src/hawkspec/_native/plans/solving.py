"""From the counts of any number of components to the kernel, its norms and its ratio."""

import math

import numpy as np

from hawkspec._native.compiling.jit import Array, helper
from hawkspec._native.compiling.structs import array
from hawkspec._native.counting.centring import fill
from hawkspec._native.plans.fitting import COVARIANCE, EXPOSURE, KERNEL, SUMS, Fitting, measure
from hawkspec._native.spectra.levinson import scalar_kernel
from hawkspec._native.spectra.matrices import spectral_radius
from hawkspec._native.spectra.whittle import SQUARES, WIDE, matrix_kernel


class Solving(Fitting):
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
def solve_counts(solving: Solving, bins: int, duration: float) -> float:
    """The branching ratio of the counts in the buffers. NaN, like all results, if they are too few.

    If dividing each lag by its own exposure gives a covariance that no process has, the second try
    divides all by the duration, as `solvers.dispatch.solve` does.
    """
    results, rates, norms, d = solving.results, solving.rates, solving.norms, len(solving.rates)
    if not duration > solving.lags * solving.step:
        return give_up(solving)
    for j in range(d):
        rates[j] = solving.events[j] / duration
        if not rates[j]:
            return give_up(solving)
    measure(solving, bins, duration)
    damped = False
    while not factor(solving, results[COVARIANCE], rates, solving.values, norms):
        if damped:
            return give_up(solving)
        damped = True
        fill(results[EXPOSURE], duration)
        for n in range(results[SUMS].size):
            results[COVARIANCE].flat[n] = results[SUMS].flat[n] / duration
    for i in range(d):
        solving.baseline[i] = rates[i]
        for j in range(d):
            solving.baseline[i] -= norms[i, j] * rates[j]
    return spectral_radius(norms, solving.squares)
