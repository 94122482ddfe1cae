"""The states' part of one component's likelihood on one batch.

The intensity is F g, where F is the product of the levels' factors. At the events, log F is only a
sum of counts. So the rest of the likelihood stays as it is, with every integral weighted by F. The
parameters are the factors' logarithms.
"""

import numpy as np

from hawkspec._native.likelihood import spell_integrals as native
from hawkspec._support.types import Floats
from hawkspec.likelihood.baselines import Baseline, Hats
from hawkspec.likelihood.bases.basis import Basis, Sums
from hawkspec.likelihood.bases.cells import Cells
from hawkspec.likelihood.batches import Batch


class Weighted:
    """Integrals with the weight F. Its arrays are by row of the batch's `Spells`, or say so."""

    def __init__(
        self, batch: Batch, target: int, basis: Basis, baseline: Baseline, theta: Floats
    ) -> None:
        assert batch.spells and isinstance(basis, Cells)
        self.batch, self.basis, self.baseline, spells = batch, basis, baseline, batch.spells
        self.spells, own = spells, theta[basis.size :]
        self.place = slice(basis.size + baseline.factors.start, None)
        self.factors = np.exp(theta[self.place][spells.levels].sum(axis=1))
        self.counts = batch.kept(("levels", target), lambda: self._counts(target))  # [piece, level]
        self.logs = float(self.counts.sum(axis=0) @ theta[self.place])

        self.integrals = np.zeros((len(batch.lengths), basis.size))  # [piece, feature]
        self.excitation, kernel = np.empty(len(self.factors)), theta[: basis.size].copy()
        for rows, table in basis.by_spell(batch):
            given = self.factors[rows], spells.pieces[rows]
            native.weigh_rows(table, kernel, *given, self.excitation[rows], self.integrals)
        self.excitation *= self.factors

        self.lengths = self.factors * spells.lengths
        # Under the profile.
        self.areas: Floats = self.lengths * baseline.shapes(batch)[spells.pieces]
        if baseline.knots:
            self.left, right = baseline.between_knots(batch, spells.pieces, spells.middles)
            self.under_hats = self.lengths * np.array([1 - right, right])
            heights = own[baseline.heights][self.left + np.c_[[0, 1]]]
            self.areas = (self.under_hats * heights).sum(axis=0)

    def _counts(self, target: int) -> Floats:
        return self.spells.counts(target, self.batch.bounds(target))

    def by_piece(self, by_row: Floats) -> Floats:
        return np.bincount(self.spells.pieces, by_row, len(self.integrals)).astype(np.float64)

    def sums(self, plain: Sums) -> Sums:
        return plain._replace(areas=self.by_piece(self.excitation), integrals=self.integrals)

    def hats(self, plain: Hats) -> Hats:
        return plain._replace(areas=np.column_stack([*map(self.by_piece, self.under_hats)]))

    def expected(self, levels: Floats) -> Floats:
        """The events, given the baseline's level on each piece."""
        return self.excitation + levels[self.spells.pieces] * self.areas

    def add_information(self, information: Floats, levels: Floats, presence: Floats) -> None:
        """Given those levels, and the chance on each piece that the component is not silenced."""
        spells, size, present = self.spells, self.basis.size, presence[self.spells.pieces]
        own, weights = np.zeros((spells.size, self.place.start)), self.factors * present
        crossed = np.zeros((spells.size, size))
        for rows, table in self.basis.by_spell(self.batch):
            native.add_rows(table, weights[rows], spells.levels[rows], crossed)
        own[:, :size] = crossed
        if not self.baseline.noise:
            own[:, size] = spells.by_level(self.areas).sum(axis=0)
        for side, areas in enumerate(self.under_hats if self.baseline.knots else ()):
            knots = size + self.baseline.heights.start + self.left + side
            values = areas * present * levels[spells.pieces]
            np.add.at(own, (spells.levels, knots[:, None]), values[:, None])
        information[self.place, : self.place.start] += own
        information[: self.place.start, self.place] += own.T
        information[self.place, self.place] += spells.by_pair(self.expected(levels) * present)
