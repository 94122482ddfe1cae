"""What an event's mark does to its offspring."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.door import output
from hawkspec._support.results import Drawn
from hawkspec._support.types import Floats, Ints
from hawkspec.estimation.classwise import Classwise
from hawkspec.estimation.inference.symmetry import largest_pvalue
from hawkspec.events.classes import class_labels
from hawkspec.parts.inference import standard_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hawkspec.estimation.result import Estimate

_FEWEST_TESTED = 30  # Events in a class.
_LEVEL = 0.01  # Below this p-value the printout says that marks matter. A convention.


@dataclass(frozen=True, eq=False, repr=False)
class Marks(Drawn):
    """A kernel for each class m of marks, from `Estimate.marks`. An empty class has NaN.

    Attributes
    ----------
    names : tuple of str
        The components.
    edges : ndarray, shape (classes - 1,)
        Between the classes. A mark on an edge is in the class below it.
    counts : ndarray, shape (classes, d)
        The events in each class.
    norms, norms_stderr : ndarray, shape (classes, d, d)
        ``[m, i, j]`` is the mean number of i caused by one j of class m.
    offspring, offspring_stderr : ndarray, shape (classes, d)
        The same, summed over i.
    values, stderr : ndarray, shape (classes, cells, d, d)
        Each class's kernel per second, on the estimate's cells.
    pvalue : float
        Of the hypothesis that marks do not matter: that all classes have the same norms, in all and
        at short lags. NaN if the data is too short.
    """

    __module__ = "hawkspec"
    names: tuple[str, ...]
    edges: Floats
    counts: Ints
    norms: Floats
    norms_stderr: Floats
    offspring: Floats
    offspring_stderr: Floats
    values: Floats
    stderr: Floats
    pvalue: float

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each class's offspring with 95% intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        return output("report.class_plots").plot_offspring(self, ax)

    def __repr__(self) -> str:
        return "\n  ".join(["Offspring by class of marks", *in_lines(self)])


def verdict(marks: Marks) -> str:
    if np.isnan(marks.pvalue):
        return "there is too little to test whether marks matter"
    found = "marks matter" if marks.pvalue < _LEVEL else "no effect of marks shows"
    return f"{found} (p = {marks.pvalue:.2g})"


def in_lines(marks: Marks) -> list[str]:
    labels, lines = class_labels(tuple(marks.edges.tolist())), [verdict(marks)]
    for j, m in np.argwhere(marks.counts.T):
        who = f"{marks.names[j]}, " if len(marks.names) > 1 else ""
        lines.append(
            f"{marks.offspring[m, j]:.3f} +- {marks.offspring_stderr[m, j]:.3f} offspring for "
            f"{who}marks {labels[m]} ({marks.counts[m, j]:,} events)"
        )
    return lines


def _pvalue(fit: Estimate, classwise: Classwise) -> float:
    """The largest departure of a class's norm from the mean, within two lags."""
    widths = np.diff(fit.edges)
    running = np.abs((fit.values.sum(axis=(1, 2)) * widths).cumsum())
    early = np.arange(len(widths)) <= (running >= running.max() / 2).argmax()
    windows, counts = np.array([widths, widths * early]), classwise.counts

    def departures(values: Floats) -> Floats:
        norms = np.einsum("wk,...kis->...wis", windows, values)
        tested = (counts >= _FEWEST_TESTED) & (counts < counts.sum(axis=1, keepdims=True))
        return (classwise.unfolded(norms) - classwise.mean(norms)[..., None])[..., tested]

    if not np.isfinite(effects := departures(classwise.influences)).all():
        return np.nan
    blocks = min(len(fit.covariance._blocks.durations), len(effects))
    return largest_pvalue(departures(classwise.values), np.square(standard_error(effects)), blocks)


def marks_of_fit(fit: Estimate) -> Marks | None:
    if not (classwise := fit._classwise):
        return None

    def by_class(values: Floats) -> Floats:
        known = np.where(classwise.shares > 0, classwise.unfolded(values), np.nan)
        return read_only(np.ascontiguousarray(np.moveaxis(known, -1, 0)))

    norms, effects = (
        np.tensordot(np.diff(fit.edges), x, (0, -3))
        for x in (classwise.values, classwise.influences)
    )
    return Marks(
        names=fit.names,
        edges=read_only(np.array(fit.covariance._class_edges)),
        counts=read_only(classwise.covariance.counts.reshape(len(fit.names), -1).T),
        norms=by_class(norms),
        norms_stderr=by_class(standard_error(effects)),
        offspring=by_class(norms.sum(axis=0)),
        offspring_stderr=by_class(standard_error(effects.sum(axis=1))),
        values=by_class(classwise.values),
        stderr=by_class(standard_error(classwise.influences)),
        pvalue=_pvalue(fit, classwise),
    )
