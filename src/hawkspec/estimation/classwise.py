"""A kernel for each class of marks, and their mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hawkspec._support.types import Array, Floats
from hawkspec.estimation.inference import jackknife
from hawkspec.estimation.solvers.dispatch import Solver
from hawkspec.moments.covariance import Covariance

_QUANTILES = 256  # Marks that stand for a class in a model: four times a day's stored sample.


def up_to_last(values: Array) -> Array:
    """``[k, ...]``: the cells up to each entry's last that is not zero."""
    return np.logical_or.accumulate(values[::-1] != 0)[::-1]


@dataclass(eq=False)
class Classwise:
    """Source ``j * classes + m`` is class m of component j. An empty class has a zero kernel."""

    covariance: Covariance  # By class, as it was solved.
    solver: Solver
    values: Floats  # [cell, i, source]
    known_influences: Floats | None = None

    @property
    def counts(self) -> Floats:
        """``[j, m]``, evened out as the structure says."""
        return self.solver.evened(self.covariance.counts * 1.0).reshape(-1, self.solver.classes)

    @cached_property
    def shares(self) -> Floats:
        """``[j, m]``: each class's share of its component's events."""
        return self.counts / self.counts.sum(axis=1, keepdims=True)

    @property
    def influences(self) -> Floats:
        if self.known_influences is None:
            influences = jackknife.influences(self.covariance, self.solver)
            self.known_influences = influences * up_to_last(self.values)
        return self.known_influences

    def unfolded(self, values: Floats) -> Floats:
        """``[..., source]`` as ``[..., j, m]``."""
        return values.reshape(*values.shape[:-1], *self.shares.shape)

    def mean(self, values: Floats) -> Floats:
        return np.einsum("...jm,jm->...j", self.unfolded(values), self.shares)

    def mean_influences(self) -> Floats:
        """Those of the kernels, and then one for the sampling error of each class's share."""
        departures = self.unfolded(self.values) - self.mean(self.values)[..., None]
        scale = np.sqrt(self.shares / self.counts.sum(axis=1, keepdims=True))
        return np.concatenate([self.mean(self.influences), np.moveaxis(departures * scale, -1, 0)])

    def evened(self, values: Floats) -> Floats:
        """``[..., i, source]``, averaged as the structure says, by the events of each source."""
        if not (symmetry := self.solver.symmetry):
            return values
        classes, weights = self.solver.classes, self.covariance.counts
        square = np.repeat(values * weights, classes, axis=-2)
        total = self.counts.ravel()
        return symmetry.of_matrices(square)[..., ::classes, :] / np.where(total > 0, total, 1.0)

    def quantiles(self, sources: slice) -> Floats:
        """Equally likely marks of these sources, from the days' samples; none if they are empty."""
        days = self.covariance._records
        marks = np.stack([day.marks[sources] for day in days if day.marks is not None])
        counts, known = np.stack([day.moments.counts[sources] for day in days]), np.isfinite(marks)
        weights = known * (counts / known.sum(axis=2).clip(1))[..., None]
        if not weights.any():
            return np.empty(0)
        levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        return np.quantile(marks[known], levels, weights=weights[known], method="inverted_cdf")

    def rough_variance(self, of_mean: Floats) -> Floats:
        """From that of the mean kernel."""
        by_class = of_mean[..., None] / np.where(self.shares > 0, self.shares, 1.0)
        return by_class.reshape(self.values.shape)
