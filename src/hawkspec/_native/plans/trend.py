"""A trend within one window, which would pass for excitation, taken off its covariance.

On lags far shorter than the window, a trend adds a constant to the covariance: the variance of the
rate. That is the variance of the counts on a few dozen cells, less their noise. Second differences
measure the noise, since they hardly see a smooth trend.
"""

import numpy as np

from hawkspec._native.compiling.jit import Array, helper, kernel
from hawkspec._native.compiling.structs import array
from hawkspec._native.counting.swing_screen import accumulate, is_uneven, of_series, series_count
from hawkspec._native.plans.fitting import Fitting

MOST_CELLS = 64
FEWEST_CELLS = 6  # Four whole ones give two second differences.


class Trending(Fitting):
    trend_cells: Array = array(np.int64, 2)  # [cell, j]: the window's counts, in time order.
    running: Array = array(np.int64)
    level: Array = array(np.float64, 2)  # [i, j]: the covariance of the rates, per second squared.

    def __init__(self, step: float, lags: int, d: int) -> None:
        super().__init__(step, lags, d)
        self.trend_cells = np.zeros((MOST_CELLS, d), np.int64)
        self.running, self.level = np.zeros(MOST_CELLS + 1, np.int64), np.zeros((d, d))


@helper
def noise_of(values: Array, j: int) -> float:
    """The variance of a series' counts per second, by its covariance on a linear grid."""
    total = -of_series(values, 0, j)
    for row in range(len(values)):
        total += 2 * of_series(values, row, j)
    return total


@helper
def shows_trend(
    values: Array, lag: float, cells: Array, cell: float, skipped: float, end: float, running: Array
) -> bool:
    """The first cell lacks `skipped` seconds, and the window lasts until `end`."""
    d, used = cells.shape[1], running[: len(cells) + 1]
    for j in range(series_count(d) * (len(cells) >= FEWEST_CELLS)):
        accumulate(cells, j, used)
        if is_uneven(used, cell, skipped, end, noise_of(values, j), lag, d):
            return True
    return False


@helper
def find_level(cells: Array, cell: float, skipped: float, end: float, level: Array) -> None:
    """Fill ``level[i, j]``, from cells as for `shows_trend`."""
    count, d = cells.shape
    for i in range(d):
        for j in range(d):
            products = noise = total_i = total_j = weights = 0.0
            for c in range(count):
                length = min((c + 1) * cell - skipped, end) - max(c * cell - skipped, 0.0)
                # A sliver at either end has too noisy a rate, so it counts with its neighbour's.
                own = c if 2 * length >= cell else (1 if c == 0 else c - 1)
                width = length if own == c else cell
                rate_i, rate_j = cells[own, i] / width, cells[own, j] / width
                products += rate_i * rate_j * length
                total_i, total_j = total_i + rate_i * length, total_j + rate_j * length
                weights += length / width
            for c in range(2, count - 2):
                bend_i = cells[c - 1, i] - 2 * cells[c, i] + cells[c + 1, i]
                bend_j = cells[c - 1, j] - 2 * cells[c, j] + cells[c + 1, j]
                noise += bend_i * (bend_j / (6 * cell * (count - 4)))
            level[i, j] = (products - total_i * total_j / end - (weights - 1) * noise) / end


trend_level = kernel(find_level)
