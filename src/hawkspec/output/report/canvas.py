"""Figures, colours and labels."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from hawkspec._support.errors import InputError
from hawkspec._support.files import MADE_BY, atomic_write
from hawkspec._support.types import Floats, PathLike
from hawkspec.networks.discovery import Z95
from hawkspec.output.report.fonts import drawable, legible, with_fonts

_PLAIN_FROM = 1e3  # Over such a span, minor ticks only crowd a log axis, and double its time.
PANEL = (5.2, 3.8)  # Inches. Two of them side by side fill the width of a report.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#882255")
BLUE, GREY = COLOURS[0], COLOURS[6]
MOST_LABELS = 2 * len(COLOURS)  # On an axis or in a legend: each colour with two markers.
REFERENCE: dict[str, Any] = {"color": "black", "linewidth": 1.1, "linestyle": "--"}


def shown_figure(**settings: Any) -> Figure:
    """One that pyplot knows of, so that a notebook or `pyplot.show` displays it."""
    from matplotlib import pyplot

    return pyplot.figure(**settings)


def blank_figure(
    columns: int = 1, rows: int = 1, make: Callable[..., Figure] = Figure
) -> tuple[Figure, Any]:
    """With its axes, in a flat array if they are several. A plain `Figure` needs no display and
    leaves no global state."""
    figure = make(figsize=(PANEL[0] * columns, PANEL[1] * rows), layout="constrained")
    axes: Any = figure.subplots(rows, columns)
    return figure, axes.ravel() if rows > 1 else axes


def shown_axes(columns: int = 1) -> Any:
    return blank_figure(columns, make=shown_figure)[1]


def image_format(path: PathLike) -> str:
    suffix = Path(path).suffix
    if (kind := suffix[1:].lower() or "png") not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot write a plot as {suffix}; use .png, .svg or .pdf")
    return kind


@contextlib.contextmanager
def plot_file(path: PathLike, columns: int, rows: int = 1, title: str = "") -> Iterator[Any]:
    """Gives the axes of `blank_figure` to draw on, and then saves it."""
    figure, axes = blank_figure(columns, rows)
    yield axes
    if title:
        figure.suptitle(title)
    kind = image_format(path)
    marked = {"Creator": MADE_BY} if kind in ("png", "svg", "pdf", "eps", "ps") else None
    with atomic_write(path) as file:
        figure.savefig(file, format=kind, dpi=130, metadata=marked)


def literal(text: str) -> str:
    """Text that matplotlib shows as it is: not as mathematics, nor left out of a legend."""
    text = drawable(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def banded(
    ax: Axes, x: Floats, y: Floats, error: Floats, label: str = "", colour: str = BLUE
) -> None:
    ax.fill_between(x, y - Z95 * error, y + Z95 * error, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, y, color=colour, label=label, linewidth=1.3)


def side_by_side(
    ax: Axes,
    names: tuple[str, ...],
    levels: Sequence[str],
    values: Floats,
    margins: Floats,
    line: str,
) -> None:
    """Error bars of ``values[level, component]``. `margins` may be a pair: below and above."""
    d, places = len(names), np.arange(len(levels))
    for i, name in enumerate(legible(names)):
        lap, colour = divmod(i, len(COLOURS))
        ax.errorbar(
            places + (i - (d - 1) / 2) * 0.5 / d,
            values[:, i],
            margins[..., i],
            marker="os"[lap % 2],
            linestyle=line,
            color=COLOURS[colour],
            label=literal(name) if 1 < d <= MOST_LABELS else "",
            markersize=3,
            linewidth=0.9,
        )
    stride = math.ceil(len(levels) / MOST_LABELS)
    labels = [literal(level[:24]) for level in legible(tuple(levels))[::stride]]
    ax.set_xticks(places[::stride], labels, rotation=30, ha="right", fontsize="small")


def finish(
    ax: Axes, xlabel: str, ylabel: str, xscale: str = "linear", yscale: str = "linear"
) -> Axes:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    for axis, scale, set_scale in (
        (ax.xaxis, xscale, ax.set_xscale),
        (ax.yaxis, yscale, ax.set_yscale),
    ):
        if axis.get_scale() != scale:  # Setting a scale discards the ticks that a plot has chosen.
            set_scale(scale)
        low, high = axis.get_view_interval()
        if scale == "log" and high > _PLAIN_FROM * low:
            axis.set_minor_locator(NullLocator())
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return with_fonts(ax)
