"""Plots of estimates, covariances and residuals. Each takes matplotlib axes and returns them."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from hawkspec._support.checks import choice
from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats, Pair
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.shapes.log_cells import log_groups
from hawkspec.estimation.shapes.power_law import PowerLawFit
from hawkspec.events.timestamps import component_pair
from hawkspec.model.goodness_of_fit import GoodnessOfFit
from hawkspec.model.hawkes import Hawkes
from hawkspec.moments.covariance import Covariance, Model
from hawkspec.moments.grids import GRIDS, GridKind
from hawkspec.moments.prices import Increments, increments
from hawkspec.output.report.canvas import (
    COLOURS,
    REFERENCE,
    Z95,
    banded,
    finish,
    literal,
    shown_axes,
)
from hawkspec.output.report.fonts import legible
from hawkspec.parts.inference import standard_error

_PER_DECADE = 6
_MOST_MODEL_VALUES = 2000
_DEAD_TICKS, _RATES_SHOWN = 10, 32
_LOG_LOG = ("log", "log")

Curve = tuple[int, int, str, str]  # i, j, label, colour


def _curves(names: tuple[str, ...], entries: list[tuple[int, int]]) -> list[Curve]:
    names = legible(names)
    return [
        (
            i,
            j,
            literal(f"{names[j]} \N{RIGHTWARDS ARROW} {names[i]}") if names[1:] else "estimate",
            colour,
        )
        for (i, j), colour in zip(entries, COLOURS, strict=False)
    ]


def _largest(sizes: Floats, rows: Sequence[bool] | None = None) -> list[tuple[int, int]]:
    """As many as there are colours, and of those at least half off the diagonal."""
    order = [
        divmod(flat, len(sizes))
        for flat in np.argsort(-np.abs(sizes), axis=None, kind="stable").tolist()
    ]
    order = [(i, j) for i, j in order if rows is None or rows[i]]
    crowding = [(i, j) for i, j in order if i == j][len(COLOURS) // 2 :]
    return sorted([entry for entry in order if entry not in crowding][: len(COLOURS)])


def _kernel_curves(fit: Estimate, entry: Pair | None = None) -> list[Curve]:
    if entry is not None:
        return _curves(fit.names, [component_pair(fit.names, entry, "an (i, j) pair")])
    if fit._solver.structure == "symmetric" and fit.names[1:]:
        return [(0, 0, "self", COLOURS[0]), (0, 1, "cross", COLOURS[1])]
    partners = fit._solver.partners or range(len(fit.names))
    return _curves(fit.names, _largest(fit.norms, [i <= image for i, image in enumerate(partners)]))


def _dead_cells(fit: Estimate) -> int:
    """The first cells, in which merged ties or a feed's dead time hold the kernel down."""
    own, clock = np.trace(fit.values, axis1=1, axis2=2), fit.covariance.clock
    early = own[: fit.edges.searchsorted(_DEAD_TICKS * clock)]
    return (
        int(early.argmax())
        if len(early) and early[0] < early.max() / 2 > 0 and fit.norms.trace() > 0
        else 0
    )


def _kernel_linear(fit: Estimate, ax: Axes, curves: list[Curve]) -> None:
    errors, dead = standard_error(fit._influences), _dead_cells(fit)
    for i, j, label, colour in curves:
        banded(ax, fit.lags[dead:], fit.values[dead:, i, j], errors[dead:, i, j], label, colour)
    ax.axhline(0, color="black", linewidth=0.5)
    # A slow tail would squeeze all that can be seen into the first pixels.
    groups = log_groups(fit.edges, _PER_DECADE, dead)
    heights = np.abs(groups.means(fit.values)).max(axis=(1, 2))
    last = groups.edges[np.flatnonzero(heights >= 0.02 * heights.max())[-1] + 1]
    ax.set_xlim(0, min(max(2 * last, 20 * fit._grid.step), fit.edges[-1]))
    finish(
        ax,
        "lag (s)" + f"; a dead time of {fit.edges[dead]:.2g} s is left out" * bool(dead),
        "kernel (1/s)",
    )


def _signed_points(ax: Axes, x: Floats, y: Floats, label: str, colour: str) -> None:
    """On a log axis: negative values are drawn hollow, at their magnitude."""
    ax.plot(
        x, np.where(y > 0, y, np.nan), "o-", color=colour, label=label, markersize=3.5, linewidth=1
    )
    ax.plot(x[y < 0], -y[y < 0], "o", color=colour, markerfacecolor="white", markersize=3.5)


def _finish_log_log(ax: Axes, values: Floats, ylabel: str) -> Axes:
    if (sizes := np.abs(values[values != 0])).size:
        ax.set_ylim(max(sizes.min(), np.quantile(sizes, 0.1) / 30) / 3, sizes.max() * 2)
    note = "; hollow: negative" * bool((values < 0).any())
    return finish(ax, "lag (s)", ylabel + note, _LOG_LOG)


def _kernel_log(
    fit: Estimate, ax: Axes, curves: list[Curve], power_law: PowerLawFit | None
) -> None:
    groups, shown = log_groups(fit.edges, _PER_DECADE), []
    lags = np.sqrt(groups.edges[1:] * np.maximum(groups.edges[:-1], groups.edges[1] / 4))
    for i, j, label, colour in curves:
        means = groups.means(fit.values[:, i, j])
        margin = Z95 * standard_error(groups.means(fit._influences[:, :, i, j].T).T)
        clear = means > 1.1 * margin  # On a log axis, a band that reaches zero has no end.
        low, high = (np.where(clear, means + sign * margin, np.nan) for sign in (-1, 1))
        ax.fill_between(lags, low, high, color=colour, alpha=0.15, linewidth=0)
        _signed_points(ax, lags, means, label, colour)
        shown.append(means)
    if power_law is not None:
        ends = np.array([power_law.lo, power_law.hi])
        label = f"${power_law.alpha:.3g}\\,t^{{{power_law.beta:.2f}}}$"
        ax.plot(ends, np.abs(power_law(ends)), label=label, **REFERENCE)
    _finish_log_log(ax, np.array(shown), "kernel (1/s)")


def plot_kernel(
    fit: Estimate,
    ax: Axes | Sequence[Axes] | None = None,
    scale: GridKind | None = None,
    entry: Pair | None = None,
    power_law: PowerLawFit | None = None,
) -> Axes | Sequence[Axes]:
    curves = _kernel_curves(fit, entry)
    scale = None if scale is None else choice(scale, "scale", GRIDS)
    ax = shown_axes(1 if scale else 2) if ax is None else ax
    if isinstance(ax, Axes):
        panels = {scale or fit._grid.kind: ax}
    elif isinstance(ax, Sequence | np.ndarray) and len(ax) == 2:
        panels = dict(zip(GRIDS, ax, strict=True))
    else:
        raise InputError(f"ax must be one matplotlib Axes or a pair of them, not {ax!r:.60}")
    if "linear" in panels:
        _kernel_linear(fit, panels["linear"], curves)
    if "log" in panels:
        _kernel_log(fit, panels["log"], curves, power_law)
    if len(curves) == len(COLOURS) < fit.norms.size:
        for panel in panels.values():
            panel.set_title(f"{len(curves)} of {fit.norms.size:,} kernels", fontsize="small")
    return ax


def plot_cumulative_norm(fit: Estimate, ax: Axes) -> Axes:
    widths = np.diff(fit.edges)
    for i, j, label, colour in _kernel_curves(fit):
        error = standard_error((fit._influences[:, :, i, j] * widths).cumsum(axis=1))
        banded(ax, fit.edges[1:], (fit.values[:, i, j] * widths).cumsum(), error, label, colour)
    return finish(ax, "lag (s)", "norm up to the lag", ("log", "linear"))


def plot_covariance(covariance: Covariance, ax: Axes | None = None) -> Axes:
    ax = ax or shown_axes()
    groups = log_groups(covariance._grid.edges, _PER_DECADE, 1)
    density = groups.means(covariance.values) / covariance._grid.step
    lags, entries = (
        np.sqrt(groups.edges[1:] * groups.edges[:-1]),
        _largest(np.abs(density).sum(axis=0)),
    )
    for i, j, label, colour in _curves(covariance.names, entries):
        _signed_points(ax, lags, density[:, i, j], label if covariance.names[1:] else "", colour)
    return _finish_log_log(ax, density, "covariance (1/s\N{SUPERSCRIPT TWO})")


def plot_daily_rates(fit: Estimate, ax: Axes) -> Axes:
    """Rates against those that should equal them. Few realizations are cut into parts."""
    days = [record.moments for record in fit.covariance._records if record.moments.duration]
    parts, names = max(_RATES_SHOWN // max(len(days), 1), 1), legible(fit.names)
    cut = [day.counts_in_parts(parts) * parts / day.duration for day in days]
    rates = np.concatenate(cut) if cut else fit.covariance.rates[None]
    images = fit._solver.partners or (0,) * len(names)
    pairs = [(image, i) for i, image in enumerate(images) if image < i]
    for (first, second), colour in zip(pairs, COLOURS, strict=False):
        label = literal(f"{names[second]} against {names[first]}")
        ax.plot(rates[:, first], rates[:, second], "o", color=colour, markersize=3.5, label=label)
    top = 1.1 * rates.max()
    ax.plot([0, top], [0, top], label="equal", **REFERENCE)
    rest = f"; {len(COLOURS)} pairs of {len(pairs)}" * (len(pairs) > len(COLOURS))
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
    ax = ax or shown_axes()
    picked = np.unique(
        scales.searchsorted(np.geomspace(scales[0], scales[-1], 40)).clip(0, len(scales) - 1)
    )
    ax.plot(scales[picked], values[picked], "o", color=COLOURS[0], markersize=3.5, label="data")
    if model is not None:
        exact = _model_increments(model, covariance, scales[picked])
        if exact.matrices.shape[-1] != len(covariance.names):
            raise InputError(
                f"the model has {exact.matrices.shape[-1]} components, the data "
                f"{len(covariance.names)}"
            )
        ax.plot(*statistic(exact._replace(names=covariance.names)), label="model", **REFERENCE)
    return finish(ax, "time scale (s)", ylabel, ("log", "linear"))


def plot_residuals(goodness: GoodnessOfFit, ax: Axes | None = None) -> Axes:
    ax, top = ax or shown_axes(), 0.0
    for n, (name, gaps) in enumerate(zip(legible(goodness.names), goodness.residuals, strict=True)):
        # Ranks from the top, evenly spaced on the exponential's scale.
        ranks = np.unique(np.geomspace(1, len(gaps), 300).round().astype(int))
        expected = -np.log((ranks - 0.5) / len(gaps))
        label = literal(name) if goodness.names[1:] else "residuals"
        ax.plot(expected, np.sort(gaps)[-ranks], ".", color=COLOURS[n % len(COLOURS)], label=label)
        top = max(top, expected[0])
    ax.plot([0, top], [0, top], **REFERENCE)
    return finish(ax, "quantile of the unit exponential", "quantile of the residuals")
