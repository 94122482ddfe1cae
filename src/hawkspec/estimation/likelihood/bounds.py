"""What keeping the kernel from going negative does to it.

Where the true kernel is near zero, the bound keeps positive noise and drops negative noise, so the
norm rises with the number of cells. One Newton step across the bound undoes that. Each negative
cell is then evened out with its neighbours, which keeps the norm up to every lag.
"""

import numpy as np

from hawkspec._support.types import Array
from hawkspec.estimation.fit import Fit
from hawkspec.estimation.shapes.log_cells import log_groups

_SIGMAS = 4.0
_MATERIAL_MASS = 0.02


def inhibited(start: Fit) -> Array:
    """``[cell, i, j]``: the octaves in which the spectral estimate is clearly negative."""
    octaves, d = log_groups(start.edges, 3.3), len(start.names)
    noise = np.sqrt(octaves.variances(start.rough_variance()))
    negative = octaves.means(start.values) < -np.sqrt(_SIGMAS**2 + 4 * np.log(d)) * noise
    return np.repeat(negative, np.diff(octaves.bounds), axis=0)


def hidden_inhibition(start: Fit, negative: Array) -> str | None:
    # Merged ties leave a dead time of a tick, which is no inhibition.
    widths = np.diff(start.edges) * (start.edges[1:] > 1.5 * start.covariance.clock)
    masses = np.tensordot(widths, start.values * negative, 1)
    if masses.min() > -_MATERIAL_MASS:
        return None
    i, j = np.unravel_index(masses.argmin(), masses.shape)
    which = f" of {start.names[j]!r} on {start.names[i]!r}" if start.names[1:] else ""
    last = start.edges[1 + np.flatnonzero(negative[:, i, j])[-1]]
    return (
        f"the spectral estimate shows a negative kernel{which}, of norm {masses.min():.2f} within "
        f'{last:.2g} s; the likelihood allows none, and hides that inhibition. method="spectral" '
        "shows it"
    )
