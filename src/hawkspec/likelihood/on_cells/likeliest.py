"""From the spectral estimate to the likeliest one, without the bias of cells held at zero."""

from typing import Any

import numpy as np

from hawkspec._support.concurrency.blas import single_threaded_blas
from hawkspec._support.types import Floats
from hawkspec.estimation.inference.jackknife import FEWEST_BLOCKS, is_lopsided
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.solvers.dispatch import kernel_edges
from hawkspec.events.variables import Variable
from hawkspec.likelihood.batches import Source
from hawkspec.likelihood.on_cells.bounds import made_positive, pooled_edges, with_masses
from hawkspec.likelihood.on_cells.design import Design, make_design, on_ticks, rebinned
from hawkspec.likelihood.on_cells.maximum import (
    CellFit,
    continued_problems,
    fit_on,
    starting_problems,
)
from hawkspec.likelihood.on_cells.mean_factors import as_factors
from hawkspec.likelihood.on_cells.tail import with_tail, without_tail
from hawkspec.parts.inference import integrated, standard_error

_TOLERATED_BIAS = 1.0  # In standard errors. Up to that it is left in, and counts as an error.
_MOST_BIAS = 0.02  # In any row of the norms, however large the errors.


def _running_errors(design: Design, found: CellFit) -> Floats:
    """Of the norms up to each lag. A few blocks can miss even the noise of the pairs."""
    widths, duration = np.diff(found.edges)[:, None, None], design.spectral.covariance.duration
    ratios = design.spectral._model_rates[:, None] / design.rates.clip(1 / duration)
    poisson = np.sqrt(found.edges[1:, None, None] * ratios / duration)
    return np.maximum(standard_error(np.cumsum(found.influences * widths, axis=1)), poisson / 2)


def _as_fit(design: Design, edges: Floats, values: Floats) -> Estimate:
    return design.spectral._replace(edges=edges, values=design.mean(values))


def _is_biased(design: Design, found: CellFit) -> bool:
    """The bound can only raise a norm, so a step that raises it further is noise."""
    fit, freed = (_as_fit(design, found.edges, found.values + own) for own in (0.0, found.step))
    stderr = fit._ratio_stderr_from(design.mean(found.influences))
    return bool(
        fit.branching_ratio - freed.branching_ratio > _TOLERATED_BIAS * stderr
        or (freed.norms - fit.norms).sum(axis=1).min() < -_MOST_BIAS
    )


def _settled(design: Design, found: CellFit) -> CellFit:
    """With the step across the bound taken if it matters, and otherwise added to the errors."""
    if not _is_biased(design, found):
        influences = np.concatenate([found.influences, found.step[None]])
        return found._replace(influences=influences, states=found.states and found.states.doubted())
    edges, errors = found.edges, _running_errors(design, found)
    values = made_positive(edges, found.values + found.step, errors, design.rates)
    returned = integrated(edges, found.values - values) @ design.rates
    # Under inhibition, what made up for an entry far below zero would remain.
    values, returned = np.where(returned[:, None] < 0, found.values, values), returned.clip(0)
    factors = 1 + returned / found.baseline.mean
    baseline = found.baseline._replace(values=found.baseline.values * factors)
    return found._replace(
        values=values, baseline=baseline, states=found.states and found.states.stepped()
    )


def _shaped_as(fine: CellFit, pooled: CellFit) -> CellFit:
    """The pooled fit's masses and their errors, spread within each pool as in the fine fit."""

    def over_cells(by_pool: Floats) -> Floats:
        return rebinned(by_pool, pooled.edges, fine.edges)

    within = fine.influences - over_cells(rebinned(fine.influences, fine.edges, pooled.edges))
    influences = over_cells(pooled.influences)
    influences[: len(within)] += within
    values = with_masses(fine.edges, fine.values, pooled.edges, pooled.values)
    return pooled._replace(edges=fine.edges, values=values, influences=influences)


@single_threaded_blas()
def fit_cells(design: Design, start: Floats) -> tuple[Floats, Floats, dict[str, Any]]:
    """From the spectral values: the likeliest, their influences, and the other fields."""
    spectral = design.spectral
    kept, clock = kernel_edges(spectral._grid), spectral.covariance.clock
    fitted, edges = on_ticks(spectral.edges, clock), on_ticks(kept, clock)
    whole = fit_on(design, fitted, problems := starting_problems(design, fitted, start))
    found = without_tail(design, whole, edges[-1], start)
    notes, biased = (*spectral._notes, *found.notes), _is_biased(design, found)
    if biased:
        at_maximum = _as_fit(design, edges, found.values).branching_ratio
        drift = ", and for what the levels miss of the drift" * bool(
            spectral._grid.drift and spectral._grid.kept
        )
        notes += (
            f"the maximum has a branching ratio of {at_maximum:.3f}, which was corrected for the "
            f"positive noise that cells held at zero keep{drift}",
        )
    if biased and len(pools := pooled_edges(edges, found.values)) < len(edges):
        pools = np.append(pools, fitted[len(edges) :])
        means = rebinned(whole.values, fitted, pools).clip(0)
        means /= found.states.scales[:, None] if found.states else 1.0
        pooled = fit_on(design, pools, continued_problems(design, pools, means, problems))
        found = _shaped_as(found, _settled(design, without_tail(design, pooled, edges[-1], start)))
    else:
        found = _settled(design, found)
    resampled = found.blocks >= FEWEST_BLOCKS and not is_lopsided(spectral.covariance)
    influences = found.influences if resampled else np.full_like(found.influences[:1], np.nan)
    values, influences = (rebinned(x, edges, kept) for x in (found.values, influences))
    support = np.repeat(
        spectral._support[: len(values)], design.shares.shape[1], axis=2
    )  # Against rounding.
    rest: dict[str, Any] = {"_fitted_baseline": found.baseline, "_notes": notes}
    if found.states:
        rest["_states"] = as_factors(found.states, design, resampled)
    return values.clip(0) * support, influences * support, rest


def likeliest(spectral: Estimate, source: Source, variables: tuple[Variable, ...] = ()) -> Estimate:
    design = make_design(with_tail(spectral), source, None, variables)
    values, influences, rest = fit_cells(design, design.spectral.values)
    return spectral._replace(values=values, _known_influences=influences, **rest)
