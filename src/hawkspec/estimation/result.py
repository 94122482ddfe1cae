"""The estimated kernel."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hawkspec._support.checks import (
    Immutable,
    choice,
    float_array,
    read_only,
    seconds,
    whole_number,
)
from hawkspec._support.errors import InputError, warn
from hawkspec._support.types import Floats, Ints, Pair, PathLike, Seconds
from hawkspec.estimation import summary
from hawkspec.estimation.baselines.seasonality import without_seasonality
from hawkspec.estimation.inference import jackknife
from hawkspec.estimation.inference.symmetry import SymmetryCheck, check_symmetry
from hawkspec.estimation.shapes import parametric, smoothing
from hawkspec.estimation.shapes.log_cells import log_groups
from hawkspec.estimation.shapes.power_law import PowerLawFit, fit_cells
from hawkspec.estimation.solvers.dispatch import Solver
from hawkspec.events.stamps import component_pair
from hawkspec.model.hawkes import Hawkes
from hawkspec.model.kernels import spectral_radius
from hawkspec.moments.covariance import Covariance

if TYPE_CHECKING:
    import pandas

_NOISELESS_DURATION = 1e12  # In mean gaps: what an exact covariance counts as, for weights.


class Estimate(Immutable):
    """A non-parametric kernel, from `estimate`, `OnlineEstimator.estimate` or `load`.

    ``fit(t)`` gives the curve at any times as ``[n, i, j]``: linear between `lags`, and zero
    outside the cells. Errors are computed when first asked for.

    Attributes
    ----------
    values : ndarray
        ``values[k, i, j]`` is the mean effect of j on i between ``edges[k]`` and ``edges[k + 1]``.
    edges, lags : ndarray
        The cells' bounds and centres. On the linear grid the lags are 0, step, 2 step and so on,
        and the first cell is half as wide as the others.
    norms : ndarray
        ``[i, j]``: the integral over the cells.
    branching_ratio : float
        The spectral radius of `norms`. It leaves out whatever lies beyond the last lag.
    covariance : Covariance
        What was measured, before any seasonal correction.
    warnings, notes : tuple of str
        What is doubtful, and what was chosen automatically.
    """

    __module__ = "hawkspec"
    values: Floats
    edges: Floats
    norms: Floats
    branching_ratio: float
    covariance: Covariance
    seasonal: bool
    smoothed: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _solver: Solver

    def __init__(self) -> None:
        raise TypeError("an Estimate comes from estimate, OnlineEstimator.estimate or load")

    @classmethod
    def _of(cls, edges: Floats, values: Floats, **attributes: Any) -> Self:
        self = cls.__new__(cls)
        norms = ((edges[1:] - edges[:-1]) @ values.reshape(len(values), -1)).reshape(
            values.shape[1:]
        )
        self._set(edges=edges, values=values, norms=norms, branching_ratio=spectral_radius(norms))
        self._set(**attributes)
        return self

    @property
    def lags(self) -> Floats:
        if self.grid == "linear":
            return self.covariance.lags
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def rates(self) -> Floats:
        """The observed events per second."""
        return self.covariance.rates

    @property
    def baseline(self) -> Floats:
        """``(I - norms) rates``; under symmetry, with the mean rate."""
        rates = self._model_rates
        return rates - self.norms @ rates

    @property
    def _model_rates(self) -> Floats:
        symmetric = self.structure == "symmetric"
        return np.full_like(self.rates, self.rates.mean()) if symmetric else self.rates

    @property
    def counts(self) -> Ints:
        return self.covariance.counts

    @property
    def names(self) -> tuple[str, ...]:
        return self.covariance.names

    @property
    def step(self) -> float:
        return self.covariance.step

    @property
    def max_lag(self) -> float:
        return self.covariance.max_lag

    @property
    def grid(self) -> str:
        return self.covariance.grid

    @property
    def structure(self) -> str:
        """``"symmetric"`` or ``"general"``: the one that was used."""
        return self._solver.structure

    @property
    def tail(self) -> str:
        return self._solver.tail

    @cached_property
    def _factored(self) -> Covariance:
        return without_seasonality(self.covariance) if self.seasonal else self.covariance

    @cached_property
    def symmetry(self) -> SymmetryCheck:
        """The test of whether the components are interchangeable."""
        return check_symmetry(self._factored)

    @cached_property
    def _deviations(self) -> Floats:
        return jackknife.deviations(self._factored, self._solver)

    def _checked_deviations(self) -> Floats:
        if np.isnan(self._deviations[:, 0]).any():
            warn(
                f"errors are NaN: they need {jackknife.FEWEST_BLOCKS} realizations, or data about "
                "16 times as long as max_lag, and no component that copies another"
            )
        return self._deviations

    @cached_property
    def stderr(self) -> Floats:
        """The standard error of `values`, from resampling days or blocks."""
        return read_only(jackknife.spread(self._checked_deviations()))

    def _integrated(self, deviations: Floats) -> Floats:
        return np.tensordot(np.diff(self.edges), deviations, (0, 1))

    @cached_property
    def norms_stderr(self) -> Floats:
        return read_only(jackknife.spread(self._integrated(self._checked_deviations())))

    @cached_property
    def branching_ratio_stderr(self) -> float:
        moves = self._integrated(self._checked_deviations())
        if len(self.names) > 1 and np.isfinite(moves).all():
            radii = [spectral_radius(self.norms + move) for move in moves]
            moves = np.array(radii) - self.branching_ratio
        return float(jackknife.spread(moves.ravel()))

    def _rough_variance(self) -> Floats:
        duration = min(self.covariance.duration, _NOISELESS_DURATION / self.rates.mean())
        return jackknife.poisson_variance(self.edges, self.values, self._model_rates, duration)

    def __call__(self, t: Any) -> Floats:
        times = np.atleast_1d(float_array(t, "t"))
        columns = self.values.reshape(len(self.values), -1).T
        curve = np.stack([np.interp(times, self.lags, column) for column in columns], axis=-1)
        curve[(times < 0) | (times > self.edges[-1])] = 0.0
        return curve.reshape(*times.shape, *self.norms.shape)

    def smooth(self) -> "Estimate":
        """A denoised estimate with the same cells and the same norms.

        The amount of smoothing is chosen from the data, entry by entry. The result's `stderr`
        covers its sampling noise, not the bias of smoothing.
        """
        if self.smoothed or not self.covariance.realizations:
            return self
        rough = self._rough_variance()
        measured = np.square(jackknife.spread(self._deviations))
        series = np.concatenate([self.values[None], self._deviations])
        done: dict[bytes, Floats] = {}  # Equal entries, as under symmetry, stay equal.
        for i, j in np.ndindex(self.norms.shape):
            if (key := self.values[:, i, j].tobytes()) not in done:
                variance = smoothing.steady_variance(measured[:, i, j], rough[:, i, j])
                done[key] = smoothing.smoothed(self.edges, variance, series[:, :, i, j]).copy()
            series[:, :, i, j] = done[key]
        shared = ("covariance", "seasonal", "warnings", "notes", "_solver")
        kept = {name: getattr(self, name) for name in shared}
        return self._of(self.edges, series[0], smoothed=True, _deviations=series[1:], **kept)

    def fit_power_law(self, lo: Seconds, hi: Seconds, entry: Pair = (0, 0)) -> PowerLawFit:
        """Fit ``alpha * t**beta`` to the lags from `lo` to `hi` of one entry.

        The kernel is first averaged on log-spaced cells, and negative values count like any other.
        `entry` is (i, j), by index or by name.
        """
        lo, hi = seconds(lo, "lo"), seconds(hi, "hi")
        i, j = component_pair(self.names, entry, "an (i, j) pair")
        if hi > self.edges[-1] * (1 + 1e-9):
            raise InputError(f"hi ({hi:g} s) is beyond the last lag ({self.max_lag:g} s); lower it")
        first, stop = self.lags.searchsorted([lo * (1 - 1e-9), hi * (1 + 1e-9)]).tolist()
        groups = log_groups(self.edges, 8, max(first, 1), max(stop, 1))
        if len(groups.bounds) <= 3:
            raise InputError(
                f"the range from {lo:g} to {hi:g} s is too narrow for a power law; it needs three "
                f"cells and a factor of two between lo and hi (the step is {self.step:g} s)"
            )
        variance = groups.variances(self._rough_variance()[:, i, j])
        alpha, beta, response = fit_cells(
            groups.edges, groups.means(self.values[:, i, j]), variance
        )
        errors = {"_groups": groups, "_response": response, "_deviations": self._checked_deviations}
        return PowerLawFit(alpha=alpha, beta=beta, lo=lo, hi=hi, entry=(i, j), **errors)

    def to_model(self, form: str = "tabulated", *, terms: int | None = None) -> Hawkes:
        """A model with this kernel and the observed rates.

        Parameters
        ----------
        form : {"tabulated", "exponential", "power_law"}
            The cells as they are, or a least-squares fit to them of a sum of exponentials or of one
            `PowerLaw`. A fitted entry that is only noise becomes None. `Hawkes.refine` takes a
            fitted model on to maximum likelihood.
        terms : int, optional
            The number of exponentials in every entry. By default each gets as many as it supports.
        """
        choice(form, "form", parametric.FORMS)
        if terms is not None and (whole_number(terms, "terms", 1) > 12 or form != "exponential"):
            raise InputError('terms goes with form="exponential", and is at most 12')

        def errors() -> tuple[Floats, Floats]:
            moves = self._integrated(self._deviations)
            return self._rough_variance(), jackknife.spread(moves)

        return parametric.to_model(
            form, terms, self.edges, self.values, errors, self._model_rates, self.names
        )

    def plot(
        self,
        ax: Any = None,
        *,
        scale: str | None = None,
        entry: Pair | None = None,
        power_law: PowerLawFit | None = None,
    ) -> Any:
        """Plot the kernel with 95% bands, and return the matplotlib axes.

        Parameters
        ----------
        ax : Axes, or a pair of them, optional
        scale : {"linear", "log"}, optional
            One panel on these axes. By default a new figure gets both panels; a single `ax` gets
            the grid's own scale.
        entry : (i, j), optional
            Only this entry. By default all distinct ones, or the eight largest.
        power_law : optional
            A result of `fit_power_law`, to draw on the log-log panel.
        """
        from hawkspec.report.plots import plot_kernel

        return plot_kernel(self, ax, scale, entry, power_law)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page with a data summary, plots, checks and warnings."""
        from hawkspec.report.page import write_report

        write_report(self, path)

    def to_frame(self) -> "pandas.DataFrame":
        """The kernel as a pandas table, one row per cell and entry."""
        from hawkspec.storage.export import to_frame

        return to_frame(self)

    def to_csv(self, path: PathLike) -> None:
        """Write the table of `to_frame` as CSV, without pandas."""
        from hawkspec.storage.export import to_csv

        to_csv(self, path)

    def save(self, path: PathLike) -> None:
        """Write a file for `hawkspec.load`. It appears whole or not at all."""
        from hawkspec.storage.saved import save

        save(self, path)

    def __str__(self) -> str:
        return summary.describe(self, [("warning", text) for text in self.warnings])

    def __repr__(self) -> str:
        doubts = f"; {len(self.warnings)} warning(s)" if self.warnings else ""
        return (
            f"Estimate(d={len(self.names)}; {self.covariance._grid}; branching ratio "
            f"{self.branching_ratio:.3f}{doubts})"
        )
