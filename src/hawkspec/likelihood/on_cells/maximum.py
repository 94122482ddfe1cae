"""The maximum on one set of cells, with its errors and its baseline."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Array, Floats
from hawkspec.estimation.result import FittedBaseline
from hawkspec.estimation.shapes.log_cells import log_groups
from hawkspec.likelihood.baselines import LEVEL
from hawkspec.likelihood.engine import maximise
from hawkspec.likelihood.evaluation import Immigrants
from hawkspec.likelihood.level_search import levels_notes
from hawkspec.likelihood.newton import Maximum
from hawkspec.likelihood.on_cells.bounds import inhibited
from hawkspec.likelihood.on_cells.design import Design, rebinned, to_kernel, to_unknowns
from hawkspec.likelihood.on_cells.mean_factors import LogFactors, averaging_one
from hawkspec.likelihood.on_cells.problems import StateProblem
from hawkspec.likelihood.problem import Problem
from hawkspec.likelihood.sandwich import off_bounds, sandwich
from hawkspec.parts.inference import integrated

_MOST_EXPLAINED = 0.95  # The share of a component's events that the start gives to excitation,
_SPREAD_OUT = 0.05  # and that which it spreads over all cells, since EM cannot leave zero.
_DEAD_SIGMAS = 4.0
_RIDGE = 0.01  # On cells at zero: a few bursts can make their counts nearly proportional.
_PROFILE_CELLS = 16  # Between two knots, in a model's baseline.


class CellFit(NamedTuple):
    edges: Floats
    values: Floats  # [cell, i, source]
    baseline: FittedBaseline
    step: Floats  # What freeing the cells at zero would add to the values.
    influences: Floats  # [block, cell, i, source]: their squares sum to the variance.
    blocks: int
    notes: tuple[str, ...]
    states: LogFactors | None


def starting_problems(design: Design, edges: Floats, spectral: Floats) -> list[Problem]:
    """On these cells, from the spectral estimate's values."""
    own_edges, rates, census = design.spectral.edges, design.spectral._model_rates, design.census
    groups, problems = log_groups(own_edges, 10), design.problems(edges)
    means = np.repeat(groups.means(spectral), np.diff(groups.bounds), axis=0)
    values = rebinned(means.clip(0), own_edges, edges).clip(0)
    if any(problem.em_steps for problem in problems):
        pairs = np.outer(np.diff(edges), design.rates)[:, None] * values[:, 0].size
        values += _SPREAD_OUT * rates[:, None] / np.where(pairs > 0, pairs, np.inf)
    explained = integrated(edges, values) @ design.rates / rates
    values /= np.maximum(explained / _MOST_EXPLAINED, 1)[:, None]
    for problem in problems:
        i, _, baseline = problem.rows[0]
        ratio = min(explained[i], _MOST_EXPLAINED)
        counts = census.counts[[row.target for row in problem.rows]]
        start = baseline.start(rates[i] * (1 - ratio), counts, census.lengths, ratio)
        problem.theta = np.append(to_unknowns(problem, values), start).clip(*problem.bounds())
    return problems


def continued_problems(
    design: Design, edges: Floats, values: Floats, earlier: list[Problem]
) -> list[Problem]:
    """On other cells, from these values and the baselines found before."""
    for problem, other in zip(problems := design.problems(edges), earlier, strict=True):
        rows = zip(problem.rows, other.rows, strict=True)
        problem.rows = [theirs._replace(basis=ours.basis) for ours, theirs in rows]
        problem.theta = np.append(to_unknowns(problem, values), other.theta[other.baseline])
        problem.theta = problem.theta.clip(*problem.bounds())
        problem.em_steps = 0
    return problems


def _across_the_bound(
    problem: Problem, maximum: Maximum, theta: Floats, negative: Array, rate: float
) -> tuple[Floats, Floats]:
    """The step that frees cells held at zero by noise, and the influences on the freed estimate."""
    at, kernel = maximum.evaluation, problem.kernel
    assert at.information is not None
    information, free = at.information.copy(), off_bounds(problem, maximum)
    score, at_zero = at.score - information @ (theta - maximum.theta), theta[kernel] <= 0
    # An empty cell has no information of its own, so it gets that of the pairs expected in it.
    diagonal = np.maximum(information.diagonal()[kernel], at_zero * at.exposures[kernel] / rate)
    np.fill_diagonal(information[kernel, kernel], diagonal * (1 + _RIDGE * at_zero))
    dead = at_zero & (negative | (score[kernel] < -_DEAD_SIGMAS * np.sqrt(diagonal)))
    free[kernel] = ~dead & (diagonal > 0) & (problem.bounds()[1][kernel] > 0)
    score[kernel] *= at_zero
    score[problem.baseline] = 0.0
    if not isinstance(problem, StateProblem):
        errors = sandwich(maximum, free, information)
        return errors.solve(score), errors.influences
    # Jointly with the factors, the likelihood is concave only in the cells that are off the bound.
    # So the cells are freed with the factors held, and then the factors and those cells respond.
    free[problem.factors] = False
    held, joint = (
        sandwich(maximum, free, information),
        sandwich(maximum, off_bounds(problem, maximum)),
    )
    changes = np.vstack([held.solve(score), held.influences])
    changes -= changes @ information @ joint.by_model.T @ joint.by_model
    return changes[0], changes[1:] + joint.influences


def _through_time(
    own: Immigrants, at: Floats, knots: tuple[Floats, ...], heights: Floats
) -> Floats:
    """Over the realizations, the mean baseline at these times since their starts."""
    total, covering = np.zeros((2, len(at)))
    profiles = np.split(heights, np.cumsum(list(map(len, knots)))[:-1])
    for window in np.unique(own.windows):
        profile = np.interp(at, knots[window], profiles[window]) if knots else 1.0
        within = own.windows == window
        for sign, times in ((1, own.begins[within]), (-1, own.ends[within])):
            places = at.searchsorted(times)
            total += (
                sign * profile * np.bincount(places, own.levels[within], len(at) + 1).cumsum()[:-1]
            )
            covering += sign * np.bincount(places, minlength=len(at) + 1).cumsum()[:-1]
    return total.clip(1e-300) / covering


def _fitted_baseline(
    design: Design, problems: list[Problem], maxima: list[Maximum]
) -> FittedBaseline:
    longest = max(record.moments.duration for record in design.spectral.covariance._records)
    cuts, first = design.batches.cuts, maxima[0].evaluation.immigrants[0]
    edges = np.array([0.0, longest])
    if first and (cuts.profile or np.isfinite(cuts.stretch)):
        knots = max(cuts.profile, key=lambda own: own[-1], default=edges[:1])
        fine = np.linspace(0, knots[-1], (len(knots) - 1) * _PROFILE_CELLS + 1)
        edges = np.union1d(np.append(first.begins, longest), fine[fine < longest * (1 - 1e-9)])
        edges = edges[np.append(True, np.diff(edges) > 1e-9 * longest)]
    values = np.empty((len(edges) - 1, len(design.shares)))
    for problem, maximum in zip(problems, maxima, strict=True):
        theta = maximum.theta[problem.baseline]
        for (i, _, baseline), own in zip(problem.rows, maximum.evaluation.immigrants, strict=True):
            if own and len(values) > 1:
                middles = (edges[1:] + edges[:-1]) / 2
                values[:, i] = _through_time(own, middles, baseline.knots, theta[baseline.heights])
            else:
                values[:, i] = own.total / own.area if own else theta[LEVEL]
        if problem.places:  # Alike under a symmetry.
            alike = [row.target for row in problem.rows]
            values[:, alike] *= (means := np.diff(edges) @ values[:, alike]).mean() / means
    return FittedBaseline(edges, values)


def fit_on(design: Design, edges: Floats, problems: list[Problem]) -> CellFit:
    spectral, cells = design.spectral, len(edges) - 1
    duration, sampled = spectral.covariance.duration, design.sampled(edges)[0]
    maxima = maximise(design.batches, problems, duration, sampled=sampled)
    # The last step is too small to be worth a pass, but it puts cells exactly on their bound.
    maxima_ends = [top._replace(theta=(top.theta + top.step)) for top in maxima]
    found = [top.theta for top in maxima_ends]
    negative = np.repeat(inhibited(spectral) * 1.0, design.shares.shape[1], axis=2)
    held = rebinned(negative, spectral.edges, edges) > 0.5
    steps, by_problem = zip(
        *(
            _across_the_bound(
                problem,
                maximum,
                theta,
                to_unknowns(problem, held),
                spectral._model_rates[problem.rows[0].target],
            )
            for problem, maximum, theta in zip(problems, maxima, found, strict=True)
        ),
        strict=True,
    )
    baseline, states = _fitted_baseline(design, problems, maxima_ends), None
    if design.batches.cuts.variables:
        states, found, steps, by_problem = averaging_one(
            problems, maxima_ends, steps, by_problem, duration
        )
        baseline = baseline._replace(values=baseline.values * states.scales)
    values, step, influences = (
        to_kernel(problems, list(x), cells) for x in (found, steps, by_problem)
    )
    notes = levels_notes(design.batches, problems, maxima)
    return CellFit(
        edges, values.clip(0), baseline, step, influences, len(influences), notes, states
    )
