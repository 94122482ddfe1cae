"""A trend within one window, which would pass for excitation, taken off its covariance.

On lags far shorter than the window, a trend adds a constant to the covariance: the variance of the
rate. That is the variance of the counts on a few dozen cells, less their noise. Second differences
measure the noise, since they hardly see a smooth trend.
"""

from hawkspec._native.compiling.jit import Array, helper, kernel

MOST_CELLS = 64  # A power of two, for the ring of a stream. More would follow a trend more closely.
FEWEST_CELLS = 6  # Four whole ones give two second differences.


@helper
def find_level(cells: Array, cell: float, skipped: float, end: float, level: Array) -> None:
    """Fill ``level[i, j]``, from cells of which the first lacks `skipped` seconds."""
    count, d = cells.shape
    for i in range(d):
        for j in range(d):
            products = noise = total_i = total_j = weights = 0.0
            for c in range(count):
                length = min((c + 1) * cell - skipped, end) - max(c * cell - skipped, 0.0)
                # A sliver at either end has too noisy a rate, so it counts with its neighbour's.
                rated = c if 2 * length >= cell else (1 if c == 0 else c - 1)
                width = length if rated == c else cell
                rate_i, rate_j = cells[rated, i] / width, cells[rated, j] / width
                products += rate_i * rate_j * length
                total_i, total_j = total_i + rate_i * length, total_j + rate_j * length
                weights += length / width
            for c in range(2, count - 2):
                bend_i = cells[c - 1, i] - 2 * cells[c, i] + cells[c + 1, i]
                bend_j = cells[c - 1, j] - 2 * cells[c, j] + cells[c + 1, j]
                noise += bend_i * (bend_j / (6 * cell * (count - 4)))
            level[i, j] = (products - total_i * total_j / end - (weights - 1) * noise) / end


trend_level = kernel(find_level)
