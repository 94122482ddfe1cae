"""The estimated kernel."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from hawkspec._support.checks import choice, float_array, read_only, seconds, whole_number
from hawkspec._support.errors import InputError, warn
from hawkspec._support.results import Front, State, unwrap, wrap
from hawkspec._support.types import Floats, Ints, Pair, PathLike, Seconds
from hawkspec.estimation import summary
from hawkspec.estimation.baseline_path import BaselinePath, baseline_path
from hawkspec.estimation.cumulative import Cumulative, cumulative
from hawkspec.estimation.fit import Fit, Method
from hawkspec.estimation.inference import jackknife
from hawkspec.estimation.inference.symmetry import SymmetryCheck
from hawkspec.estimation.marks import Marks, marks_of_fit
from hawkspec.estimation.shapes import models, parametric
from hawkspec.estimation.shapes.power_law import PowerLawFit, fit_power_law
from hawkspec.estimation.solvers.dispatch import Structure, Tail
from hawkspec.estimation.state import from_state, to_state
from hawkspec.estimation.timeline import Timeline, timeline
from hawkspec.events.stamps import component_pair
from hawkspec.model.factors import Factors
from hawkspec.model.hawkes import Hawkes
from hawkspec.model.inference import standard_error
from hawkspec.moments.covariance import Covariance
from hawkspec.moments.grid import GridKind

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Estimate(Front[Fit]):
    """A non-parametric kernel, from `estimate`, `OnlineEstimator.estimate` or `load`.

    ``fit(t)`` gives the curve at any times as ``[n, i, j]``: linear between `lags`, and zero
    outside the cells. Errors are computed when first asked for.
    """

    __module__ = "hawkspec"

    def __init__(self) -> None:
        raise TypeError("an Estimate comes from estimate, OnlineEstimator.estimate or load")

    @property
    def values(self) -> Floats:
        """``[k, i, j]``: the mean effect of j on i between ``edges[k]`` and ``edges[k + 1]``."""
        return self._inner.values

    @property
    def edges(self) -> Floats:
        """The cells' bounds. On the linear grid the first cell is half as wide as the others."""
        return self._inner.edges

    @property
    def lags(self) -> Floats:
        """The cells' centres; on the linear grid 0, step, 2 step and so on."""
        return self._inner.lags

    @property
    def norms(self) -> Floats:
        """``[i, j]``: the integral over the cells."""
        return self._inner.norms

    @property
    def branching_ratio(self) -> float:
        """The spectral radius of `norms`. It leaves out whatever lies beyond the last lag."""
        return self._inner.branching_ratio

    @property
    def rates(self) -> Floats:
        """The observed events per second."""
        return self._inner.covariance.rates

    @property
    def baseline(self) -> Floats:
        """``(I - norms) rates``; under symmetry, with the mean rate. The likelihood's mean fit."""
        return self._inner.baseline

    @property
    def exogenous(self) -> Floats:
        """The share of each component's events that no earlier event explains."""
        return self._inner.baseline / self._inner.model_rates

    @property
    def counts(self) -> Ints:
        return self._inner.covariance.counts

    @property
    def names(self) -> tuple[str, ...]:
        return self._inner.names

    @property
    def step(self) -> float:
        return self._inner.covariance.grid.step

    @property
    def max_lag(self) -> float:
        return self._inner.covariance.grid.max_lag

    @property
    def grid(self) -> GridKind:
        return self._inner.covariance.grid.kind

    @property
    def method(self) -> Method:
        return self._inner.method

    @property
    def structure(self) -> Structure:
        """``"symmetric"``, ``"mirror"`` or ``"general"``: the one that was used."""
        return self._inner.solver.structure

    @property
    def tail(self) -> Tail:
        return self._inner.solver.tail

    @property
    def seasonal(self) -> bool:
        return self._inner.seasonal

    @property
    def drift(self) -> float | None:
        """The time scale from which the baseline was free to change."""
        return self._inner.covariance.grid.drift or None

    @property
    def smoothed(self) -> bool:
        return self._inner.smoothed

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is probably wrong, and what to do about it."""
        return self._inner.warnings

    @property
    def notes(self) -> tuple[str, ...]:
        """What was chosen automatically, and what to know when reading the result."""
        return self._inner.all_notes

    @property
    def symmetry(self) -> SymmetryCheck:
        """The test of whether the components are interchangeable, or else mirror each other."""
        return self._inner.symmetry

    @cached_property
    def marks(self) -> Marks | None:
        """With ``marks=``, each class's kernel and offspring. `values` is their mean."""
        if self._inner.classwise:
            self._checked_deviations()
        return marks_of_fit(self._inner)

    @property
    def states(self) -> dict[str, Factors]:
        """With ``states=``, each one's factors. They average 1, so `values` is the mean kernel."""
        return dict(self._inner.states)

    @property
    def covariance(self) -> Covariance:
        """What was measured, before any seasonal correction."""
        return wrap(Covariance, self._inner.covariance)

    def _checked_deviations(self) -> Floats:
        """Pickled power-law fits of release 1.0.0 look this up by name."""
        if np.isnan(self._inner.influences[:, 0]).any():
            warn(
                f"errors are NaN: they need {jackknife.FEWEST_BLOCKS} realizations, or data about "
                "16 times as long as max_lag and 8 times drift; events spread over that time; and "
                "no component that copies another"
            )
        return self._inner.influences

    @cached_property
    def stderr(self) -> Floats:
        """The standard error of `values`, from resampling days or blocks."""
        return read_only(standard_error(self._checked_deviations()))

    @cached_property
    def norms_stderr(self) -> Floats:
        self._checked_deviations()
        return read_only(standard_error(self._inner.norm_influences))

    @cached_property
    def branching_ratio_stderr(self) -> float:
        self._checked_deviations()
        return self._inner.branching_ratio_stderr

    @property
    def branching_ratio_interval(self) -> tuple[float, float]:
        """The 95% interval ``(low, high)``, which need not be symmetric.

        Unlike the standard error, it holds for triangular and near-zero norms too.
        """
        self._checked_deviations()
        return self._inner.ratio_errors.interval

    def __call__(self, t: ArrayLike | Seconds) -> Floats:
        times = np.atleast_1d(float_array(t, "t"))
        columns = self.values.reshape(len(self.values), -1).T
        curve = np.stack([np.interp(times, self.lags, column) for column in columns], axis=-1)
        curve[(times < 0) | (times > self.edges[-1])] = 0.0
        return curve.reshape(*times.shape, *self.norms.shape)

    def cumulative(self, lags: ArrayLike | Seconds | Sequence[Seconds] | None = None) -> Cumulative:
        """The norms and the branching ratio up to each lag; by default, to the end of each cell.

        The last lags absorb whatever lies beyond them. Under a long tail, quote no further than a
        quarter of `max_lag`.
        """
        at = self.edges[1:] if lags is None else np.atleast_1d(float_array(lags, "lags"))
        self._checked_deviations()
        return cumulative(self._inner, at)

    def timeline(self, window: int = 1) -> Timeline:
        """An estimate for each run of `window` consecutive realizations, sliding by one."""
        return timeline(self._inner, whole_number(window, "window", 1))

    def baseline_path(self) -> BaselinePath:
        """The baseline through time: ``(I - norms)`` times the rates on stretches of `drift`."""
        return baseline_path(self._inner)

    def smooth(self) -> "Estimate":
        """A denoised estimate with the same cells and the same norms.

        The amount of smoothing is chosen from the data, entry by entry. The result's `stderr`
        covers its sampling noise, not the bias of smoothing.
        """
        if self.smoothed or not self.covariance.realizations:
            return self
        return wrap(Estimate, self._inner.smooth())

    def fit_power_law(self, lo: Seconds, hi: Seconds, entry: Pair = (0, 0)) -> PowerLawFit:
        """Fit ``alpha * t**beta`` to the lags from `lo` to `hi` of one entry.

        The kernel is first averaged on log-spaced cells, and negative values count like any other.
        `entry` is (i, j), by index or by name.
        """
        lo, hi = seconds(lo, "lo"), seconds(hi, "hi")
        pair = component_pair(self.names, entry, "an (i, j) pair")
        return fit_power_law(self._inner, lo, hi, pair, self._checked_deviations)

    def to_model(self, form: parametric.Form = "tabulated", *, terms: int | None = None) -> Hawkes:
        """A model with this kernel and the observed rates, or the likelihood's own baseline.

        With marks it is a `MarkedHawkes`, which keeps each class's kernel. The factors of any
        states are kept too.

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
        return models.to_model(self._inner, form, terms)

    @overload
    def plot(
        self,
        ax: "Axes",
        *,
        scale: GridKind | None = None,
        entry: Pair | None = None,
        power_law: PowerLawFit | None = None,
    ) -> "Axes": ...
    @overload
    def plot(
        self,
        ax: None = None,
        *,
        scale: GridKind,
        entry: Pair | None = None,
        power_law: PowerLawFit | None = None,
    ) -> "Axes": ...
    @overload
    def plot(
        self,
        ax: "Sequence[Axes] | None" = None,
        *,
        scale: None = None,
        entry: Pair | None = None,
        power_law: PowerLawFit | None = None,
    ) -> "Sequence[Axes]": ...
    def plot(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        scale: GridKind | None = None,
        entry: Pair | None = None,
        power_law: PowerLawFit | None = None,
    ) -> "Axes | Sequence[Axes]":
        """Plot the kernel with 95% bands, and return the matplotlib axes.

        Parameters
        ----------
        ax : Axes, or a pair of them, optional
        scale : {"linear", "log"}, optional
            One panel on these axes. By default a new figure gets both panels; a single `ax` gets
            the grid's own scale.
        entry : (i, j), optional
            Only this entry. By default all distinct ones, or eight large ones.
        power_law : optional
            A result of `fit_power_law`, to draw on the log-log panel.
        """
        from hawkspec.report.plots import plot_kernel

        return plot_kernel(self._inner, ax, scale, entry, power_law)

    def plot_norms(self, ax: "Axes | None" = None) -> "Axes":
        """Plot `norms` as a heat map, with those that differ from zero marked; return the axes."""
        from hawkspec.report.matrices import plot_fitted_norms

        return plot_fitted_norms(self._inner, ax)

    def plot_kernels(self) -> "Figure":
        """Plot each kernel in a small panel; beyond ten components, the strongest."""
        from hawkspec.report.canvas import shown_figure
        from hawkspec.report.matrices import kernel_panels

        kernel_panels(self._inner, figure := shown_figure())
        return figure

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

        save(self._inner, path)

    def _state(self) -> State:
        return to_state(self._inner)

    def _restore(self, state: State) -> None:
        self._inner = from_state(state)

    def _restore_unversioned(self, attributes: State) -> None:
        same = ("edges", "values", "seasonal", "smoothed", "notes")
        self._inner = Fit(
            unwrap(attributes["covariance"]),
            attributes["_solver"],
            known_warnings=attributes["warnings"],
            known_influences=attributes.get("_deviations"),
            **{name: attributes[name] for name in same},
        )

    def __str__(self) -> str:
        return summary.describe(self._inner, [("warning", text) for text in self.warnings])

    def _repr_html_(self) -> str:
        from hawkspec.report.notebook import as_html

        return as_html(self)

    def __repr__(self) -> str:
        doubts = f"; {len(self.warnings)} warning(s)" if self.warnings else ""
        return (
            f"Estimate(d={len(self.names)}; {self._inner.covariance.grid}; branching ratio "
            f"{self.branching_ratio:.3f}{doubts})"
        )
