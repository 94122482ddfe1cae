"""Figures, colours and labels."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from hawkspec._support.errors import InputError
from hawkspec._support.files import MADE_BY, atomic_write, require_writable
from hawkspec._support.types import Floats, PathLike
from hawkspec.output.report.fonts import drawable, with_fonts

Z95 = 1.96
_PLAIN_FROM = 1e3  # Over such a span, minor ticks only crowd a log axis, and double its time.
PANEL = (5.2, 3.8)
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#882255")
REFERENCE: dict[str, Any] = {"color": "black", "linewidth": 1.1, "linestyle": "--"}


def _size(rows: int, columns: int) -> dict[str, Any]:
    return {"figsize": (PANEL[0] * columns, PANEL[1] * rows), "layout": "constrained"}


def shown_figure() -> Figure:
    from matplotlib import pyplot

    return pyplot.figure()


def shown_axes(columns: int = 1) -> Any:
    """Axes that pyplot knows of, so that a notebook or `pyplot.show` displays them."""
    from matplotlib import pyplot

    return pyplot.subplots(1, columns, **_size(1, columns))[1]


def detached_figure(rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure for a file: it needs no display and leaves no global state."""
    figure = Figure(**_size(rows, columns))
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def image_format(path: PathLike) -> str:
    require_writable(path)
    if (
        kind := Path(path).suffix[1:].lower() or "png"
    ) not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot write a plot as {Path(path).suffix}; use .png, .svg or .pdf")
    return kind


def save_figure(figure: Figure, path: PathLike) -> None:
    kind = image_format(path)
    with atomic_write(path) as file:
        marked = {"Creator": MADE_BY} if kind in ("png", "svg", "pdf", "eps", "ps") else None
        figure.savefig(file, format=kind, dpi=130, metadata=marked)


def literal(text: str) -> str:
    """Text that matplotlib shows as it is: not as mathematics, nor left out of a legend."""
    text = drawable(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def banded(ax: Axes, x: Floats, y: Floats, error: Floats, label: str, colour: str) -> None:
    ax.fill_between(x, y - Z95 * error, y + Z95 * error, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, y, color=colour, label=label, linewidth=1.3)


def finish(
    ax: Axes, xlabel: str, ylabel: str, scales: Iterable[str] = ("linear", "linear")
) -> Axes:
    xscale, yscale = scales
    ax.set(xlabel=xlabel, ylabel=ylabel, xscale=xscale, yscale=yscale)
    for axis, scale in ((ax.xaxis, xscale), (ax.yaxis, yscale)):
        low, high = axis.get_view_interval()
        if scale == "log" and high > _PLAIN_FROM * low:
            axis.set_minor_locator(NullLocator())
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return with_fonts(ax)
