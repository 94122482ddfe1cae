"""Pictures of many components at once: a heat map of the norms, and a panel for each kernel."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import LogLocator, NullLocator

from hawkspec._support.types import Array, Floats
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.shapes.log_cells import log_groups
from hawkspec.networks.discovery import discoveries
from hawkspec.output.report.canvas import COLOURS, Z95, literal, shown_axes
from hawkspec.output.report.fonts import legible, with_fonts
from hawkspec.parts.inference import standard_error

MOST_IN_FULL, _MOST_NAMED = 10, 40
_STRONGEST, _COLUMNS = 24, 6
_PER_DECADE = 3
_WIDTH = 10.5


def _short(name: str) -> str:
    return literal(name if len(name) <= 18 else name[:17] + "\N{HORIZONTAL ELLIPSIS}")


def plot_norms(
    names: tuple[str, ...],
    norms: Floats,
    marked: Array,
    ax: Axes | None = None,
    *,
    only_marked: bool = False,
) -> Axes:
    """Marked entries get their number, or a dot where there is no room for it."""
    ax, d, top = ax or shown_axes(), len(names), np.abs(norms).max() or 1.0
    image = ax.imshow(
        norms, cmap="RdBu_r", vmin=-top, vmax=top, interpolation="nearest", aspect="auto"
    )
    ax.figure.colorbar(image, ax=ax, label="norm")
    if d <= MOST_IN_FULL:
        for i, j in np.argwhere(marked):
            ink = "white" if abs(norms[i, j]) > 0.6 * top else "black"
            size = min(11, 56 / d)
            ax.text(j, i, f"{norms[i, j]:z.2f}", ha="center", va="center", color=ink, size=size)
    elif not only_marked:
        ax.plot(*np.nonzero(marked)[::-1], ".", color="black", markersize=min(3, 60 / d))
    shown, size = slice(None, None, (d - 1) // _MOST_NAMED + 1), float(np.clip(170 / d, 5, 9))
    labels = [*map(_short, legible(names)[shown])]
    slant = {"rotation": 90} if d > MOST_IN_FULL else {"rotation": 35, "ha": "right"}
    ax.set_xticks(range(d)[shown], labels, size=size, **slant)
    ax.set_yticks(range(d)[shown], labels, size=size)
    ax.set(xlabel="effect of", ylabel="on")
    return with_fonts(ax)


def plot_fitted_norms(fit: Estimate, ax: Axes | None = None) -> Axes:
    """Marked where they differ from zero, at a false discovery rate of 5%."""
    from scipy.special import ndtr

    errors = np.nan_to_num(standard_error(fit._norm_influences), nan=np.inf)
    clear = discoveries(2 * ndtr(-np.abs(fit.norms) / np.maximum(errors, 1e-12)), 0.05)
    return plot_norms(fit.names, fit.norms, clear, ax)


def _steps(fit: Estimate) -> tuple[Floats, Floats, Floats]:
    """Edges, the norm per decade and its margin: on a log axis, the area under it is the norm."""
    groups = log_groups(fit.edges, _PER_DECADE)
    edges = np.append(groups.edges[1] / 10, groups.edges[1:])
    scale = (groups.widths / np.diff(np.log10(edges)))[:, None, None]
    errors = standard_error(np.moveaxis(groups.means(np.moveaxis(fit._influences, 0, 1)), 1, 0))
    return edges, groups.means(fit.values) * scale, Z95 * np.nan_to_num(errors) * scale


def _panel(ax: Axes, edges: Floats, heights: Floats, margin: Floats) -> None:
    """Its limits are set already, so nothing is added in a way that would rescale it."""
    x, y, spread = np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), np.repeat(margin, 2)
    band = np.column_stack([np.append(x, x[::-1]), np.append(y + spread, (y - spread)[::-1])])
    ax.add_artist(Polygon(band, color=COLOURS[0], alpha=0.2, linewidth=0))
    ax.add_line(Line2D(x, y, color=COLOURS[0], linewidth=1))
    ax.add_line(Line2D(edges[[0, -1]], [0, 0], color="black", linewidth=0.4))
    ax.spines[["top", "right"]].set_visible(False)
    # Only the outer panels have ticks, which are most of the work.
    place = ax.get_subplotspec()
    assert place
    for axis, is_outer in ((ax.xaxis, place.is_last_row()), (ax.yaxis, place.is_first_col())):
        axis.set_visible(is_outer)
        if is_outer:
            axis.set_tick_params(labelsize=6, length=2)


def kernel_panels(fit: Estimate, canvas: Figure) -> str:
    """Returns a caption, which says what is left out."""
    d, names = len(fit.names), [*map(_short, legible(fit.names))]
    whole = d <= MOST_IN_FULL
    rows, columns = (d, d) if whole else (_STRONGEST // _COLUMNS, _COLUMNS)
    canvas.set_size_inches(_WIDTH, height := min(0.85 * _WIDTH / columns, 2.0) * rows + 0.7)
    canvas.set_layout_engine("none")  # Laying out a hundred panels takes seconds.
    margins = {
        "left": 0.085,
        "right": 0.99,
        "top": 1 - 0.25 / height,
        "bottom": 0.55 / height,
        "wspace": 0.08,
    }
    spacing = margins | {"hspace": 0.12 if whole else 0.3}
    axes = canvas.subplots(rows, columns, gridspec_kw=spacing, squeeze=False)
    edges, heights, margins_of_error = _steps(fit)
    lows, highs = ((heights + sign * margins_of_error) for sign in (-1, 1))
    order = np.arange(d * d) if whole else np.argsort(-np.abs(fit.norms), axis=None, kind="stable")
    for ax, flat in zip(axes.flat, order.tolist(), strict=False):
        i, j = divmod(flat, d)
        shared = np.s_[:, i] if whole else np.s_[:]
        low, high = min(lows[shared].min(), 0), max(highs[shared].max(), 0)
        room = 0.05 * (high - low) or 1.0
        ax.set(xscale="log", xlim=edges[[0, -1]], ylim=(low - room, high + room))
        ax.xaxis.set_major_locator(LogLocator(numticks=3 if columns > _COLUMNS else 4))
        ax.xaxis.set_minor_locator(NullLocator())
        _panel(ax, edges, heights[:, i, j], margins_of_error[:, i, j])
        if not whole:
            ax.set_title(f"{names[j]} \N{RIGHTWARDS ARROW} {names[i]}", size=7, y=1)
        if whole and not i:
            ax.set_title(f"of {names[j]}", size=8, y=1)
        if whole and not j:
            ax.set_ylabel(f"on {names[i]}", size=8)
        with_fonts(ax)
    canvas.supxlabel(
        "lag (s)" + f"; the {_STRONGEST} largest of {d * d:,} kernels" * (not whole), size=9
    )
    canvas.supylabel("norm per decade", size=9, x=0.002)
    which = (
        "Each kernel"
        if whole
        else f"The {_STRONGEST} kernels with the largest norms, of {d * d:,}, each"
    )
    return (
        f"{which} as its norm per decade of lag, with 95% bands: the area under a curve is the "
        "norm. The first step holds all shorter lags too."
    )
