"""`structure="auto"`: symmetry is imposed only on evidence that it costs nothing material.

A test that fails to reject may just lack power. So the entries must also be shown to agree, within
the lag that holds half of their mass, where the noise is still low.
"""

from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.evidence import SIGMAS
from hawkspec._support.types import Floats
from hawkspec.estimation.inference.symmetry import check_symmetry
from hawkspec.estimation.solvers.dispatch import (
    Solver,
    Tail,
    kernel_edges,
    solve,
)
from hawkspec.estimation.solvers.symmetries import diagonal_and_off, symmetrised
from hawkspec.moments.covariance import Covariance

_MATERIAL = 0.1  # An entry's norm less its symmetric value, for two components.
_VISIBLE = 0.4  # Its share within the half-mass lag, less what binning blurs between entries.
_SURE_TO_REJECT = 25.0  # Sigmas at which the test needs no help, however bursty the data.


class Solved(NamedTuple):
    solver: Solver
    values: Floats
    reason: str
    warning: str = ""


def _running_norms(covariance: Covariance, values: Floats) -> Floats:
    return np.cumsum(values * np.diff(kernel_edges(covariance._grid))[:, None, None], axis=0)


def _half_mass(covariance: Covariance, symmetric: Floats) -> tuple[list[int], Floats]:
    """For the diagonal and the rest: the cell that completes half the mass, and the noise there."""
    masses = np.abs(diagonal_and_off(_running_norms(covariance, symmetric)))
    cells = (masses >= masses.max(axis=1, keepdims=True) / 2).argmax(axis=1)
    pairs = covariance.rates.mean() * kernel_edges(covariance._grid)[cells + 1]
    pairs += masses[[0, 1], cells]
    return cells.tolist(), np.sqrt(
        pairs * (1 - 1 / len(covariance.names)) / covariance.counts.mean()
    )


def choose_structure(covariance: Covariance, tail: Tail) -> Solved:
    check, d = check_symmetry(covariance), len(covariance.names)
    if check.rejected or np.isnan(check.pvalue):
        return Solved(*solve(covariance, "general", tail), str(check))
    symmetric = Solved(*solve(covariance, "symmetric", tail), str(check))
    if not covariance.realizations:
        return symmetric
    material = _MATERIAL * (2 / d) ** 0.5  # Many small departures in a row add up.
    cells, noise = _half_mass(covariance, symmetric.values)
    if _SURE_TO_REJECT * noise.max() < _VISIBLE * material:
        return symmetric
    unsure = f"{check}, but is too little to rule out norms that depart from it by {material:.2g}"
    try:
        general = Solved(*solve(covariance, "general", tail), unsure)
    except InputError:
        return symmetric._replace(
            warning=f"{unsure}; it was imposed as nothing else can be factored"
        )
    running = _running_norms(covariance, general.values)[cells]
    departures = np.abs(running - symmetrised(running))
    seen = departures[0].diagonal().max(), departures[1][~np.eye(d, dtype=bool)].max()
    return symmetric if (seen + SIGMAS * noise < _VISIBLE * material).all() else general
