"""The expected counts up to a horizon, with no simulation.

The baseline and the past give immigrants at a known rate f. One at time s leads to
``Q(horizon - s)`` events, itself included, where ``Q = I + phi * Q``. So the counts are the
integral of Q times f.
"""

import numpy as np

from hawkspec._native.spectra.fft import transform
from hawkspec._support.types import Floats
from hawkspec.model.live.present import Present
from hawkspec.parts.calculus import running_integral
from hawkspec.parts.matrix import Matrix, on_nodes

# The horizon's cells are a choice, of the error against the time of the first call.
_MOST_CELLS = 2**13  # For up to 8 components.
_BUDGET = 2**19  # Cells times d squared, with d rounded up to a power of two.
_FEWEST_CELLS = 2**7  # From 33 components on.
# The transform's length in horizons. Undoing the damping then magnifies rounding by 1e3 at most.
_PADDING = 4
_WRAPPED = 1e-12  # The share that the damping leaves of what wraps around the transform.


def _cascades(matrix: Matrix, step: float, cells: int) -> Floats:
    """``[cell, i, j]``: the mean of Q on each cell, by a transform that is damped not to wrap."""
    d = len(matrix)
    damping = _WRAPPED ** (np.arange(cells) / (_PADDING * cells))
    plans = transform(d, d, _PADDING * cells)
    spectrum = np.eye(d) - plans.rfft(on_nodes(matrix, step, cells) * damping).transpose(2, 0, 1)
    inverse = 1 / spectrum if d == 1 else np.linalg.inv(spectrum)
    descendants = plans.irfft(inverse.transpose(1, 2, 0), cells) / damping
    return descendants.cumsum(axis=2).transpose(2, 0, 1)


class Expectation:
    """For one horizon. What does not depend on the state is worked out once."""

    def __init__(self, present: Present, horizon: float) -> None:
        cells = max(min(_BUDGET >> 2 * (present.d - 1).bit_length(), _MOST_CELLS), _FEWEST_CELLS)
        self.horizon, step, rates = horizon, horizon / cells, present.rates[:, None]
        self._nodes = np.arange(cells + 1) * step
        self._by_cell = _cascades(present.parts.matrix, step, cells)[::-1]
        masses = (
            np.exp(-np.minimum(rates * self._nodes[:-1], 200.0)) * -np.expm1(-rates * step) / rates
        )
        self._by_term = np.tensordot(masses, self._by_cell, 1)
        self._of_baseline = None  # The counts that a constant baseline leads to.
        if not any(map(callable, present.parts.baseline)):
            self._of_baseline = self._by_cell.sum(axis=0) @ present.levels[0] * step

    def __call__(self, present: Present) -> Floats:
        counts = np.einsum("mij,jm->i", self._by_term, present.terms)
        if self._of_baseline is not None and not present.end:
            return counts + self._of_baseline
        ends, values = present.known_steps(self.horizon)
        edges = np.append(0.0, ends)
        running = running_integral(edges, values)
        masses = np.diff([np.interp(self._nodes, edges, column) for column in running.T])
        return counts + np.einsum("kij,jk->i", self._by_cell, masses)
