"""How fine a step the kernel's shape deserves, given its noise."""

import numpy as np

from hawkspec._support.types import Array
from hawkspec.estimation.inference.jackknife import poisson_variance
from hawkspec.estimation.solvers.dispatch import solve
from hawkspec.estimation.tuning.pilot import Pilot
from hawkspec.moments.covariance import Covariance

# The finest step, as a share of the kernel's width. The error of binning is about its square.
_FINEST_IN_WIDTHS = 1 / 50
_BUMP_SIGMAS = 5.0  # Standard errors of a rise, as the largest over all cells and entries.


def step_for(pilot: Pilot, within: Array) -> float:
    """For the narrowest entry that matters. `within` marks the cells that hold signal."""
    kernel, widths = pilot.kernel * within, np.diff(pilot.edges)
    mass, energy = np.tensordot(widths, np.abs(kernel), 1), np.tensordot(widths, kernel**2, 1)
    strength = (kernel**2 / pilot.variance).sum(axis=0)
    matters = mass >= 0.05 * mass.max()
    width = mass[matters] ** 2 / energy[matters]
    # A peak that fills only a cell or two at a late lag may be far narrower than they are.
    peak_cell = widths[np.abs(kernel).argmax(axis=0)[matters]]
    width = np.where(width < 3 * peak_cell, width / 4, width)
    return float((width * np.maximum(strength[matters] ** (-1 / 3), _FINEST_IN_WIDTHS)).min())


def has_late_bump(pilot: Pilot, step: float) -> bool:
    """Whether the kernel rises into a cell that is too wide to show how steeply."""
    rises = np.diff(pilot.kernel, axis=0) / np.sqrt(pilot.variance[1:] + pilot.variance[:-1])
    tall = pilot.kernel[1:] > 0.1 * np.abs(pilot.kernel[pilot.edges[1:] > step]).max(initial=0.0)
    return bool(((rises > _BUMP_SIGMAS) & tall)[np.diff(pilot.edges)[1:] > step].any())


def best_step(fine: Covariance) -> float:
    """The multiple of this fine grid's step whose cell means have the least estimated risk."""
    kernel = solve(fine, "general", "extend")[1]
    variance = poisson_variance(fine._grid.edges, kernel, fine.rates, fine.duration)
    running = np.cumsum(kernel[1:], axis=0)
    factors = np.unique(np.geomspace(1, max(len(running) / 20, 1), 25).round().astype(int))
    # What the means explain, over all alignments, less twice their noise.
    gains = [
        (np.square(running[n:] - running[:-n]).sum() / n - 2 * variance[1:].sum()) / n
        for n in factors
    ]
    return float(factors[np.argmax(gains)] * fine._grid.step)
