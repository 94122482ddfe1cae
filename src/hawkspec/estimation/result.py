"""The estimated kernel."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from hawkspec._support.checks import choice, float_array, read_only, seconds, whole_number
from hawkspec._support.errors import InputError, warn
from hawkspec._support.results import Front, State, unwrap, wrap
from hawkspec._support.types import Floats, Ints, Pair, PathLike, Seconds
from hawkspec.estimation.baseline_path import BaselinePath, baseline_path
from hawkspec.estimation.cumulative import Cumulative, cumulative
from hawkspec.estimation.fit import Fit, Method
from hawkspec.estimation.inference import jackknife
from hawkspec.estimation.inference.symmetry import SymmetryCheck
from hawkspec.estimation.marks import Marks, marks_of_fit
from hawkspec.estimation.shapes import models, parametric
from hawkspec.estimation.shapes.power_law import PowerLawFit, fit_power_law
from hawkspec.estimation.solvers.dispatch import Structure, Tail
from hawkspec.estimation.timeline import Timeline, timeline
from hawkspec.events.timestamps import component_pair
from hawkspec.model.hawkes import Hawkes
from hawkspec.moments.covariance import Covariance
from hawkspec.moments.grids import GridKind
from hawkspec.moments.measured import Choices
from hawkspec.output import printouts as summary
from hawkspec.output.estimate_state import from_state, to_state
from hawkspec.parts.factors import Factors
from hawkspec.parts.inference import standard_error

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Estimate(Front[Fit]):
    """A non-parametric kernel, from `estimate`, `OnlineEstimator.estimate` or `load`.

    ``fit(t)`` gives the curve at any times as ``[n, i, j]``: linear between `lags`, and zero
    outside the cells. Errors are computed when first asked for.

    Examples
    --------
    >>> events = hs.Hawkes(1.0, hs.Exponential(2, 4)).simulate(1e5, seed=0)
    >>> fit = hs.estimate(events, step=0.05, max_lag=2)
    >>> fit.values.shape, round(fit.branching_ratio, 1)
    ((41, 1, 1), 0.5)
    >>> fit.smooth()([0.25, 0.5])[:, 0, 0].round(1)  # The truth is 0.74 and 0.27.
    array([0.7, 0.3])
    """

    __module__ = "hawkspec"

    def __init__(self) -> None:
        raise TypeError("an Estimate comes from estimate, OnlineEstimator.estimate or load")

    @property
    def values(self) -> Floats:
        """The kernel per second, shape (cells, d, d).

        ``[k, i, j]`` is the mean effect of j on i between ``edges[k]`` and ``edges[k + 1]``.
        """
        return self._inner.values

    @property
    def edges(self) -> Floats:
        """The cells' bounds in seconds, shape (cells + 1,).

        On the linear grid the first cell is half as wide as the others.
        """
        return self._inner.edges

    @property
    def lags(self) -> Floats:
        """The cells' centres in seconds, shape (cells,). On the linear grid: 0, step, 2 step..."""
        return self._inner.lags

    @property
    def norms(self) -> Floats:
        """The kernel's integral, shape (d, d): ``[i, j]`` is how many i one j begets."""
        return self._inner.norms

    @property
    def branching_ratio(self) -> float:
        """The number to quote, over the lags from 0 to `max_lag`.

        It is the largest real part of an eigenvalue of `norms`, and negative under net inhibition.
        """
        return self._inner.branching_ratio

    @property
    def rates(self) -> Floats:
        """The observed events per second, shape (d,)."""
        return self._inner.covariance.rates

    @property
    def baseline(self) -> Floats:
        """The exogenous events per second, shape (d,).

        The spectral method gives ``(I - norms) rates``, with the mean rate under symmetry. The
        likelihood gives the mean of the baseline that it fitted.
        """
        return self._inner.baseline

    @property
    def exogenous(self) -> Floats:
        """The share of each component's events that no earlier event explains, shape (d,)."""
        return self._inner.baseline / self._inner.model_rates

    @property
    def counts(self) -> Ints:
        """The events of each component, shape (d,)."""
        return self._inner.covariance.counts

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the d components."""
        return self._inner.names

    @property
    def step(self) -> float:
        """The width of the finest bins in seconds, as given or chosen."""
        return self._inner.grid.step

    @property
    def max_lag(self) -> float:
        """The longest lag in seconds, as given or chosen."""
        return self._inner.grid.kept_lag

    @property
    def grid(self) -> GridKind:
        """The spacing of the cells: ``"linear"`` or ``"log"``."""
        return self._inner.grid.kind

    @property
    def method(self) -> Method:
        """The method that made it: ``"spectral"`` or ``"likelihood"``."""
        return self._inner.method

    @property
    def structure(self) -> Structure:
        """``"symmetric"``, ``"mirror"`` or ``"general"``: the one that was used."""
        return self._inner.solver.structure

    @property
    def tail(self) -> Tail:
        """What the covariance was taken to do beyond the last lag: ``"extend"`` or ``"cut"``."""
        return self._inner.solver.tail

    @property
    def seasonal(self) -> bool:
        """Whether an intraday profile was removed."""
        return self._inner.choices.seasonal

    @property
    def drift(self) -> float | None:
        """The time scale in seconds from which the baseline was free to change, or None."""
        return self._inner.grid.drift or None

    @property
    def smoothed(self) -> bool:
        """Whether it came from `smooth`."""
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
        """What was measured. `estimate` solves it to these norms again."""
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
        """The standard error of `values`, from blocks of time: per second, shape (cells, d, d)."""
        return read_only(standard_error(self._checked_deviations()))

    @cached_property
    def norms_stderr(self) -> Floats:
        """The standard error of `norms`, shape (d, d). NaN if the data is too short."""
        self._checked_deviations()
        return read_only(standard_error(self._inner.norm_influences))

    @cached_property
    def branching_ratio_stderr(self) -> float:
        """The standard error of `branching_ratio`. See `branching_ratio_interval` too."""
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
        """Evaluate the kernel: linear between `lags`, and zero outside the cells.

        Parameters
        ----------
        t : array-like or timedelta
            Lags in seconds.

        Returns
        -------
        ndarray, shape (*t.shape, d, d)
            Per second. A single lag gives shape (1, d, d).
        """
        times = np.atleast_1d(float_array(t, "t"))
        columns = self.values.reshape(len(self.values), -1).T
        curve = np.stack([np.interp(times, self.lags, column) for column in columns], axis=-1)
        curve[(times < 0) | (times > self.edges[-1])] = 0.0
        return curve.reshape(*times.shape, *self.norms.shape)

    def cumulative(self, lags: ArrayLike | Seconds | Sequence[Seconds] | None = None) -> Cumulative:
        """Integrate the kernel up to each lag.

        Parameters
        ----------
        lags : array-like or timedelta, optional
            In seconds. The default is the end of each cell.

        Returns
        -------
        Cumulative
            The norms and the branching ratio at each, with errors.

        Examples
        --------
        >>> events = hs.Hawkes(1.0, hs.Exponential(2, 4)).simulate(1e5, seed=0)
        >>> hs.estimate(events, 0.05, 4).cumulative([0.25, 1]).branching_ratio.round(1)
        array([0.3, 0.5])
        """
        at = self.edges[1:] if lags is None else np.atleast_1d(float_array(lags, "lags"))
        self._checked_deviations()
        return cumulative(self._inner, at)

    def timeline(self, window: int = 1) -> Timeline:
        """Estimate again on each run of consecutive realizations, by the spectral method.

        Parameters
        ----------
        window : int
            The realizations in a run. Runs slide by one.

        Returns
        -------
        Timeline
            A row for each run, in date order.
        """
        return timeline(self._inner, whole_number(window, "window", 1))

    def baseline_path(self) -> BaselinePath:
        """Follow the baseline through time.

        Returns
        -------
        BaselinePath
            ``(I - norms)`` times the rates on stretches of `drift`.
        """
        return baseline_path(self._inner)

    def smooth(self) -> Estimate:
        """Denoise the kernel.

        The amount of smoothing is chosen from the data, entry by entry.

        Returns
        -------
        Estimate
            With the same cells and the same norms. Its `stderr` covers its sampling noise, not the
            bias of smoothing.
        """
        if self.smoothed or not self.covariance.realizations:
            return self
        return wrap(Estimate, self._inner.smooth())

    def fit_power_law(self, lo: Seconds, hi: Seconds, entry: Pair = (0, 0)) -> PowerLawFit:
        """Fit ``alpha * t**beta`` to a range of lags of one entry.

        The kernel is first averaged on log-spaced cells, and negative values count like any other.

        Parameters
        ----------
        lo, hi : float or timedelta
            The range, in seconds.
        entry : (i, j)
            The target and the source, by index or by name.

        Returns
        -------
        PowerLawFit
            The two parameters, with errors.

        Examples
        --------
        >>> events = hs.Hawkes(1.0, hs.PowerLaw(0.05, -1.5, 0.02)).simulate(2e5, seed=0)
        >>> round(hs.estimate(events, 0.01, 50, grid="log").fit_power_law(0.5, 10).beta, 1)
        -1.5
        """
        lo, hi = seconds(lo, "lo"), seconds(hi, "hi")
        pair = component_pair(self.names, entry, "an (i, j) pair")
        return fit_power_law(self._inner, lo, hi, pair, self._checked_deviations)

    def to_model(self, form: parametric.Form = "tabulated", *, terms: int | None = None) -> Hawkes:
        """Make a model with this kernel and the observed rates, or the likelihood's own baseline.

        The factors of any states are kept.

        Parameters
        ----------
        form : {"tabulated", "exponential", "power_law"}
            The cells as they are, or a least-squares fit to them of a sum of exponentials or of one
            `PowerLaw`. A fitted entry that is only noise becomes None. `Hawkes.refine` takes a
            fitted model on to maximum likelihood.
        terms : int, optional
            The number of exponentials in every entry. By default each gets as many as it supports.

        Returns
        -------
        Hawkes
            With marks a `MarkedHawkes`, which keeps each class's kernel.

        Examples
        --------
        >>> events = hs.Hawkes(1.0, hs.Exponential(2, 4)).simulate(1e5, seed=0)
        >>> model = hs.estimate(events, 0.05, 2).to_model("exponential", terms=1)
        >>> round(model.kernel[0][0].beta)
        4
        """
        choice(form, "form", parametric.FORMS)
        if terms is not None and (whole_number(terms, "terms", 1) > 12 or form != "exponential"):
            raise InputError('terms goes with form="exponential", and is at most 12')
        return models.to_model(self._inner, form, terms)

    @overload
    def plot(
        self,
        ax: Axes,
        *,
        scale: GridKind | None = None,
        entry: Pair | None = None,
        power_law: PowerLawFit | None = None,
    ) -> Axes: ...
    @overload
    def plot(
        self,
        ax: None = None,
        *,
        scale: GridKind,
        entry: Pair | None = None,
        power_law: PowerLawFit | None = None,
    ) -> Axes: ...
    @overload
    def plot(
        self,
        ax: Sequence[Axes] | None = None,
        *,
        scale: None = None,
        entry: Pair | None = None,
        power_law: PowerLawFit | None = None,
    ) -> Sequence[Axes]: ...
    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        scale: GridKind | None = None,
        entry: Pair | None = None,
        power_law: PowerLawFit | None = None,
    ) -> Axes | Sequence[Axes]:
        """Plot the kernel with 95% bands.

        Parameters
        ----------
        ax : Axes, or a pair of them, optional
            Where to draw. The default is a new figure.
        scale : {"linear", "log"}, optional
            One panel on these axes. By default a new figure gets both panels; a single `ax` gets
            the grid's own scale.
        entry : (i, j), optional
            Only this entry. By default all distinct ones, or eight large ones.
        power_law : PowerLawFit, optional
            Drawn on the log-log panel.

        Returns
        -------
        Axes, or a pair of them
            Those that were drawn on.
        """
        from hawkspec.output.report.plots import plot_kernel

        return plot_kernel(self._inner, ax, scale, entry, power_law)

    def plot_norms(self, ax: Axes | None = None) -> Axes:
        """Plot `norms` as a heat map, with those that differ from zero marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        from hawkspec.output.report.matrices import plot_fitted_norms

        return plot_fitted_norms(self._inner, ax)

    def plot_kernels(self) -> Figure:
        """Plot each kernel in a small panel; beyond ten components, the strongest.

        Returns
        -------
        matplotlib.figure.Figure
            A new one.
        """
        from hawkspec.output.report.canvas import shown_figure
        from hawkspec.output.report.matrices import kernel_panels

        kernel_panels(self._inner, figure := shown_figure())
        return figure

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page with a data summary, plots, checks and warnings.

        Parameters
        ----------
        path : str or path
            The file to write. It appears whole or not at all.
        """
        from hawkspec.output.report.page import write_report

        write_report(self, path)

    def to_frame(self) -> pandas.DataFrame:
        """Tabulate the kernel. It needs the extra ``pandas``.

        Returns
        -------
        pandas.DataFrame
            A row for each cell and entry: ``target``, ``source``, ``lag``, ``lag_from`` and
            ``lag_to`` in seconds, and ``value`` and ``stderr`` per second. With marks, the last two
            follow for each class.
        """
        from hawkspec.output.export import to_frame

        return to_frame(self)

    def to_csv(self, path: PathLike) -> None:
        """Write the table of `to_frame` as CSV, without pandas.

        A name that a spreadsheet would run as a formula gets a leading apostrophe.

        Parameters
        ----------
        path : str or path
            The file to write. It appears whole or not at all.
        """
        from hawkspec.output.export import to_csv

        to_csv(self, path)

    def save(self, path: PathLike) -> None:
        """Write a file for `hawkspec.load`.

        Parameters
        ----------
        path : str or path
            The file to write. It appears whole or not at all.
        """
        from hawkspec.output.saved import save

        save(self._inner, path)

    def _state(self) -> State:
        return to_state(self._inner)

    def _restore(self, state: State) -> None:
        self._inner = from_state(state)

    def _restore_unversioned(self, attributes: State) -> None:
        same = ("edges", "values", "smoothed", "notes")
        self._inner = Fit(
            covariance := unwrap(attributes["covariance"]),
            attributes["_solver"],
            choices=Choices(covariance.grid, attributes["seasonal"]),
            unsigned=True,
            known_warnings=attributes["warnings"],
            known_influences=attributes.get("_deviations"),
            **{name: attributes[name] for name in same},
        )

    def __str__(self) -> str:
        return summary.describe(self._inner, [("warning", text) for text in self.warnings])

    def _repr_html_(self) -> str:
        from hawkspec.output.report.notebook import as_html

        return as_html(self)

    def __repr__(self) -> str:
        warned = f"; {len(self.warnings)} warning(s)" if self.warnings else ""
        return (
            f"Estimate(d={len(self.names)}; {self._inner.grid}; branching ratio "
            f"{self.branching_ratio:.3f}{warned})"
        )
