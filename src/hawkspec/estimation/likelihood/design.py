"""What is fitted: cells that the clock can tell apart, and the form of the baseline."""

import math
from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.memory import require_memory
from hawkspec._support.types import Floats
from hawkspec.moments.measured import Measured

MOST_UNKNOWNS = 6000  # For one component. The work on them grows as their cube.
_BLOCKS = 64
_FEWEST_KNOTS, _MOST_KNOTS = 4, 97
_ROWS_PER_UNKNOWN, _FEWEST_ROWS = 40, 8192


class Design(NamedTuple):
    """The baseline is a level for each stretch, times a profile that is linear between knots.

    Each component has these parameters: for each source its cells, then the profile at the knots.
    """

    d: int
    edges: Floats
    knots: Floats  # In seconds since the start. With one, the profile is flat.
    stretch: float  # In seconds: infinite for a level a day, and 0 for no levels.
    block: float  # In seconds, for errors.
    strides: tuple[int, ...]  # Every so many of a component's events measure the curvature.

    @property
    def counted(self) -> int:
        return self.d * (len(self.edges) - 1)

    @property
    def size(self) -> int:
        return self.counted + len(self.knots)


def on_ticks(edges: Floats, clock: float) -> Floats:
    """Edges halfway between ticks, so that a cell is as wide as the lags that can fall in it."""
    if not clock:
        return edges
    return np.unique(np.append(0.0, (np.ceil(edges[1:] / clock - 1e-6) - 0.5).clip(0.5) * clock))


def rebinned(values: Floats, edges: Floats, onto: Floats) -> Floats:
    """``[..., cell, i, j]`` on other cells, with the same mass. The last takes all that remains."""
    if np.array_equal(edges, onto):
        return np.ascontiguousarray(values)
    cells = (edges.searchsorted(onto[1:], "left") - 1).clip(0, len(edges) - 2)
    beyond = np.append((edges[cells + 1] - onto[1:]).clip(0)[:-1], 0.0)
    cells[-1] = len(edges) - 2
    running = np.cumsum(values * np.diff(edges)[:, None, None], axis=-3)[..., cells, :, :]
    running -= beyond[:, None, None] * values[..., cells, :, :]
    return np.ascontiguousarray(
        np.diff(running, axis=-3, prepend=0.0) / np.diff(onto)[:, None, None]
    )


def make_design(covariance: Measured, edges: Floats, seasonal: bool, shares: Floats) -> Design:
    """Components that are classes of marks have `shares` of one curvature."""
    grid, d, knots = covariance.grid, len(covariance.names), np.zeros(1)
    if seasonal:  # Each knot costs the norm a bias, which this many keep well below its error.
        if len({record.provenance.window for record in covariance.records}) > 1:
            raise InputError(
                'method="likelihood" fits one profile, but each window of the day has its own; '
                "use drift= in place of seasonal=True, or read one window at a time"
            )
        count = round(0.3 * math.sqrt(covariance.duration / grid.max_lag))
        longest = max(record.moments.duration for record in covariance.records)
        knots = np.linspace(0, longest, min(max(count, _FEWEST_KNOTS), _MOST_KNOTS))
    edges = on_ticks(edges, covariance.clock)
    if (unknowns := d * (len(edges) - 1) + len(knots)) > MOST_UNKNOWNS:
        remedy = 'grid="log"' if grid.kind == "linear" else "fewer components"
        raise InputError(
            f'method="likelihood" takes {MOST_UNKNOWNS:,} cells for each component, but this grid '
            f"gives {unknowns:,}; use {remedy}, a larger step or a shorter max_lag"
        )
    require_memory(40 * d * unknowns**2, "the likelihood on this grid", "use fewer cells")
    rows = max(_ROWS_PER_UNKNOWN * unknowns, _FEWEST_ROWS)
    # Odd, since events often come in pairs.
    strides = tuple(
        (int(count) // rows - 1 | 1) if count >= 3 * rows else 1
        for count in covariance.counts / shares
    )
    block = max(covariance.duration / _BLOCKS, 2 * grid.max_lag, grid.drift)
    daily = seasonal or covariance.realizations > 1  # Or a busy day would pass for excitation.
    return Design(d, edges, knots, grid.drift or (np.inf if daily else 0.0), block, strides)
