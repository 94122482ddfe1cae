"""A state's factors, as a plot and as a table."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from hawkspec.networks.discovery import Z95
from hawkspec.output.report.canvas import (
    COLOURS,
    REFERENCE,
    finish,
    literal,
    shown_axes,
)
from hawkspec.output.report.fonts import legible
from hawkspec.output.report.html import table, with_error
from hawkspec.parts.factors import Factors

_MOST_TICKS = 16  # Levels that are named on the axis. A choice: more would overlap.


def _levels(state: Factors) -> tuple[str, ...]:
    return state.levels or tuple(map(str, range(len(state.factors))))


def plot_factors(state: Factors, ax: Axes | None) -> Axes:
    """On a log axis, where their errors are symmetric. Classes of numbers are joined by lines."""
    ax, places, d = ax or shown_axes(), np.arange(len(state.factors)), len(state.names)
    factors = np.where(state.factors > 0, state.factors, np.nan)
    margins = np.exp((Z95 * np.nan_to_num(state.factors_stderr / factors)).clip(max=5))
    for i, name in enumerate(legible(state.names)):
        ax.errorbar(
            places + (i - (d - 1) / 2) * 0.5 / d,
            factors[:, i],
            factors[:, i] * [1 - 1 / margins[:, i], margins[:, i] - 1],
            marker="os"[i // len(COLOURS) % 2],  # Squares, once the colours repeat.
            linestyle="none" if state.edges is None else "-",
            color=COLOURS[i % len(COLOURS)],
            label=literal(name) if 1 < d <= 2 * len(COLOURS) else "",
            markersize=3,
            linewidth=0.9,
        )
    ax.axhline(1, **REFERENCE)
    stride = math.ceil(len(places) / _MOST_TICKS)
    labels = [literal(level[:24]) for level in legible(_levels(state))[::stride]]
    finish(ax, "level", "factor", yscale="log")
    ax.set_xticks(places[::stride], labels, rotation=30, ha="right", fontsize="small")
    low, high = ax.get_ylim()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 5 * low else (1, 1.2, 1.5, 2, 3, 5, 8)
    ax.yaxis.set_major_locator(LogLocator(subs=steps))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    if legend := ax.get_legend():
        legend.set_loc("upper left")
        legend.set_bbox_to_anchor((1, 1))
    return ax


def factors_table(state: Factors) -> str:
    rows = zip(_levels(state), state.factors, state.factors_stderr, strict=True)
    head = state.names if len(state.names) > 1 else ["factor"]
    return table(([level, *map(with_error, *row)] for level, *row in rows), "level", *head)
