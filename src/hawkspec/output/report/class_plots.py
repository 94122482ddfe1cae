"""Plots by class of marks."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from hawkspec.estimation.marks import Marks
from hawkspec.estimation.result import Estimate
from hawkspec.events.classes import class_labels
from hawkspec.networks.discovery import Z95
from hawkspec.output.report.canvas import MOST_LABELS, finish, shown_axes, side_by_side


def plot_offspring(marks: Marks, ax: Axes | None) -> Axes:
    ax, levels = ax or shown_axes(), class_labels(tuple(marks.edges.tolist()))
    side_by_side(ax, marks.names, levels, marks.offspring, Z95 * marks.offspring_stderr, "-")
    ax.set_ylim(bottom=min(ax.get_ylim()[0], 0))
    return finish(ax, "mark", "offspring")


def plot_by_lag(fit: Estimate, ax: Axes) -> Axes:
    """Over all components, by their events."""
    classwise = fit._classwise
    assert classwise
    counts, labels = classwise.counts, class_labels(fit.covariance._class_edges or ())
    children = (classwise.unfolded(classwise.values.sum(axis=1)) * counts).sum(axis=1)
    running = np.cumsum(children * np.diff(fit.edges)[:, None], axis=0)
    for m in np.flatnonzero(counts.any(axis=0)):
        colour = colormaps["viridis"](0.9 * m / max(len(labels) - 1, 1))
        label = labels[m] if len(labels) <= MOST_LABELS else ""
        ax.plot(fit.edges[1:], running[:, m] / counts[:, m].sum(), color=colour, label=label)
    return finish(ax, "lag (s)", "offspring up to the lag", "log")
