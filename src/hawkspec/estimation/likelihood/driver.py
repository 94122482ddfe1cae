"""From the spectral estimate to the likeliest one, without the bias of cells held at zero."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.estimation.fit import Fit, integrated
from hawkspec.estimation.inference.jackknife import FEWEST_BLOCKS, is_lopsided, spread
from hawkspec.estimation.likelihood.bounds import (
    hidden_inhibition,
    inhibited,
    kept_shares,
    pooled_edges,
    with_masses,
)
from hawkspec.estimation.likelihood.design import make_design, rebinned
from hawkspec.estimation.likelihood.passes import Source
from hawkspec.estimation.likelihood.problems import Sharing
from hawkspec.estimation.likelihood.summit import Summit, climb, starting_point
from hawkspec.estimation.shapes.positive import evened_out
from hawkspec.events.realizations import Data

_TOLERATED_BIAS = 1.0  # In standard errors. Up to that it is left in, and added to them.
_TOLERATED_IF_CORRECTED = 0.2  # The result is no exact maximum then anyway.
_FAINT_SIGMAS, _DOUBTED_SHARE = 2.0, 0.5
_MOST_BIAS = 0.02  # In any row of the norms, however large the errors.


def _norm_errors(top: Summit) -> Floats:
    return spread(np.tensordot(np.diff(top.edges), top.moves, (0, 1)))


def _is_biased(spectral: Fit, top: Summit) -> bool:
    """The bound can only raise a norm, so a step that raises it further is noise."""
    fit = replace(spectral, edges=top.edges, values=top.values)
    bias = fit.branching_ratio - replace(fit, values=top.values + top.step).branching_ratio
    tolerated = _TOLERATED_IF_CORRECTED if top.corrected else _TOLERATED_BIAS
    return bool(
        bias > tolerated * fit.ratio_stderr(top.moves)
        or integrated(top.edges, top.step).sum(axis=1).min() < -_MOST_BIAS
    )


def _settled(spectral: Fit, top: Summit) -> Summit:
    """With the step across the bound taken if it matters, and otherwise added to the errors."""
    if not _is_biased(spectral, top):
        return top._replace(moves=np.concatenate([top.moves, top.step[None]]))
    freed, rates = top.values + top.step, spectral.model_rates
    errors = _norm_errors(top)
    values = evened_out(top.edges, freed) * kept_shares(integrated(top.edges, freed), errors, rates)
    returned = integrated(top.edges, top.values - values) @ rates
    # Under inhibition, what made up for an entry far below zero would remain.
    values, returned = np.where(returned[:, None] < 0, top.values, values), returned.clip(0)
    factors = 1 + returned / top.baseline.mean
    baseline = top.baseline._replace(values=top.baseline.values * factors)
    return top._replace(values=values, baseline=baseline)


def _shaped_as(fine: Summit, pooled: Summit) -> Summit:
    """The pooled fit's masses and their errors, spread within each pool as in the fine fit."""

    def over_cells(by_pool: Floats) -> Floats:
        return rebinned(by_pool, pooled.edges, fine.edges)

    within = fine.moves - over_cells(rebinned(fine.moves, fine.edges, pooled.edges))
    moves = over_cells(pooled.moves)
    shared = min(len(within), len(moves))
    moves[:shared] += within[:shared]
    values = with_masses(fine.edges, fine.values, pooled.edges, pooled.values)
    return pooled._replace(edges=fine.edges, values=values, moves=moves)


def _doubting_faint_entries(top: Summit) -> Summit:
    """Their noise can only be positive, so it adds up in the ratio instead of cancelling."""
    faint = integrated(top.edges, top.values) < _FAINT_SIGMAS * _norm_errors(top)
    if not faint.any():
        return top
    return top._replace(
        moves=np.concatenate([top.moves, _DOUBTED_SHARE * (top.values * faint)[None]])
    )


def maximum(spectral: Fit, sharing: Sharing, source: Source) -> Fit:
    design = make_design(spectral.covariance, spectral.edges, spectral.seasonal, sharing.shares)
    top = climb(spectral, design, starting_point(spectral, design), sharing, source)
    notes, biased = spectral.notes, _is_biased(spectral, top)
    if biased:
        at_maximum = replace(spectral, edges=top.edges, values=top.values).branching_ratio
        notes += (
            f"the maximum has a branching ratio of {at_maximum:.3f}, but cells held at zero keep "
            "only positive noise, so they were evened out with their neighbours",
        )
    if biased and len(edges := pooled_edges(top.edges, top.values)) < len(top.edges):
        start = rebinned(top.values, top.edges, edges).clip(0), top.profiles
        pooled = climb(spectral, design._replace(edges=edges), start, sharing, source)
        top = _shaped_as(top, _settled(spectral, pooled))
    else:
        top = _settled(spectral, top)
    if (sharing.shares == 1).all():  # Split into classes, real entries look faint too.
        top = _doubting_faint_entries(top)
    resampled = top.blocks >= FEWEST_BLOCKS and not is_lopsided(spectral.covariance)
    moves = top.moves if resampled else np.full_like(top.moves[:1], np.nan)
    values = rebinned(top.values, top.edges, spectral.edges).clip(0)
    fit = replace(spectral, values=values, notes=notes, fitted_baseline=top.baseline)
    fit.known_deviations = fit.allowing_for_tuning(rebinned(moves, top.edges, spectral.edges))
    return fit


def likeliest(
    spectral: Fit, data: Data, executor: Executor | None, threads: int | None
) -> tuple[Fit, str | None]:
    """The estimate, and a warning if it hides an inhibition."""
    sharing = Sharing.unmarked(spectral.solver, len(spectral.names))
    fit = maximum(spectral, sharing, Source(data, executor, threads))
    return fit, hidden_inhibition(spectral, inhibited(spectral))
