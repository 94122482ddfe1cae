"""The spectral estimate on short realizations: what is corrected, and what needs the likelihood."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hawkspec._native.spectra.shortfall import make_up_each
from hawkspec._support.evidence import CLEAR_SIGMAS
from hawkspec._support.types import Floats
from hawkspec.estimation.inference.known_noise import hawkes_variance
from hawkspec.estimation.solvers.dispatch import Solver
from hawkspec.events.sequences import FEW_EVENTS, MANY
from hawkspec.moments.covariance import Covariance
from hawkspec.parts.inference import integrated

if TYPE_CHECKING:
    from hawkspec.estimation.result import Estimate

_LONG_LAGS = 1 / 5  # Of a realization. The correction of centring then lacks much of the echo.


def without_shortfall(
    values: Floats, edges: Floats, covariance: Covariance, solver: Solver, is_uncentred: bool
) -> Floats:
    """Of a small sample. Several realizations have their centring corrected in the covariance."""
    is_centred = covariance.realizations == 1 and not is_uncentred
    values, norms = values[None].copy(), integrated(edges, values)[None]
    events = solver.evened(covariance.rates) * covariance.duration
    events = np.rint(events).astype(np.int64)[None]
    make_up_each(values, norms, events, edges.item(-1), covariance.duration, is_centred)
    return values[0]


def needs_likelihood(fit: Estimate) -> bool:
    """A covariance takes a realization for a window of a steady process, and cannot see that it
    starts from nothing or stops on an event. That matters for many short ones that excite."""
    covariance = fit.covariance
    if covariance.realizations < MANY or covariance._bar:
        return False
    length = covariance.duration / covariance.realizations
    are_few = covariance.counts.sum() < FEW_EVENTS * covariance.realizations
    noise = CLEAR_SIGMAS * hawkes_variance(0.0, covariance) ** 0.5
    only_excites = fit.norms.max() > noise and fit.norms.min() >= -noise
    return bool((are_few or fit._grid.kept_lag > _LONG_LAGS * length) and only_excites)


def short_realizations(fit: Estimate) -> str | None:
    if not needs_likelihood(fit):
        return None
    return (
        "these realizations are so short that their edges lower the spectral estimate; use "
        'method="likelihood" on the events'
    )
