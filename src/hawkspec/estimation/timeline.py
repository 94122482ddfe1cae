"""An estimate for each run of consecutive realizations, from the stored covariance."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.results import Result
from hawkspec._support.types import Floats
from hawkspec.estimation.cumulative import spectral_radii
from hawkspec.estimation.fit import Fit
from hawkspec.estimation.inference import jackknife
from hawkspec.estimation.inference.small_samples import hawkes_variance
from hawkspec.estimation.solvers.dispatch import solve
from hawkspec.moments.measured import from_records, require_events
from hawkspec.moments.record import Record

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_FEWEST_EVENTS = 50
_ENOUGH_BLOCKS = 16  # For a run's errors to stand alone.
_FEWEST_FREEDOMS, _AMPLE_FREEDOMS = 8, 128
_OUTLIER, _KEPT_VARIANCE = 9.0, 0.973  # Three sigmas, and a Gaussian's variance within them.


@dataclass(frozen=True, eq=False, repr=False)
class Timeline(Result):
    """Estimates through time, from `Estimate.timeline`. A run too thin to solve has NaN.

    Attributes
    ----------
    labels : tuple of str
        Each run's date or file, or its first and last.
    rates : ndarray
        ``[n, i]``.
    norms : ndarray
        ``[n, i, j]``.
    branching_ratio, branching_ratio_stderr : ndarray
    """

    __module__ = "hawkspec"
    names: tuple[str, ...]
    labels: tuple[str, ...]
    rates: Floats
    norms: Floats
    branching_ratio: Floats
    branching_ratio_stderr: Floats

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the branching ratio with 95% intervals, and return the axes."""
        from hawkspec.report.trends import plot_timeline

        return plot_timeline(self, ax)

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas table with one row a run."""
        from hawkspec.storage.export import timeline_frame

        return timeline_frame(self)

    def _repr_html_(self) -> str:
        from hawkspec.report.notebook import as_html

        return as_html(self)

    def __repr__(self) -> str:
        width = max(map(len, self.labels))
        rows = zip(
            self.labels, self.branching_ratio, self.branching_ratio_stderr, self.rates, strict=True
        )
        lines = (
            f"  {label:{width}}  {ratio:.3f} +- {error:.3f}  {rates.sum():.4g} per s"
            for label, ratio, error, rates in rows
        )
        return "\n".join(["Spectral branching ratio and rate through time", *lines])


def labelled_in_order(records: tuple[Record, ...]) -> list[tuple[str, Record]]:
    """By date, if they all have one."""
    labelled = [(r.provenance.label or str(n), r) for n, r in enumerate(records, 1)]
    dated = all(record.dated for record in records)
    return sorted(labelled, key=lambda item: item[1].start) if dated else labelled


def _fit_of(fit: Fit, records: list[Record]) -> Fit | None:
    try:
        require_events(covariance := from_records(fit.covariance.grid, fit.names, records))
        if covariance.counts.sum() < _FEWEST_EVENTS:
            return None
        solver, values = solve(covariance, fit.solver.structure, fit.solver.tail)
    except InputError:
        return None
    return Fit(covariance, solver, fit.edges, values)


def _model_variance(run: Fit | None) -> float:
    return hawkes_variance(run.branching_ratio, run.covariance) if run else np.nan


def _own_variance(run: Fit) -> float:
    return run.ratio_stderr(jackknife.deviations(run.covariance, run.solver, fewest=2)) ** 2


def _scale(days: list[Fit]) -> float:
    """The variance seen over `_model_variance`: within days if they keep blocks, else between."""
    total = freedom = 0.0
    for day in days:
        blocks = len(day.covariance.blocks.durations)
        if blocks > 1 and freedom < _AMPLE_FREEDOMS and np.isfinite(seen := _own_variance(day)):
            total += (blocks - 1) * seen / _model_variance(day)
            freedom += blocks - 1
    if freedom < max(_FEWEST_FREEDOMS, len(days) / 2) and freedom < _AMPLE_FREEDOMS:
        if len(days) <= _FEWEST_FREEDOMS:
            return np.nan
        ratios, variances = np.array([(d.branching_ratio, _model_variance(d)) for d in days]).T
        squares = np.diff(ratios) ** 2 / (variances[1:] + variances[:-1])
        scale = np.median(squares) / 0.455
        for _ in range(3):  # A change of regime is no noise.
            scale = squares[squares <= _OUTLIER * scale].mean() / _KEPT_VARIANCE
        total, freedom = scale * 2 * len(squares) / 3, 2 * len(squares) / 3
    return total / (freedom - 2)  # The variance of Student's t.


def timeline(fit: Fit, window: int) -> Timeline:
    if not (records := fit.factored.records):
        raise InputError("a model's exact covariance has no timeline")
    if window > len(records):
        raise InputError(
            f"window ({window}) is more than the {len(records)} realization(s); lower it, or give "
            "one Events a day, or read with hours="
        )
    labels, days = zip(*labelled_in_order(records), strict=True)
    spans = [slice(first, first + window) for first in range(len(days) - window + 1)]
    runs = [_fit_of(fit, list(days[span])) for span in spans]
    blocks = [len(run.covariance.blocks.durations) if run else 0 for run in runs]
    if min(blocks) >= _ENOUGH_BLOCKS and sum(blocks) <= 4 * _AMPLE_FREEDOMS:
        variances = np.array([_own_variance(run) for run in runs if run])
    else:
        alone = runs if window == 1 else [_fit_of(fit, [day]) for day in days]
        variances = _scale([day for day in alone if day]) * np.array([*map(_model_variance, runs)])
    unknown = np.full_like(fit.norms, np.nan)
    norms = np.array([run.norms if run else unknown for run in runs])
    counts = np.array([day.moments.counts for day in days])
    lengths = np.array([day.moments.duration for day in days])
    rates = np.array([counts[span].sum(axis=0) / (lengths[span].sum() or np.nan) for span in spans])
    named = (" to ".join(dict.fromkeys((labels[s][0], labels[s][-1]))) for s in spans)
    arrays = rates, norms, spectral_radii(norms), np.sqrt(variances)
    return Timeline(fit.names, tuple(named), *map(read_only, arrays))
