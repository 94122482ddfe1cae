"""Plots of estimates, covariances and residuals. Each takes matplotlib axes and returns them."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hawkspec._support.checks import choice
from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats, Ints, Pair
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.shapes.log_cells import log_groups
from hawkspec.estimation.shapes.power_law import PowerLawFit
from hawkspec.events.timestamps import component_pair
from hawkspec.model.goodness_of_fit import GoodnessOfFit
from hawkspec.model.hawkes import Hawkes
from hawkspec.moments.covariance import Covariance, Model
from hawkspec.moments.grids import GRIDS, GridKind
from hawkspec.moments.prices import Increments, increments
from hawkspec.networks.discovery import Z95
from hawkspec.networks.network_result import by_size
from hawkspec.output.report.canvas import (
    BLUE,
    COLOURS,
    REFERENCE,
    banded,
    finish,
    literal,
    shown_axes,
)
from hawkspec.output.report.fonts import legible
from hawkspec.parts.inference import standard_error

PER_DECADE = 6  # Points on a log axis. A choice: more would show more detail, and more noise.
_MOST_MODEL_VALUES = 2000  # Of a model's exact covariance. A choice that bounds a plot's time.
_DEAD_TICKS = 10  # Of the clock. A choice: a kernel that rises for longer is shown as it is.
_RATES_SHOWN = 32  # Points for each pair. A choice: more would each be noisier.

_Curve = tuple[int, int, str, str]  # i, j, label, colour


def _curves(names: tuple[str, ...], entries: Sequence[Sequence[int]]) -> list[_Curve]:
    names = legible(names)
    return [
        (i, j, literal(f"{names[j]} \N{RIGHTWARDS ARROW} {names[i]}"), colour)
        for (i, j), colour in zip(entries, COLOURS, strict=False)
    ]


def _largest(entries: Ints) -> list[list[int]]:
    """The first of `by_size`: as many as there are colours, at most half on the diagonal."""
    crowding = np.flatnonzero(entries[:, 0] == entries[:, 1])[len(COLOURS) // 2 :]
    return sorted(np.delete(entries, crowding, 0)[: len(COLOURS)].tolist())


def _kernel_curves(fit: Estimate, entry: Pair | None = None) -> list[_Curve]:
    chosen = None if entry is None else component_pair(fit.names, entry, "an (i, j) pair")
    if len(fit.names) == 1:
        return [(0, 0, "estimate", BLUE)]
    if chosen:
        return _curves(fit.names, [chosen])
    if fit._solver.structure == "symmetric":
        return [(0, 0, "self", BLUE), (0, 1, "cross", COLOURS[1])]
    entries = by_size(fit.norms)
    if partners := fit._solver.partners:  # Of two rows that mirror each other, one is enough.
        entries = entries[entries[:, 0] <= np.take(partners, entries[:, 0])]
    return _curves(fit.names, _largest(entries))


def _dead_cells(fit: Estimate) -> int:
    """The first cells, in which merged ties or a feed's dead time hold the kernel down."""
    cells = fit.edges.searchsorted(_DEAD_TICKS * fit.covariance.clock)
    early = fit.values[:cells].trace(axis1=1, axis2=2)
    is_held_down = cells and early[0] < early.max() / 2 > 0 and fit.norms.trace() > 0
    return int(early.argmax()) if is_held_down else 0


def _kernel_linear(fit: Estimate, ax: Axes, curves: list[_Curve]) -> None:
    errors, dead = standard_error(fit._influences), _dead_cells(fit)
    for i, j, label, colour in curves:
        banded(ax, fit.lags[dead:], fit.values[dead:, i, j], errors[dead:, i, j], label, colour)
    ax.axhline(0, color="black", linewidth=0.5)
    # A slow tail would squeeze all that can be seen into the first pixels.
    groups = log_groups(fit.edges, PER_DECADE, dead)
    heights = np.abs(groups.means(fit.values)).max(axis=(1, 2))
    last = groups.edges[1:][heights >= 0.02 * heights.max()][-1]
    ax.set_xlim(0, min(max(2 * last, 20 * fit.step), fit.edges[-1]))
    left_out = f"; a dead time of {fit.edges[dead]:.2g} s is left out" if dead else ""
    finish(ax, f"lag (s){left_out}", "kernel (1/s)")


def _dots(ax: Axes, x: Floats, y: Floats, colour: str, style: str = "o", **more: Any) -> None:
    ax.plot(x, y, style, color=colour, markersize=3.5, **more)


def _signed_points(ax: Axes, x: Floats, y: Floats, label: str, colour: str) -> None:
    """On a log axis: negative values are drawn hollow, at their magnitude."""
    _dots(ax, x, np.where(y > 0, y, np.nan), colour, "o-", label=label, linewidth=1)
    _dots(ax, x[y < 0], -y[y < 0], colour, markerfacecolor="white")


def _finish_log_log(ax: Axes, values: Floats, ylabel: str) -> Axes:
    if (sizes := np.abs(values[values != 0])).size:
        ax.set_ylim(max(sizes.min(), np.quantile(sizes, 0.1) / 30) / 3, sizes.max() * 2)
    if (values < 0).any():
        ylabel += "; hollow: negative"
    return finish(ax, "lag (s)", ylabel, "log", "log")


def _kernel_log(fit: Estimate, ax: Axes, curves: list[_Curve], law: PowerLawFit | None) -> None:
    groups, shown = log_groups(fit.edges, PER_DECADE), []
    lags = np.sqrt(groups.edges[1:] * np.maximum(groups.edges[:-1], groups.edges[1] / 4))
    for i, j, label, colour in curves:
        shown.append(means := groups.means(fit.values[:, i, j]))
        margin = Z95 * standard_error(groups.means(fit._influences[:, :, i, j].T).T)
        # On a log axis, a band that reaches zero has no end.
        margin = np.where(means > 1.1 * margin, margin, np.nan)
        ax.fill_between(lags, means - margin, means + margin, color=colour, alpha=0.15, linewidth=0)
        _signed_points(ax, lags, means, label, colour)
    if law:
        ends = np.array([law.lo, law.hi])
        label = f"${law.alpha:.3g}\\,t^{{{law.beta:.2f}}}$"
        ax.plot(ends, np.abs(law(ends)), label=label, **REFERENCE)
    _finish_log_log(ax, np.array(shown), "kernel (1/s)")


def plot_kernel(
    fit: Estimate,
    ax: Axes | Sequence[Axes] | None,
    scale: GridKind | None,
    entry: Pair | None,
    power_law: PowerLawFit | None,
) -> Axes | Sequence[Axes]:
    curves = _kernel_curves(fit, entry)
    if scale is not None:
        choice(scale, "scale", GRIDS)
    if ax is None:
        ax = shown_axes(1 if scale else 2)
    if isinstance(ax, Axes):
        panels = {scale or fit.grid: ax}
    elif isinstance(ax, Sequence | np.ndarray) and len(ax) == 2:
        panels = dict(zip(GRIDS, ax, strict=True))
    else:
        raise InputError(f"ax must be one matplotlib Axes or a pair of them, not {ax!r:.60}")
    for kind, panel in panels.items():
        if kind == "linear":
            _kernel_linear(fit, panel, curves)
        else:
            _kernel_log(fit, panel, curves, power_law)
        if len(curves) == len(COLOURS) < fit.norms.size:
            panel.set_title(f"{len(curves)} of {fit.norms.size:,} kernels", fontsize="small")
    return ax


def plot_cumulative_norm(fit: Estimate, ax: Axes) -> Axes:
    widths = np.diff(fit.edges)
    for i, j, label, colour in _kernel_curves(fit):
        error = standard_error((fit._influences[:, :, i, j] * widths).cumsum(axis=1))
        banded(ax, fit.edges[1:], (fit.values[:, i, j] * widths).cumsum(), error, label, colour)
    return finish(ax, "lag (s)", "norm up to the lag", "log")


def plot_covariance(covariance: Covariance, ax: Axes | None) -> Axes:
    ax, names = ax or shown_axes(), covariance.names
    groups = log_groups(covariance._grid.edges, PER_DECADE, 1)
    density = groups.means(covariance.values) / covariance.step
    lags = np.sqrt(groups.edges[1:] * groups.edges[:-1])
    for i, j, label, colour in _curves(names, _largest(by_size(np.abs(density).sum(axis=0)))):
        _signed_points(ax, lags, density[:, i, j], label if len(names) > 1 else "", colour)
    return _finish_log_log(ax, density, "covariance (1/s\N{SUPERSCRIPT TWO})")


def plot_daily_rates(fit: Estimate, ax: Axes) -> Axes:
    """Rates against those that should equal them. Few realizations are cut into parts."""
    names, rates = legible(fit.names), fit.covariance.rates[None]
    if days := [record.moments for record in fit.covariance._records if record.moments.duration]:
        parts = max(_RATES_SHOWN // len(days), 1)
        rates = np.concatenate([day.counts_in_parts(parts) * parts / day.duration for day in days])
    images = fit._solver.partners or (0,) * len(names)
    pairs = [(image, i) for i, image in enumerate(images) if image < i]
    for (first, second), colour in zip(pairs, COLOURS, strict=False):
        label = literal(f"{names[second]} against {names[first]}")
        _dots(ax, rates[:, first], rates[:, second], colour, label=label)
    diagonal = [0, 1.1 * rates.max()]
    ax.plot(diagonal, diagonal, label="equal", **REFERENCE)
    rest = f"; {len(COLOURS)} pairs of {len(pairs)}" if len(pairs) > len(COLOURS) else ""
    return finish(ax, f"rate on a stretch of time (1/s){rest}", "the other's rate on it (1/s)")


def _model_increments(model: Model, covariance: Covariance, scales: Floats) -> Increments:
    """From its exact covariance where that is small enough, and else from its spectrum."""
    grid, d = covariance._grid, len(covariance.names)
    if isinstance(model, Hawkes) and grid.max_lag / grid.step * d * d > _MOST_MODEL_VALUES:
        return Increments(model.names, scales, model._increment_covariance(scales))
    step = max(grid.step, grid.max_lag / _MOST_MODEL_VALUES)
    return increments(model.covariance(step, grid.max_lag))


def plot_by_scale(
    covariance: Covariance,
    model: Model | None,
    statistic: Callable[[Increments], tuple[Floats, Floats]],
    ylabel: str,
    ax: Axes | None,
) -> Axes:
    scales, values = statistic(increments(covariance))
    ax, names = ax or shown_axes(), covariance.names
    picked = np.unique(scales[:-1].searchsorted(np.geomspace(scales[0], scales[-1], 40)))
    _dots(ax, scales[picked], values[picked], BLUE, label="data")
    if model is not None:
        exact = _model_increments(model, covariance, scales[picked])
        if (d := exact.matrices.shape[-1]) != len(names):
            raise InputError(f"the model has {d} components, the data {len(names)}")
        ax.plot(*statistic(exact._replace(names=names)), label="model", **REFERENCE)
    return finish(ax, "time scale (s)", ylabel, "log")


def plot_residuals(goodness: GoodnessOfFit, ax: Axes | None) -> Axes:
    ax, names, top = ax or shown_axes(), legible(goodness.names), 0.0
    for name, gaps, colour in zip(names, goodness.residuals, cycle(COLOURS)):
        # Ranks from the top, evenly spaced on the exponential's scale.
        ranks = np.unique(np.geomspace(1, len(gaps), 300).round().astype(int))
        expected = -np.log((ranks - 0.5) / len(gaps))
        label = literal(name) if len(names) > 1 else "residuals"
        ax.plot(expected, np.sort(gaps)[-ranks], ".", color=colour, label=label)
        top = max(top, expected[0])
    ax.plot([0, top], [0, top], **REFERENCE)
    return finish(ax, "quantile of the unit exponential", "quantile of the residuals")
