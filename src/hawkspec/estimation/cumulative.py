"""The norm up to each lag."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.door import output
from hawkspec._support.errors import InputError
from hawkspec._support.results import Drawn
from hawkspec._support.types import Floats
from hawkspec.parts.inference import (
    ratio_stderr,
    ratios_of,
    standard_error,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hawkspec.estimation.result import Estimate

_MOST_DECADES = 8  # Rows of the table by decade: microseconds to minutes.


@dataclass(frozen=True, eq=False, repr=False)
class Cumulative(Drawn):
    """The kernel's integral up to each of some lags, from `Estimate.cumulative`.

    Attributes
    ----------
    names : tuple of str
        The components.
    lags : ndarray, shape (n,)
        In seconds.
    norms, norms_stderr : ndarray, shape (n, d, d)
        The integral of each entry up to each lag, and its standard error.
    branching_ratio, branching_ratio_stderr : ndarray, shape (n,)
        The branching ratio of those norms, and its standard error.
    """

    __module__ = "hawkspec"
    names: tuple[str, ...]
    lags: Floats
    norms: Floats
    norms_stderr: Floats
    branching_ratio: Floats
    branching_ratio_stderr: Floats

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the branching ratio against the lag, with 95% bands.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        return output("report.trends").plot_cumulative(self, ax)

    def __repr__(self) -> str:
        shown = np.unique(np.geomspace(1, len(self.lags), 10).round().astype(int)) - 1
        rows = (
            f"  {self.lags[n]:10.4g} s  {self.branching_ratio[n]:.3f} +- "
            f"{self.branching_ratio_stderr[n]:.3f}"
            for n in (range(len(self.lags)) if len(self.lags) <= 20 else shown)
        )
        return "\n".join(["Branching ratio up to each lag", *rows])


def _up_to(edges: Floats, values: Floats, lags: Floats) -> Floats:
    """``[..., n, i, j]`` from ``[..., cell, i, j]``."""
    cells = (edges.searchsorted(lags) - 1).clip(0, len(edges) - 2)
    running = np.cumsum(values * np.diff(edges)[:, None, None], axis=-3)
    beyond = (edges[cells + 1] - lags)[:, None, None]
    return running[..., cells, :, :] - beyond * values[..., cells, :, :]


def ratios_up_to(fit: Estimate, lags: Floats) -> Floats:
    return ratios_of(_up_to(fit.edges, fit.values, lags), fit._ratio_size)


def cumulative(fit: Estimate, lags: Floats) -> Cumulative:
    if lags.ndim != 1 or not len(lags) or not (lags >= 0).all():
        raise InputError("lags must be one or more lengths of time, from 0 on")
    if lags.max() > fit.edges[-1] * (1 + 1e-9):
        raise InputError(
            f"the lag {lags.max():g} s is beyond the last one ({fit._grid.kept_lag:g} s); "
            "estimate with a longer max_lag"
        )
    norms, effects = _up_to(fit.edges, fit.values, lags), _up_to(fit.edges, fit._influences, lags)
    arrays = (
        lags,
        norms,
        standard_error(effects),
        ratios_of(norms, fit._ratio_size),
        ratio_stderr(norms, effects, fit._ratio_size),
    )
    return Cumulative(fit.names, *map(read_only, arrays))


def decade_lags(fit: Estimate) -> Floats:
    """Powers of ten, and the last lag."""
    last = fit._grid.kept_lag
    exponents = np.arange(np.ceil(np.log10(2 * fit._grid.step) - 1e-9), np.log10(last / 1.5))
    return np.append(10.0 ** exponents[-_MOST_DECADES:], last)


def by_decade(fit: Estimate) -> Cumulative:
    return cumulative(fit, decade_lags(fit))
