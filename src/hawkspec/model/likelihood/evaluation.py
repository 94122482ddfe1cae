"""One component's log-likelihood on one batch, with its score and its information.

The parameters are those of the basis, and then those of the baseline.
"""

from typing import NamedTuple

import numpy as np

from hawkspec._native.likelihood.levels import CROSS, SCORE, sum_one_level
from hawkspec._support.types import Floats
from hawkspec.model.likelihood.baselines import Baseline
from hawkspec.model.likelihood.bases.basis import Basis, Given, Sample
from hawkspec.model.likelihood.batches import Batch


class Row(NamedTuple):
    """The intensity of the `target`."""

    target: int
    basis: Basis
    baseline: Baseline

    @property
    def size(self) -> int:
        return self.basis.size + self.baseline.size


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


def with_one_level(
    batch: Batch, row: Row, theta: Floats, hessian: bool, threads: int
) -> Part | None:
    """None if some event has no intensity."""
    kernel, shapes, size = theta[:-1], row.baseline.shapes(batch), len(theta)
    baselines = theta[-1] * shapes
    given = Given(baselines, np.ones(len(shapes)))
    if not (sums := row.basis.sums(batch, row.target, kernel, given, hessian, threads)):
        return None
    weights, squares = by_piece = np.empty((2, len(shapes)))
    logs = sum_one_level(batch.bounds(row.target), baselines, sums.excited, by_piece)
    lengths, crossed = batch.lengths, sums.weighted[:, CROSS]
    if clipping := sums.clipping:
        lengths, crossed = lengths - clipping.time, crossed + clipping.crossed
        squares += clipping.bends
    scores = np.empty((len(shapes), size))
    scores[:, :-1], scores[:, -1] = (
        sums.weighted[:, SCORE] - sums.integrals,
        shapes * (weights - lengths),
    )
    information = curvature = None
    if sums.outer is not None:
        information = np.empty((size, size))
        information[:-1, :-1], information[-1, -1] = sums.outer, shapes**2 @ squares
        information[-1, :-1] = information[:-1, -1] = shapes @ crossed
    if sums.curvature is not None:
        curvature = np.zeros((size, size))
        curvature[:-1, :-1] = -sums.curvature
    if len(scores) >= len(batch.blocks):
        scores = np.add.reduceat(scores, batch.blocks[:-1])
    exposures = np.append(sums.integrals.sum(axis=0), shapes @ lengths)
    value = logs - baselines @ lengths - sums.areas.sum()
    return Part(float(value), scores, exposures, information, sums.sample, curvature, None)
