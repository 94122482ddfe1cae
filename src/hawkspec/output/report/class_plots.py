"""Plots by class of marks."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from hawkspec.estimation.marks import Marks
from hawkspec.estimation.result import Estimate
from hawkspec.events.classes import class_labels
from hawkspec.networks.discovery import Z95
from hawkspec.output.report.canvas import COLOURS, finish, literal, shown_axes
from hawkspec.output.report.fonts import legible

_MOST_LABELS = 12  # Classes on an axis or in a legend. A choice: more would crowd a panel.


def plot_offspring(marks: Marks, ax: Axes | None) -> Axes:
    ax, labels, d = ax or shown_axes(), class_labels(tuple(marks.edges.tolist())), len(marks.names)
    for j, name in enumerate(legible(marks.names)):
        ax.errorbar(
            np.arange(len(labels)) + (j - (d - 1) / 2) * 0.3 / d,
            marks.offspring[:, j],
            Z95 * marks.offspring_stderr[:, j],
            fmt="o-",
            color=COLOURS[j % len(COLOURS)],
            label=literal(name) if 1 < d <= len(COLOURS) else "",
            markersize=4,
            linewidth=1,
        )
    ax.set_ylim(bottom=min(ax.get_ylim()[0], 0))
    finish(ax, "mark", "offspring")
    stride = len(labels) // _MOST_LABELS + 1
    ax.set_xticks(range(0, len(labels), stride), labels[::stride], rotation=20, fontsize="small")
    return ax


def plot_by_lag(fit: Estimate, ax: Axes) -> Axes:
    """Over all components, by their events."""
    classwise = fit._classwise
    assert classwise
    counts, labels = classwise.counts, class_labels(fit.covariance._class_edges or ())
    children = (classwise.unfolded(classwise.values.sum(axis=1)) * counts).sum(axis=1)
    running = np.cumsum(children * np.diff(fit.edges)[:, None], axis=0)
    for m in np.flatnonzero(counts.any(axis=0)):
        colour = colormaps["viridis"](0.9 * m / max(len(labels) - 1, 1))
        label = labels[m] if len(labels) <= _MOST_LABELS else ""
        ax.plot(fit.edges[1:], running[:, m] / counts[:, m].sum(), color=colour, label=label)
    return finish(ax, "lag (s)", "offspring up to the lag", "log")
