"""The expected counts up to a horizon, with no simulation.

The baseline and the past give immigrants at a known rate f. One at time s leads to
``Q(horizon - s)`` events, itself included, where ``Q = I + phi * Q``. So the counts are the
integral of Q times f.
"""

import numpy as np

from hawkspec._native.spectra.fft import transform
from hawkspec._support.types import Floats
from hawkspec.model.live.present import Present
from hawkspec.parts.calculus import double_integral
from hawkspec.parts.matrix import Matrix, parts_of

_MOST_CELLS, _FEWEST_CELLS, _BUDGET = 2**13, 2**7, 2**19
_PADDING, _WRAPPED = 4, 1e-12


def _cascades(matrix: Matrix, step: float, cells: int) -> Floats:
    """``[cell, i, j]``: the mean of Q on each cell, by a transform that is damped not to wrap."""
    d, nodes = len(matrix), np.arange(cells + 1) * step
    weights = np.zeros((d, d, cells))
    for i, j, part in parts_of(matrix):
        weights[i, j] += np.diff(double_integral(part, nodes), 2, prepend=0.0) / step
    damping = _WRAPPED ** (np.arange(cells) / (_PADDING * cells))
    plans = transform(d, d, _PADDING * cells)
    spectrum = np.eye(d) - plans.rfft(weights * damping).transpose(2, 0, 1)
    inverse = 1 / spectrum if d == 1 else np.linalg.inv(spectrum)
    return np.cumsum(plans.irfft(inverse.transpose(1, 2, 0), cells) / damping, axis=2).transpose(
        2, 0, 1
    )


class Expectation:
    """For one horizon. What does not depend on the state is worked out once."""

    def __init__(self, present: Present, horizon: float) -> None:
        cells = max(min(_BUDGET >> 2 * (present.d - 1).bit_length(), _MOST_CELLS), _FEWEST_CELLS)
        self.horizon, step, rates = horizon, horizon / cells, present.terms.rates[:, None]
        self._nodes = np.arange(cells + 1) * step
        self._by_cell = _cascades(present.parts.matrix, step, cells)[::-1]
        masses = (
            np.exp(-np.minimum(rates * self._nodes[:-1], 200.0)) * -np.expm1(-rates * step) / rates
        )
        self._by_term = np.tensordot(masses, self._by_cell, 1)
        self._by_rate = self._by_cell.sum(axis=0) * step

    def __call__(self, present: Present) -> Floats:
        counts = np.einsum("mij,jm->i", self._by_term, present.values[:-1])
        if present.constant is not None and not present.size:
            return counts + self._by_rate @ present.constant
        ends, values = present.known_steps(self.horizon)
        edges = np.append(0.0, ends)
        running = np.vstack(
            [np.zeros(present.d), np.cumsum(values * np.diff(edges)[:, None], axis=0)]
        )
        masses = np.diff([np.interp(self._nodes, edges, own) for own in running.T])
        return counts + np.einsum("kij,jk->i", self._by_cell, masses)
