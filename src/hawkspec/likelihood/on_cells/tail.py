"""Cells beyond the lags that are kept, which take up what the kept ones would absorb.

That is a further tail, and under a drift also what the levels miss. They are flat on each stretch,
so a jump within one passes for a little excitation, at all short lags alike. The spectral
estimate has none of that, so the difference of the two on these cells measures it.
"""

from dataclasses import replace

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.solvers.dispatch import Solver, all_edges
from hawkspec.likelihood.on_cells.design import Design, rebinned
from hawkspec.likelihood.on_cells.maximum import CellFit
from hawkspec.moments.covariance import Covariance
from hawkspec.parts.inference import integrated

_CELLS = 4  # A tail is smooth, and each spans an octave at most.
_LEAST_SPAN = 2.0  # Times the kept lags. Fewer would measure the excess too noisily.
# Measuring a drift on lags up to B adds this times (max_lag / B)^2 to the variance of a norm.
_DRIFT_COST = 50
_UNKNOWN_SHAPE = 0.5  # Jumps leave up to this share more at short lags than a ramp does.


def _longer(
    fit: Estimate, solver: Solver, solved: Covariance, values: Floats, outer: Floats
) -> Floats:
    """An entry that ends earlier stays at zero there."""
    edges, whole = solver.with_tail(fit._grid, solver.weighted(solved, solved.values), solved.rates)
    tail = rebinned(whole, edges, np.append(0.0, outer))[1:]
    return np.concatenate([values, np.where(values[-1] != 0, tail, 0.0)])


def with_tail(fit: Estimate) -> Estimate:
    """The spectral estimate, on further cells if it was fitted further."""
    if not fit._grid.kept:
        return fit
    outer = np.geomspace(fit.edges[-1], all_edges(fit._grid)[-1], _CELLS + 1)
    edges = np.append(fit.edges, outer[1:])
    if classes := fit._classwise:
        values = _longer(fit, classes.solver, classes.covariance, classes.values, outer)
        classes = replace(classes, values=values)
        return fit._replace(edges=edges, values=classes.mean(values), _classwise=classes)
    values = _longer(fit, fit._solver, fit._factored, fit.values, outer)
    return fit._replace(edges=edges, values=values)


def without_tail(design: Design, fit: CellFit, end: float, spectral: Floats) -> CellFit:
    """Up to the edge `end`. `spectral` has that estimate's values on the design's cells."""
    if (cells := int(fit.edges.searchsorted(end))) == len(fit.edges) - 1:
        return fit
    outer, grid = fit.edges[cells:], design.spectral._grid
    # The events that the tail explained go to the baseline.
    explained = integrated(outer, fit.values[cells:]) @ design.rates
    baseline = fit.baseline.values * (1 + explained / fit.baseline.mean)
    step, influences = fit.step[:cells], fit.influences[:, :cells]
    if grid.drift and outer[-1] >= _LEAST_SPAN * end:
        theirs = rebinned(spectral, design.spectral.edges, fit.edges)
        excess = integrated(outer, (fit.values + fit.step - theirs)[cells:]) / (outer[-1] - end)
        # What a ramp leaves about its stretch's mean falls as 1 - 2 lag / stretch.
        is_open = (spectral[-1] != 0) * 1.0
        excess *= is_open * (grid.drift - end) / (grid.drift - end - outer[-1])
        step = step - excess
        noise = np.tensordot(np.diff(fit.edges[: cells + 1]), influences, (0, 1)) * is_open
        # The drift's line is measured on other lags, so its noise is independent of the rest.
        doubts = np.concatenate([noise * _DRIFT_COST**0.5 / grid.drift, [_UNKNOWN_SHAPE * excess]])
        influences = np.concatenate([influences, np.repeat(doubts[:, None], cells, axis=1)])
    return fit._replace(
        edges=fit.edges[: cells + 1],
        values=fit.values[:cells],
        baseline=fit.baseline._replace(values=baseline),
        step=step,
        influences=influences,
    )
