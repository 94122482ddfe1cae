"""What keeping the kernel from going negative does to it.

Where the true kernel is near zero, the bound keeps positive noise and drops negative noise, so the
norm rises with the number of cells. One Newton step across the bound undoes that, but overshoots by
about the cells per event. So the step is taken on a second fit, in which such cells are pooled.
"""

import numpy as np

from hawkspec._support.errors import Note
from hawkspec._support.evidence import CLEAR_SIGMAS
from hawkspec._support.types import Array, Floats
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.shapes.log_cells import log_groups
from hawkspec.estimation.shapes.positive import evened_out
from hawkspec.likelihood.thresholds import INTERVAL_SIGMAS, MATERIAL_MASS

_POOLS_PER_DECADE = 5  # Of lags. A choice: fewer overshoot less, and keep less of the shape.
_CUTS = np.linspace(-1, 2, 151)  # In standard errors. An entry one above the cut is kept whole.


def pooled_edges(edges: Floats, values: Floats) -> Floats:
    """Neighbouring cells become one wherever some of them are at zero."""
    bounds, kept = log_groups(edges, _POOLS_PER_DECADE).bounds, np.ones(len(edges), bool)
    pooled = np.logical_or.reduceat((values <= 0).any(axis=(1, 2)), bounds[:-1])
    kept[:-1] = ~np.repeat(pooled, np.diff(bounds))
    kept[bounds] = True
    return edges[kept]


def with_masses(edges: Floats, values: Floats, pools: Floats, means: Floats) -> Floats:
    """`values`, scaled within each pool to its mean. An empty pool is filled evenly."""
    bounds = edges.searchsorted(pools)
    masses = np.add.reduceat(values * np.diff(edges)[:, None, None], bounds[:-1])
    present = np.repeat(masses / np.diff(pools)[:, None, None], np.diff(bounds), axis=0)
    shape = np.divide(values, present, out=np.ones_like(values), where=present > 0)
    return shape * np.repeat(means, np.diff(bounds), axis=0)


def made_positive(edges: Floats, freed: Floats, errors: Floats, rates: Floats) -> Floats:
    """``[cell, i, source]``, given the errors of the norms up to each lag.

    An entry below zero counts as zero, at the least certain ones' cost. Otherwise every entry that
    is only noise would add to the branching ratio. An entry pays with its last lags, down to what
    it has clearly reached before them. That part shrinks at each lag by no more than its error, so
    neither the noise of far lags nor inhibition there takes away a sharp peak.
    """
    running = np.cumsum(freed * (widths := np.diff(edges)[:, None, None]), axis=0)
    norms, lower = running[-1], running - INTERVAL_SIGMAS * errors
    least = lower.max(axis=0).clip(0)
    best = lower.argmax(axis=0)[None]
    reached, error = (np.take_along_axis(x, best, 0)[0] for x in (running, errors))
    kept = np.maximum((norms / errors[-1] - _CUTS[:, None, None]).clip(0, 1) * norms, least)
    kept = kept[np.abs((kept - norms) @ rates).argmin(axis=0), np.arange(len(norms))]
    whole = np.maximum(kept, reached * (least > 0))
    running = np.cumsum(evened_out(edges, freed, whole, errors) * widths, axis=0)
    running *= 1 - (1 - kept / whole.clip(1e-300)) * (errors / error).clip(max=1)
    return evened_out(edges, np.diff(running, axis=0, prepend=0.0) / widths, kept, errors)


def inhibited(start: Estimate) -> Array:
    """``[cell, i, j]``: the octaves in which the spectral estimate is clearly negative."""
    octaves, d = log_groups(start.edges, 3.3), len(start.names)
    noise = np.sqrt(octaves.variances(start._rough_variance()))
    # Centring each realization on its own rates lowers every cell.
    centring = np.abs(np.eye(d) - start.norms) * start.covariance.realizations
    means = octaves.means(start.values) + centring / start.covariance.duration
    negative = means < -np.sqrt(CLEAR_SIGMAS**2 + 4 * np.log(d)) * noise
    return np.repeat(negative, np.diff(octaves.bounds), axis=0)


def hidden_inhibition(start: Estimate) -> str | None:
    negative = inhibited(start)
    # Merged ties leave a dead time of a tick, which is no inhibition.
    widths = np.diff(start.edges) * (start.edges[1:] > 1.5 * start.covariance.clock)
    masses = np.tensordot(widths, start.values * negative, 1)
    if masses.min() > -MATERIAL_MASS:
        return None
    i, j = np.unravel_index(masses.argmin(), masses.shape)
    which = f" of {start.names[j]!r} on {start.names[i]!r}" if start.names[1:] else ""
    last = start.edges[1 + np.flatnonzero(negative[:, i, j])[-1]]
    kind = str if start.norms[i, j] < -MATERIAL_MASS else Note  # Only net inhibition warns.
    return kind(
        f"the spectral estimate shows a negative kernel{which}, of norm {masses.min():.2f} within "
        f'{last:.2g} s; the likelihood allows none, and hides that inhibition. method="spectral" '
        "shows it"
    )
