"""Estimates through time, and those for runs of realizations from a stored covariance."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from hawkspec._support.door import output
from hawkspec._support.errors import InputError
from hawkspec._support.results import Tabular
from hawkspec._support.types import Array, Floats, Ints
from hawkspec.estimation.inference import jackknife
from hawkspec.estimation.inference.known_noise import hawkes_variance
from hawkspec.estimation.inference.short import without_shortfall
from hawkspec.moments.covariance import Choices
from hawkspec.moments.records import Record
from hawkspec.parts.inference import ratios_of

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

    from hawkspec.estimation.result import Estimate

FEWEST_EVENTS = 50  # Of each component. With so few, a ratio of 0.5 has an error of 0.13.
_MOST_PRINTED = 60  # Windows: about a screen.
_ENOUGH_BLOCKS = 16  # For a run's errors to stand alone: they are then good to a fifth.
_FEWEST_FREEDOMS = 8  # Degrees of freedom, for a pooled error to be good to a quarter.
_AMPLE_FREEDOMS = 128  # They fix an error to a 16th, so more are not worth their solves.
_OUTLIER = 9.0  # Variances: three sigmas.
_KEPT_VARIANCE = 0.973  # A standard Gaussian's variance within three sigmas.


@dataclass(frozen=True, eq=False, repr=False)
class Timeline(Tabular):
    """Estimates through time: on windows from `rolling`, or on runs from `Estimate.timeline`.

    The labels and arrays have a row for each. One that is too thin to solve has NaN.

    Attributes
    ----------
    names : tuple of str
        The components.
    labels : tuple of str
        The date or file of its realization; for a run, its first and last.
    realization : ndarray, shape (n,)
        The index of its realization; for a run, of its first.
    ends : ndarray, shape (n,)
        Its end, in seconds observed since the start of that realization.
    times : ndarray, shape (n,)
        A window's end on the data's own clock: datetime64 if that has dates, and else seconds.
        Empty for runs.
    utc : bool
        Whether `times` are in UTC, as they are for data with a zone or with epochs.
    window : float or None
        The windows' length in seconds. None for runs.
    rates : ndarray, shape (n, d)
        Events per second.
    norms : ndarray, shape (n, d, d)
        The integral of each entry of the kernel.
    branching_ratio, branching_ratio_stderr : ndarray, shape (n,)
        The branching ratio of those norms, and its standard error.
    """

    __module__ = "hawkspec"
    names: tuple[str, ...]
    labels: tuple[str, ...]
    rates: Floats
    norms: Floats
    branching_ratio: Floats
    branching_ratio_stderr: Floats
    realization: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    ends: Floats = field(default_factory=lambda: np.empty(0))
    times: Array = field(default_factory=lambda: np.empty(0))
    window: float | None = None
    utc: bool = False

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the branching ratio with 95% intervals.

        Windows of several realizations are drawn over one another, with their median.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        trends = output("report.trends")
        return trends.plot_windows(self, ax) if self.window else trends.plot_timeline(self, ax)

    def to_frame(self) -> pandas.DataFrame:
        """Tabulate the estimates. It needs the extra ``pandas``.

        Returns
        -------
        pandas.DataFrame
            A row for each window or run: ``label``; for windows ``realization``, ``end`` and
            ``time``; then ``branching_ratio``, ``branching_ratio_stderr``, ``rate`` and ``norm``.
            Several components have ``rate NAME`` and ``norm of SOURCE on TARGET``.
        """
        return output("export").to_frame(self)

    def _times_as_text(self, rows: Ints | slice = slice(None)) -> list[Any]:
        """Dates in ISO form. Seconds stay numbers."""
        if (times := self.times[rows]).dtype.kind != "M":
            return times.tolist()
        unit: Any = next(
            (u for u in ("s", "ms") if (times == times.astype(f"M8[{u}]")).all()), None
        )
        return np.datetime_as_string(times, unit, "UTC" if self.utc else "naive").tolist()

    def _row_labels(self, rows: Ints) -> list[str]:
        if not self.window:
            return [self.labels[n] for n in rows]
        if self.times.dtype.kind == "M":
            return self._times_as_text(rows)
        return [f"{self.labels[n]} at {self.ends[n]:.10g} s" for n in rows]

    def __repr__(self) -> str:
        title, size = "Spectral branching ratio and rate through time", len(self.labels)
        rows = np.arange(size)
        if self.window:
            title += f", on the {self.window:g} s up to each"
            if size > _MOST_PRINTED:
                rows = rows[:: -(-size // _MOST_PRINTED)]
                title += f" ({len(rows)} of {size:,} windows)"
        width = max(map(len, labels := self._row_labels(rows)))
        lines = (
            f"  {label:{width}}  {self.branching_ratio[n]:.3f} +- "
            f"{self.branching_ratio_stderr[n]:.3f}  {self.rates[n].sum():.4g} per s"
            for n, label in zip(rows, labels, strict=True)
        )
        return "\n".join([title, *lines])


def labelled_in_order(records: tuple[Record, ...]) -> list[tuple[str, Record]]:
    """By date, if they all have one."""
    labelled = [(r.provenance.label or str(n), r) for n, r in enumerate(records, 1)]
    dated = all(record.dated for record in records)
    return sorted(labelled, key=lambda item: item[1].start) if dated else labelled


def _model_variance(run: Estimate | None) -> float:
    return hawkes_variance(run.branching_ratio, run.covariance) if run else np.nan


def _own_variance(run: Estimate) -> float:
    effects = jackknife.influences(run.covariance, run._solver, fewest=2)
    return run._ratio_stderr_from(effects * run._support) ** 2


def _scale(days: list[Estimate]) -> float:
    """The variance seen over `_model_variance`: within days if they keep blocks, else between."""
    total = freedom = 0.0
    for day in days:
        blocks = len(day.covariance._blocks.durations)
        if blocks > 1 and freedom < _AMPLE_FREEDOMS and np.isfinite(seen := _own_variance(day)):
            total += (blocks - 1) * seen / _model_variance(day)
            freedom += blocks - 1
    if freedom < max(_FEWEST_FREEDOMS, len(days) / 2) and freedom < _AMPLE_FREEDOMS:
        if len(days) <= _FEWEST_FREEDOMS:
            return np.nan
        ratios, variances = np.array([(d.branching_ratio, _model_variance(d)) for d in days]).T
        squares = np.diff(ratios) ** 2 / (variances[1:] + variances[:-1])
        scale = np.median(squares) / 0.455  # The median of a squared Gaussian.
        for _ in range(3):  # A change of regime is no noise.
            scale = squares[squares <= _OUTLIER * scale].mean() / _KEPT_VARIANCE
        total, freedom = scale * 2 * len(squares) / 3, 2 * len(squares) / 3
    return total / (freedom - 2)  # The variance of Student's t.


def timeline(fit: Estimate, window: int) -> Timeline:
    if not (records := fit._factored._records):
        raise InputError("a model's exact covariance has no timeline")
    if window > len(records):
        raise InputError(
            f"window ({window}) is more than the {len(records)} realization(s); lower it, or give "
            "one Events a day, or read with hours="
        )
    labels, days = zip(*labelled_in_order(records), strict=True)
    spans = [slice(first, first + window) for first in range(len(days) - window + 1)]

    as_solved = Choices(fit._grid, tuned=fit._choices.tuned)

    def solved(in_run: list[Record]) -> Estimate | None:
        if not (run := fit._of_records(fit._grid, fit.names, in_run, fit._solver)):
            return None
        values = run.values
        if "drift" in fit._chosen and not fit._grid.drift:
            is_uncentred = fit._choices.uncentred
            values = without_shortfall(values, run.edges, run.covariance, run._solver, is_uncentred)
        return run._replace(values=values * fit._support, _choices=as_solved)

    runs = [solved(list(days[span])) for span in spans]
    blocks = [len(run.covariance._blocks.durations) if run else 0 for run in runs]
    if min(blocks) >= _ENOUGH_BLOCKS and sum(blocks) <= 4 * _AMPLE_FREEDOMS:
        variances = np.array([_own_variance(run) for run in runs if run])
    else:
        alone = runs if window == 1 else [solved([day]) for day in days]
        variances = _scale([day for day in alone if day]) * np.array([*map(_model_variance, runs)])
    unknown = np.full_like(fit.norms, np.nan)
    norms = np.array([run.norms if run else unknown for run in runs])
    counts = np.array([day.moments.counts for day in days])
    lengths = np.array([day.moments.duration for day in days])
    ends = np.array([lengths[span].sum() for span in spans])
    rates = np.array(
        [counts[s].sum(axis=0) / (end or np.nan) for s, end in zip(spans, ends, strict=True)]
    )
    named = (" to ".join(dict.fromkeys((labels[s][0], labels[s][-1]))) for s in spans)
    errors, firsts = np.sqrt(variances), np.arange(len(spans))
    return Timeline(fit.names, tuple(named), rates, norms, ratios_of(norms), errors, firsts, ends)
