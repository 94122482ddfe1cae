"""The states' part of one component's likelihood on one batch.

The intensity is F g, where F is the product of the levels' factors. At the events, log F is only a
sum of counts. So the rest of the likelihood stays as it is, with every integral weighted by F. The
parameters are the factors' logarithms.
"""

import numpy as np

from hawkspec._native.likelihood.spell_integrals import add_rows
from hawkspec._support.types import Floats, Ints
from hawkspec.likelihood.baselines import Baseline
from hawkspec.likelihood.bases.basis import Basis
from hawkspec.likelihood.bases.cells import Cells
from hawkspec.likelihood.batches import Batch


class Weighted:
    """Integrals with the weight F. Its arrays are by row of the batch's `Spells`, or say so."""

    def __init__(
        self, batch: Batch, target: int, basis: Basis, baseline: Baseline, theta: Floats
    ) -> None:
        assert batch.spells and isinstance(basis, Cells)
        self.batch, self.basis, self.baseline, spells = batch, basis, baseline, batch.spells
        self.spells, self._kernel = spells, theta[: basis.size].copy()
        self.place = slice(basis.size + baseline.factors.start, None)
        self.factors = np.exp(theta[self.place][spells.levels].sum(axis=1))
        self.counts = batch.level_counts(target)
        self.logs = float(self.counts.sum(axis=0) @ theta[self.place])

        pieces = len(batch.lengths)
        self.integrals, excitation = self._summed(self.factors, spells.pieces[:, None], pieces)
        self.excitation, self.lengths = self.factors * excitation, self.factors * spells.lengths
        rows = np.bincount(spells.pieces, minlength=pieces)
        self.profile = baseline.profile(batch, theta[basis.size :], spells.middles, rows)
        self.areas = self.lengths * self.profile.values

    def _summed(self, weights: Floats, places: Ints, count: int) -> tuple[Floats, Floats]:
        """``[place, feature]``: the rows' integrals, so weighted. And the kernel's on each row."""
        sums, excitation = np.zeros((count, self.basis.size)), np.empty(len(weights))
        for rows, table in self.basis.by_spell(self.batch):
            add_rows(table, self._kernel, weights[rows], places[rows], excitation[rows], sums)
        return sums, excitation

    def by_piece(self, by_row: Floats) -> Floats:
        return np.bincount(self.spells.pieces, by_row, len(self.integrals)).astype(np.float64)

    def expected(self, levels: Floats) -> Floats:
        """The events, given the baseline's level on each piece."""
        return self.excitation + levels[self.spells.pieces] * self.areas

    def add_information(self, information: Floats, levels: Floats, presence: Floats) -> None:
        """Given those levels, and the chance on each piece that the component is not silenced."""
        spells, size, present = self.spells, self.basis.size, presence[self.spells.pieces]
        crossed = information[self.place, : self.place.start]
        crossed[:, :size] = self._summed(self.factors * present, spells.levels, spells.size)[0]
        if not self.baseline.noise:
            crossed[:, size] = spells.by_level(self.areas).sum(axis=0)
        for knots, hat in zip(self.profile.knots, self.profile.hats, strict=True):
            values = self.lengths * hat * present * levels[spells.pieces]
            np.add.at(crossed, (spells.levels, size + knots[spells.pieces, None]), values[:, None])
        information[: self.place.start, self.place] = crossed.T
        information[self.place, self.place] = spells.by_pair(self.expected(levels) * present)
