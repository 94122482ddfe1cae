"""The baseline through time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.door import output
from hawkspec._support.errors import InputError
from hawkspec._support.results import Drawn
from hawkspec._support.types import Floats, Ints
from hawkspec.estimation.timeline import labelled_in_order
from hawkspec.moments.records import Moments

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hawkspec.estimation.result import Estimate

_PARTS_IN_ALL = 128  # Stretches without a drift: enough for a plot, and few enough to be smooth.
_FEWEST_PARTS = 32  # Of each realization, so that its daily shape shows.


@dataclass(frozen=True, eq=False, repr=False)
class BaselinePath(Drawn):
    """The baseline on stretches of time, from `Estimate.baseline_path`.

    Attributes
    ----------
    names : tuple of str
        The components.
    labels : tuple of str
        The date or file of each realization.
    realization : ndarray, shape (n,)
        Each stretch's index in `labels`.
    starts, ends : ndarray, shape (n,)
        Its bounds, in seconds since the start of that realization.
    rates : ndarray, shape (n, d)
        The events per second.
    values : ndarray, shape (n, d)
        The part of `rates` that the kernel does not explain. It is noisy, and can dip below zero.
    """

    __module__ = "hawkspec"
    names: tuple[str, ...]
    labels: tuple[str, ...]
    realization: Ints
    starts: Floats
    ends: Floats
    rates: Floats
    values: Floats

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the total rate and baseline, with the realizations end to end.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        return output("report.trends").plot_baseline(self, ax)

    def __repr__(self) -> str:
        low, high = np.quantile(self.values.sum(axis=1), [0.05, 0.95])
        return (
            f"BaselinePath({len(self.starts):,} stretches; 90% from {low:.3g} to {high:.3g} per s)"
        )


def _stretches(day: Moments, length: float) -> tuple[Floats, Floats]:
    """Edges about `length` apart, or as close as the counts were kept, and the counts between."""
    edges, counts = day.cell_edges(len(day.profile), day.cell), day.profile
    if len(day.events) > len(counts):  # A rolling window keeps only its blocks.
        edges, counts = day.edges, day.events
    starts = np.arange(0, len(counts), max(round(length / edges[1]), 1))
    if len(starts) > 1 and day.duration - edges[starts[-1]] < edges[starts[1]] / 2:
        starts = starts[:-1]  # A stub joins its neighbour.
    return np.append(edges[starts], day.duration), np.add.reduceat(counts, starts).astype(float)


def baseline_path(fit: Estimate) -> BaselinePath:
    days = [
        (n, r.moments) for n, r in labelled_in_order(fit.covariance._records) if r.moments.duration
    ]
    if not days:
        raise InputError("a model's exact covariance has no baseline through time")
    drift = fit._grid.drift
    count = max(_PARTS_IN_ALL // len(days), _FEWEST_PARTS)
    parts = [_stretches(day, drift or day.duration / count) for _, day in days]
    starts, ends = (np.concatenate([e[part] for e, _ in parts]) for part in np.s_[:-1, 1:])
    rates = np.concatenate([counts for _, counts in parts]) / (ends - starts)[:, None]
    index = np.repeat(np.arange(len(parts)), [len(counts) for _, counts in parts])
    arrays = index, starts, ends, rates, rates - rates @ fit.norms.T
    return BaselinePath(fit.names, tuple(label for label, _ in days), *map(read_only, arrays))
