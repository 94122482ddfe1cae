"""One component's log-likelihood on one batch, with its score and its information.

The parameters are those of the basis, and then those of the baseline.
"""

from typing import NamedTuple

import numpy as np

from hawkspec._native.likelihood.level_sums import CROSS, SCORE, sum_one_level
from hawkspec._support.types import Floats
from hawkspec.likelihood.baselines import Baseline
from hawkspec.likelihood.bases.basis import Basis, Given, Sums
from hawkspec.likelihood.batches import Batch
from hawkspec.likelihood.state_factors import Weighted


class Row(NamedTuple):
    """The intensity of the `target`."""

    target: int
    basis: Basis
    baseline: Baseline

    @property
    def size(self) -> int:
        return self.basis.size + self.baseline.size

    def weighted(self, batch: Batch, theta: Floats) -> Weighted | None:
        return Weighted(batch, *self, theta) if self.baseline.exposed else None


class Immigrants(NamedTuple):
    """The baseline's integral, given the parameters."""

    levels: Floats  # [stretch]: their posterior means,
    begins: Floats  # and where each stretch lies in its realization.
    ends: Floats
    windows: Floats
    area: float  # Of the profile.
    total: float
    variance: float
    gradient: Floats  # Of the total.
    silenced: int  # Stretches that more likely are than not.


class Part:
    """It starts with all that the kernel and the states add, given the baseline's `levels`.

    Those and the `presence` are by piece, and so are the `scores` until they are summed by block.
    The other attributes are as in `Evaluation`, but `information` leaves out the `sample` and the
    `curvature`.
    """

    def __init__(
        self, row: Row, sums: Sums, states: Weighted | None, levels: Floats, presence: Floats
    ) -> None:
        size, integrals = row.basis.size, sums.integrals
        self.value, self.sample = 0.0, sums.sample
        self.scores: Floats = np.zeros((len(levels), row.size))
        self.exposures = np.full(row.size, np.inf)
        self.immigrants: Immigrants | None = None
        self.unweighted = self.information = self.curvature = None
        if states:
            self.value, self.unweighted = states.logs, presence @ integrals
            integrals, expected = states.integrals, states.spells.by_level(states.expected(levels))
            self.scores[:, states.place] = states.counts - expected
            self.exposures[states.place] = presence @ expected
        self.scores[:, :size] = sums.weighted[:, SCORE] - integrals
        self.exposures[:size] = presence @ integrals
        if sums.outer is not None:
            self.information = np.zeros((row.size, row.size))
            self.information[:size, :size] = sums.outer
            if states:
                states.add_information(self.information, levels, presence)
        if sums.curvature is not None:
            self.curvature = np.zeros((row.size, row.size))
            self.curvature[:size, :size] = -sums.curvature


def with_one_level(
    batch: Batch, row: Row, theta: Floats, hessian: bool, threads: int
) -> Part | None:
    """None if some event has no intensity."""
    size, shapes, ones = row.basis.size, row.baseline.shapes(batch), np.ones(len(batch.lengths))
    baselines = theta[size] * shapes
    sums = row.basis.sums(batch, row.target, theta[:size], Given(baselines, ones), hessian, threads)
    if not sums:
        return None
    weights, squares = by_piece = np.empty((2, len(shapes)))
    logs = sum_one_level(batch.bounds(row.target), baselines, sums.excited, by_piece)
    lengths, crossed, areas = batch.lengths, sums.weighted[:, CROSS], sums.areas
    if clipping := sums.clipping:
        lengths, crossed = lengths - clipping.time, crossed + clipping.crossed
        squares += clipping.bends
    if states := row.weighted(batch, theta):
        lengths, areas = states.by_piece(states.lengths), states.excitation

    part = Part(row, sums, states, theta[size] * ones, ones)
    part.value += float(logs - baselines @ lengths - areas.sum())
    part.scores[:, size], part.exposures[size] = shapes * (weights - lengths), shapes @ lengths
    if len(shapes) >= len(batch.blocks):
        part.scores = np.add.reduceat(part.scores, batch.blocks[:-1])
    if (information := part.information) is not None:
        information[size, size] = shapes**2 @ squares
        information[size, :size] = information[:size, size] = shapes @ crossed
    return part
