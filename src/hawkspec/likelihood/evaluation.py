"""One component's log-likelihood on one batch, with its score and its information.

The parameters are those of the basis, and then those of the baseline.
"""

from typing import NamedTuple

import numpy as np

from hawkspec._native.likelihood.level_sums import CROSS, SCORE, sum_one_level
from hawkspec._support.types import Floats
from hawkspec.likelihood.baselines import Baseline
from hawkspec.likelihood.bases.basis import Basis, Given, Sample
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


class Part(NamedTuple):
    value: float
    scores: Floats  # [block, parameter]
    exposures: Floats  # [parameter]: the integral of its feature; infinite if it has none.
    information: Floats | None  # The negative Hessian, without the next two.
    sample: Sample | None
    curvature: Floats | None  # The part that can be indefinite far from the maximum.
    immigrants: Immigrants | None  # With levels.
    unweighted: Floats | None = None  # With states: the features' integrals without the factors.


def with_one_level(
    batch: Batch, row: Row, theta: Floats, hessian: bool, threads: int
) -> Part | None:
    """None if some event has no intensity."""
    size, shapes = row.basis.size, row.baseline.shapes(batch)
    baselines = theta[size] * shapes
    given = Given(baselines, np.ones(len(shapes)))
    if not (sums := row.basis.sums(batch, row.target, theta[:size], given, hessian, threads)):
        return None
    weights, squares = by_piece = np.empty((2, len(shapes)))
    logs = sum_one_level(batch.bounds(row.target), baselines, sums.excited, by_piece)
    lengths, crossed, unweighted = batch.lengths, sums.weighted[:, CROSS], None
    scores, exposures = np.empty((len(shapes), len(theta))), np.empty(len(theta))
    if clipping := sums.clipping:
        lengths, crossed = lengths - clipping.time, crossed + clipping.crossed
        squares += clipping.bends
    if states := row.weighted(batch, theta):
        unweighted, levels = sums.integrals.sum(axis=0), np.full(len(shapes), theta[size])
        sums, lengths, logs = states.sums(sums), states.by_piece(states.lengths), logs + states.logs
        expected = states.spells.by_level(states.expected(levels))
        scores[:, states.place], exposures[states.place] = states.counts - expected, expected.sum(0)
    scores[:, :size] = sums.weighted[:, SCORE] - sums.integrals
    scores[:, size] = shapes * (weights - lengths)
    exposures[:size], exposures[size] = sums.integrals.sum(axis=0), shapes @ lengths
    information = curvature = None
    if sums.outer is not None:
        information = np.zeros((len(theta), len(theta)))
        information[:size, :size], information[size, size] = sums.outer, shapes**2 @ squares
        information[size, :size] = information[:size, size] = shapes @ crossed
        if states:
            states.add_information(information, levels, given.presence)
    if sums.curvature is not None:
        curvature = np.zeros((len(theta), len(theta)))
        curvature[:size, :size] = -sums.curvature
    if len(scores) >= len(batch.blocks):
        scores = np.add.reduceat(scores, batch.blocks[:-1])
    value = float(logs - baselines @ lengths - sums.areas.sum())
    return Part(value, scores, exposures, information, sums.sample, curvature, None, unweighted)
