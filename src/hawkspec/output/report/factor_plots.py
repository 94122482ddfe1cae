"""A state's factors, as a plot and as a table."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from hawkspec.output.report.canvas import COLOURS, REFERENCE, Z95, finish, literal, shown_axes
from hawkspec.output.report.fonts import legible
from hawkspec.output.report.html import table, with_error
from hawkspec.parts.factors import Factors

_MOST_TICKS = 16


def _levels(own: Factors) -> tuple[str, ...]:
    return own.levels or tuple(map(str, range(len(own.factors))))


def plot_factors(own: Factors, ax: Axes | None = None) -> Axes:
    """On a log axis, where their errors are symmetric. Classes of numbers are joined by lines."""
    ax, places, d = ax or shown_axes(), np.arange(len(own.factors)), len(own.names)
    factors = np.where(own.factors > 0, own.factors, np.nan)
    margins = np.exp((Z95 * np.nan_to_num(own.factors_stderr / factors)).clip(max=5))
    for i, name in enumerate(legible(own.names)):
        ax.errorbar(
            places + (i - (d - 1) / 2) * 0.5 / d,
            factors[:, i],
            factors[:, i] * [1 - 1 / margins[:, i], margins[:, i] - 1],
            fmt="os"[i // len(COLOURS) % 2] + "-" * (own.edges is not None),
            color=COLOURS[i % len(COLOURS)],
            label=literal(name) * (1 < d <= 2 * len(COLOURS)),
            markersize=3,
            linewidth=0.9,
        )
    ax.axhline(1, **REFERENCE)
    shown = slice(None, None, (len(places) - 1) // _MOST_TICKS + 1)
    labels = [literal(level[:24]) for level in legible(_levels(own))[shown]]
    finish(ax, "level", "factor", ("linear", "log"))
    ax.set_xticks(places[shown], labels, rotation=30, ha="right", fontsize="small")
    low, high = ax.get_ylim()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 5 * low else (1, 1.2, 1.5, 2, 3, 5, 8)
    ax.yaxis.set_major_locator(LogLocator(subs=steps))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    if legend := ax.get_legend():
        legend.set_loc("upper left")
        legend.set_bbox_to_anchor((1, 1))
    return ax


def factors_table(own: Factors) -> str:
    rows = zip(_levels(own), own.factors, own.factors_stderr, strict=True)
    head = ["level", *(own.names if own.names[1:] else ["factor"])]
    return table(([level, *map(with_error, *row)] for level, *row in rows), head)
