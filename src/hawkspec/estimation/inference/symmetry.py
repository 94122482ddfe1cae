"""Whether the components are interchangeable, as the paper's hypothesis H3 asks."""

from dataclasses import dataclass, field

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.evidence import FEWEST_BLOCKS, LEVEL
from hawkspec._support.results import Result
from hawkspec._support.types import Floats
from hawkspec.estimation.solvers.symmetries import Symmetry
from hawkspec.moments.covariance import Covariance

_FEWEST_PAIRS = 30  # Below that, a count is too far from Gaussian to test.
_PARTS_OF_A_DAY = 8  # Their scatter gives the noise of a day's rate, on 7 degrees of freedom.
_ALL_PERMUTATIONS = Symmetry()


@dataclass(frozen=True, eq=False)
class SymmetryCheck(Result):
    """The test that components are interchangeable or mirrored, from `Estimate.symmetry`.

    A p-value is NaN where the data is too short.

    Attributes
    ----------
    rates_pvalue : float
        For equal rates over all the data.
    daily_pvalue : float
        For equal rates in every realization, against the variation within each.
    covariance_pvalue : float
        For a covariance that is the same under every permutation of the components.
    daily_rates : ndarray, shape (realizations, d)
        Events per second.
    """

    __module__ = "hawkspec"
    rates_pvalue: float
    daily_pvalue: float
    covariance_pvalue: float
    daily_rates: Floats = field(repr=False)

    @property
    def pvalue(self) -> float:
        """The three tests together (Bonferroni)."""
        each = (self.rates_pvalue, self.daily_pvalue, self.covariance_pvalue)
        known = [pvalue for pvalue in each if not np.isnan(pvalue)]
        return min(len(known) * min(known), 1.0) if known else np.nan

    @property
    def rejected(self) -> bool:
        """Whether `pvalue` is below 0.001."""
        return self.pvalue < LEVEL

    def __str__(self) -> str:
        if np.isnan(self.pvalue):
            return "the data is too short to test symmetry"
        tests = {
            "rates": self.rates_pvalue,
            "daily rates": self.daily_pvalue,
            "covariance": self.covariance_pvalue,
        }
        found = ", ".join(f"{name} p = {p:.2g}" for name, p in tests.items() if not np.isnan(p))
        return f"the data {'rejects' if self.rejected else 'allows'} symmetry ({found})"


def _variance_of_total(by_block: Floats, shares: Floats) -> Floats:
    shares = shares.reshape(-1, *[1] * (by_block.ndim - 1))
    return (np.square(by_block - shares * by_block.sum(axis=0)) / (1 - shares)).sum(axis=0)


def largest_pvalue(total: Floats, variance: Floats, blocks: int) -> float:
    """For the largest of many Student statistics."""
    from scipy.special import stdtr

    if not total.size:
        return np.nan
    largest = np.sqrt((np.square(total) / np.maximum(variance, 1e-100)).max())
    return min(2 * float(stdtr(blocks - 1, -largest)) * total.size, 1.0)


def _covariance_pvalue(covariance: Covariance, shares: Floats, symmetry: Symmetry) -> float:
    grid, d = covariance._grid, len(covariance.names)
    octaves = np.floor(np.log2(np.maximum(grid.lags / grid.step, 0.5)) + 1e-9)
    starts = np.flatnonzero(np.diff(octaves, prepend=-2))
    sums = np.add.reduceat(covariance._blocks.sums, starts, axis=1)
    widths = np.add.reduceat(grid.widths, starts)
    # An octave at a time sees a local difference; the running sum sees a broad one.
    sums = np.concatenate([sums, sums.cumsum(axis=1)[:, 2:]], axis=1)
    widths = np.append(widths, widths.cumsum()[2:])
    enough = widths * covariance.rates.mean() ** 2 * covariance.duration >= _FEWEST_PAIRS
    contrasts = (sums - symmetry.of_matrices(sums))[:, enough]
    variance = symmetry.of_matrices(_variance_of_total(contrasts, shares))
    total = contrasts.sum(axis=0)
    total[np.abs(total) < 1e-9 * covariance.counts.mean()] = 0.0  # Equal but for rounding.
    rows = symmetry.leaders(d)
    return largest_pvalue(total[:, rows], variance[:, rows], len(shares))


def _daily_pvalue(covariance: Covariance, symmetry: Symmetry) -> float:
    from scipy.special import fdtrc

    days = [record.moments for record in covariance._records if record.moments.events.any()]
    if len(days) < 2:
        return np.nan
    parts = np.array(
        [day.counts_in_parts(_PARTS_OF_A_DAY) / day.events.sum() ** 0.5 for day in days]
    )
    contrasts = parts - symmetry.of_vectors(parts)
    between = _PARTS_OF_A_DAY * np.square(contrasts.mean(axis=1)).sum()
    within = contrasts.var(axis=1, ddof=1).sum()
    freedom = len(days) * symmetry.freedom(len(covariance.names))
    return float(fdtrc(freedom, freedom * (_PARTS_OF_A_DAY - 1), between / max(within, 1e-100)))


def check_symmetry(covariance: Covariance, symmetry: Symmetry = _ALL_PERMUTATIONS) -> SymmetryCheck:
    d, values, rates = len(covariance.names), covariance.values, covariance.rates
    days = [record.moments for record in covariance._records if record.moments.duration > 0]
    daily = read_only(np.array([day.counts / day.duration for day in days]).reshape(-1, d))
    if d == 1 or not days:
        tolerance = 1e-9 * rates.mean()
        equal = (
            np.abs(rates - symmetry.of_vectors(rates)).max() < tolerance,
            np.abs(values - symmetry.of_matrices(values)).max() < tolerance,
        )
        return SymmetryCheck(float(equal[0]), np.nan, float(equal[1]), daily)
    blocks = covariance._blocks
    if len(blocks.durations) < FEWEST_BLOCKS:
        return SymmetryCheck(np.nan, _daily_pvalue(covariance, symmetry), np.nan, daily)
    shares = blocks.durations / covariance.duration
    contrasts = blocks.events - symmetry.of_vectors(blocks.events)
    rows, variance = symmetry.leaders(d), symmetry.of_vectors(_variance_of_total(contrasts, shares))
    return SymmetryCheck(
        largest_pvalue(contrasts.sum(axis=0)[rows], variance[rows], len(shares)),
        _daily_pvalue(covariance, symmetry),
        _covariance_pvalue(covariance, shares, symmetry),
        daily,
    )
