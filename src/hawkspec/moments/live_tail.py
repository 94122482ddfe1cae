"""Whether anything goes on beyond the lags of a covariance: a kernel, or swings of the rate."""

import numpy as np

from hawkspec._native.counting.swing_screen import LATE_SHARE, find_swings, outlasts_lags
from hawkspec._native.spectra.levinson import solve_directly
from hawkspec._support.checks import read_only
from hawkspec._support.evidence import SIGMAS
from hawkspec._support.types import Floats, Ints
from hawkspec.moments.grids import Grid

# A fit absorbs about as much of a tail as its last lags then hold. So much is immaterial.
_ABSORBED = 0.005
_MOST_LAGS = 1000  # Solving for more would take longer than counting further.


def _is_only_echo(grid: Grid, values: Floats, duration: float) -> bool:
    """Whether long data shows that each series' kernel has died out, though its echo has not."""
    late = max(round(LATE_SHARE * grid.steps), 1)
    bound = SIGMAS * (late * grid.step / duration) ** 0.5
    if grid.kind != "linear" or grid.steps > _MOST_LAGS or bound > _ABSORBED:
        return False
    work, kernel = np.empty(2 * len(values) - 1), np.empty((len(values), 1, 1))
    for series in (values.sum(axis=(1, 2)), *values.diagonal(axis1=1, axis2=2).T):
        # The variance stands in for the rate, which only scales the first cell.
        channel = series.reshape(-1, 1, 1).copy()
        if not (
            series[0] > 0 and solve_directly(channel, float(series[0]), grid.step, work, kernel)
        ):
            return False
        if abs(kernel[-late:].sum()) * grid.step > bound:
            return False
    return True


def has_swings(grid: Grid, values: Floats, cells: Ints, cell: float, duration: float) -> bool:
    """Whether counts on cells of `cell` seconds vary more than this covariance explains."""
    edges, running = grid.edges, np.empty(len(cells) + 1, np.int64)
    return find_swings(
        values, edges, edges.item(-1), read_only(cells), cell, 0.0, duration, running
    )


def has_tail(grid: Grid, values: Floats, duration: float) -> bool:
    return outlasts_lags(values, grid.edges, duration) and not _is_only_echo(grid, values, duration)
