"""A tail beyond the kept lags of a fine linear grid, allowed for on coarse bins.

The covariance beyond those lags is known only coarsely. Solving it on fine bins would cost many
times the work, and fails where a fine pattern such as a heartbeat stops at the seam. What the kept
lags absorb of a tail is smooth, so two fits on coarse bins measure it.
"""

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.moments.grids import Grid, kept_part

_COARSE_CELLS = 32  # On the kept lags, at least.


def coarse_group(grid: Grid) -> int:
    """The steps in a coarse bin; 0 if the grid is solved as it is."""
    group = grid.kept // _COARSE_CELLS
    return group if grid.kind == "linear" and group > 1 else 0


def coarsened(grid: Grid, group: int, values: Floats) -> tuple[Grid, Floats]:
    """The covariance of counts on bins of so many steps, from ``values[lag, i, j]``."""
    both_ways = np.concatenate([values[group - 1 : 0 : -1].swapaxes(1, 2), values])
    windows = np.lib.stride_tricks.sliding_window_view(both_ways, 2 * group - 1, axis=0)[::group]
    triangle = 1 - np.abs(np.arange(1 - group, group)) / group
    return Grid("linear", grid.step * group, len(windows) - 1), windows @ triangle


def without_absorbed(grid: Grid, group: int, kernel: Floats, absorbed: Floats) -> Floats:
    """A kernel on the kept cells, less values on coarse ones.

    Most of a tail lands in the very last cells, so the last coarse cell keeps only its mean.
    """
    edges, step = kept_part(grid).edges, grid.step * group
    masses = absorbed * step
    masses[0] /= 2
    owners = np.minimum((np.arange(len(kernel)) + group // 2) // group, len(absorbed) - 1)
    widths = np.bincount(owners, np.diff(edges))
    kernel = kernel - (masses / widths[:, None, None])[owners]
    last = owners == owners[-1]
    kernel[last] = kernel[last].mean(axis=0)
    return kernel
