"""A comparison of models, as a plot."""

import numpy as np
from matplotlib.axes import Axes

from hawkspec.networks.comparison import Comparison
from hawkspec.networks.discovery import Z95
from hawkspec.output.report.canvas import (
    BLUE,
    REFERENCE,
    finish,
    literal,
    shown_axes,
)
from hawkspec.output.report.fonts import legible


def plot_comparison(ranking: Comparison, ax: Axes | None) -> Axes:
    ax, places = ax or shown_axes(), -np.arange(len(ranking.names))
    gains = [score.gain for score in ranking.scores.values()]
    margins = Z95 * np.nan_to_num(ranking.differences_stderr)
    ax.axvline(gains[0], **REFERENCE)
    ax.errorbar(gains, places, xerr=margins, fmt="o", color=BLUE, markersize=5)
    ax.set_yticks(places, [*map(literal, legible(ranking.names))])
    ax.set_ylim(places[-1] - 0.5, 0.5)
    return finish(ax, "held-out gain an event", "")
