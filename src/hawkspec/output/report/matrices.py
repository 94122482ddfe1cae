"""Pictures of many components at once: a heat map of the norms, and a panel for each kernel."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import LogLocator, NullLocator
from scipy.special import ndtr

from hawkspec._support.types import Array, Floats
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.shapes.log_cells import log_groups
from hawkspec.networks.discovery import Z95, discoveries
from hawkspec.networks.network_result import by_size
from hawkspec.output.printouts import MOST_IN_FULL
from hawkspec.output.report.canvas import BLUE, literal, shown_axes
from hawkspec.output.report.fonts import legible, with_fonts
from hawkspec.output.report.plots import PER_DECADE
from hawkspec.parts.inference import standard_error

_MOST_NAMED = 40  # Labels on an axis. More would overlap, at 5 points each on a panel's height.
_SOME_PANELS = (4, 6)  # Rows and columns for the largest kernels. A choice: more would be tiny.
_WIDTH = 10.5  # Inches: about two panels, which is the width of a report.


def _short_names(names: tuple[str, ...]) -> list[str]:
    return [
        literal(name if len(name) <= 18 else name[:17] + "\N{HORIZONTAL ELLIPSIS}")
        for name in legible(names)
    ]


def plot_norms(
    names: tuple[str, ...], norms: Floats, marked: Array, ax: Axes | None, dots: bool = False
) -> Axes:
    """Marked entries get their number. Where there is no room for it, they may get `dots`."""
    ax, d, top = ax or shown_axes(), len(names), np.abs(norms).max() or 1.0
    image = ax.imshow(norms, "RdBu_r", vmin=-top, vmax=top, interpolation="nearest", aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="norm")
    if d <= MOST_IN_FULL:
        for i, j in np.argwhere(marked):
            ink = "white" if abs(norms[i, j]) > 0.6 * top else "black"
            size = min(11, 56 / d)
            ax.text(j, i, f"{norms[i, j]:z.2f}", ha="center", va="center", color=ink, size=size)
    elif dots:
        ax.plot(*np.nonzero(marked)[::-1], ".", color="black", markersize=min(3, 60 / d))
    stride, size = math.ceil(d / _MOST_NAMED), np.clip(170 / d, 5, 9)
    ticks = range(0, d, stride), _short_names(names)[::stride]
    slant = {"rotation": 90} if d > MOST_IN_FULL else {"rotation": 35, "ha": "right"}
    ax.set_xticks(*ticks, size=size, **slant)
    ax.set_yticks(*ticks, size=size)
    ax.set(xlabel="effect of", ylabel="on")
    return with_fonts(ax)


def plot_fitted_norms(fit: Estimate, ax: Axes | None) -> Axes:
    """Marked where they differ from zero, at a false discovery rate of 5%."""
    errors = standard_error(fit._norm_influences).clip(1e-12)
    clear = discoveries(2 * ndtr(-np.abs(fit.norms) / errors), 0.05)
    return plot_norms(fit.names, fit.norms, clear, ax, dots=True)


def _steps(fit: Estimate) -> tuple[Floats, Floats, Floats]:
    """Edges, the norm per decade and its margin: on a log axis, the area under it is the norm."""
    groups = log_groups(fit.edges, PER_DECADE // 2)  # The panels are small.
    edges = np.append(groups.edges[1] / 10, groups.edges[1:])
    scale = (groups.widths / np.diff(np.log10(edges)))[:, None, None]
    errors = standard_error(groups.means(fit._influences.swapaxes(0, 1)).swapaxes(0, 1))
    return edges, groups.means(fit.values) * scale, Z95 * np.nan_to_num(errors) * scale


def _panel(ax: Axes, edges: Floats, heights: Floats, margin: Floats) -> None:
    """Its limits are set already, so nothing is added in a way that would rescale it."""
    x, y, spread = edges.repeat(2)[1:-1], heights.repeat(2), margin.repeat(2)
    band = np.r_[np.c_[x, y + spread], np.c_[x, y - spread][::-1]]
    ax.add_artist(Polygon(band, color=BLUE, alpha=0.2, linewidth=0))
    ax.add_line(Line2D(x, y, color=BLUE, linewidth=1))
    ax.add_line(Line2D(edges[[0, -1]], [0, 0], color="black", linewidth=0.4))
    ax.spines[["top", "right"]].set_visible(False)


def kernel_panels(fit: Estimate, canvas: Figure) -> str:
    """Returns a caption, which says what is left out."""
    d, names = len(fit.names), _short_names(fit.names)
    if shows_all := d <= MOST_IN_FULL:
        rows, columns, entries = d, d, np.argwhere(np.ones((d, d)))
        xlabel, which = "lag (s)", "Each kernel"
    else:
        (rows, columns), entries = _SOME_PANELS, by_size(fit.norms)
        xlabel = f"lag (s); the {rows * columns} largest of {d * d:,} kernels"
        which = f"The {rows * columns} kernels with the largest norms, of {d * d:,}, each"
    canvas.set_size_inches(_WIDTH, height := min(0.85 * _WIDTH / columns, 2.0) * rows + 0.7)
    canvas.set_layout_engine("none")  # Laying out a hundred panels takes seconds.
    grid = canvas.add_gridspec(
        rows,
        columns,
        left=0.085,
        right=0.99,
        top=1 - 0.25 / height,
        bottom=0.55 / height,
        wspace=0.08,
        hspace=0.12 if shows_all else 0.3,
    )
    edges, heights, margins = _steps(fit)
    lows, highs = heights - margins, heights + margins
    for (row, column), (i, j) in zip(np.ndindex(rows, columns), entries, strict=False):
        ax = canvas.add_subplot(grid[row, column])
        shared = np.s_[:, i] if shows_all else np.s_[:]  # The kernels on one vertical scale.
        low, high = lows[shared].min(initial=0), highs[shared].max(initial=0)
        room = 0.05 * (high - low) or 1.0
        ax.set(xscale="log", xlim=edges[[0, -1]], ylim=(low - room, high + room))
        ax.xaxis.set_major_locator(LogLocator(numticks=3 if columns > _SOME_PANELS[1] else 4))
        ax.xaxis.set_minor_locator(NullLocator())
        _panel(ax, edges, heights[:, i, j], margins[:, i, j])
        # Only the outer panels have ticks, which are most of the work.
        for axis, is_outer in ((ax.xaxis, row == rows - 1), (ax.yaxis, column == 0)):
            axis.set_visible(is_outer)
            if is_outer:
                axis.set_tick_params(labelsize=6, length=2)
        if not shows_all:
            ax.set_title(f"{names[j]} \N{RIGHTWARDS ARROW} {names[i]}", size=7, y=1)
        elif row == 0:
            ax.set_title(f"of {names[j]}", size=8, y=1)
        if shows_all and column == 0:
            ax.set_ylabel(f"on {names[i]}", size=8)
        with_fonts(ax)
    canvas.supxlabel(xlabel, size=9)
    canvas.supylabel("norm per decade", size=9, x=0.002)
    return (
        f"{which} as its norm per decade of lag, with 95% bands: the area under a curve is the "
        "norm. The first step holds all shorter lags too."
    )
