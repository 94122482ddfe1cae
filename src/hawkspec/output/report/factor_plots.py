"""A state's factors, as a plot and as a table."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from hawkspec.networks.discovery import Z95
from hawkspec.output.report.canvas import REFERENCE, finish, shown_axes, side_by_side
from hawkspec.output.report.html import table, with_error
from hawkspec.parts.factors import Factors


def _levels(state: Factors) -> tuple[str, ...]:
    return state.levels or tuple(map(str, range(len(state.factors))))


def plot_factors(state: Factors, ax: Axes | None) -> Axes:
    """On a log axis, where their errors are symmetric. Classes of numbers are joined by lines."""
    ax, factors = ax or shown_axes(), np.where(state.factors > 0, state.factors, np.nan)
    ratios = np.exp((Z95 * np.nan_to_num(state.factors_stderr / factors)).clip(max=5))
    margins, line = factors * [1 - 1 / ratios, ratios - 1], "none" if state.edges is None else "-"
    side_by_side(ax, state.names, _levels(state), factors, margins, line)
    ax.axhline(1, **REFERENCE)
    finish(ax, "level", "factor", yscale="log")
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
