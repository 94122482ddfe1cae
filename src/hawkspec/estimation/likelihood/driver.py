"""From the spectral estimate to the likeliest one, with its errors and its baseline."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from hawkspec._support.progress import progress
from hawkspec._support.types import Array, Floats
from hawkspec.estimation.fit import Fit, FittedBaseline, integrated
from hawkspec.estimation.inference.jackknife import FEWEST_BLOCKS
from hawkspec.estimation.likelihood.bounds import hidden_inhibition, inhibited
from hawkspec.estimation.likelihood.design import Design, make_design, rebinned
from hawkspec.estimation.likelihood.levels_bias import slope_bias
from hawkspec.estimation.likelihood.newton import Goal, Top, maximise, solve
from hawkspec.estimation.likelihood.passes import Passes, Point, Problem, problems_of
from hawkspec.estimation.shapes.log_cells import log_groups
from hawkspec.estimation.shapes.positive import evened_out
from hawkspec.events.realizations import Data

_MOST_EXPLAINED = 0.95  # The share of a component's events that the start gives to excitation.
_DEAD_SIGMAS = 4.0
_TOLERATED_BIAS = 1.0  # In standard errors. Up to that it is left in, and added to them.
_BIAS_ROUNDS = 3
_DOUBTED_SHARE = 0.1  # Of that correction, which assumes a baseline that is flat on each stretch.
_USUAL_PASSES = 12
_PROFILE_CELLS = 16  # Between two knots, in a model's baseline.


def _unknowns(problem: Problem, values: Array, profiles: Array) -> Array:
    """From ``values[cell, i, j]`` and ``profiles[i, knot]``."""
    unknowns = np.empty(problem.size, values.dtype)
    for i, places in problem.places.items():
        unknowns[places] = np.append(values[:, i].T, profiles[i])
    return unknowns


def _split(design: Design, problems: list[Problem], found: list[Floats]) -> tuple[Floats, Floats]:
    """The reverse, for all problems, and with any leading axes."""
    rows = [
        x[..., places] for p, x in zip(problems, found, strict=True) for places in p.places.values()
    ]
    values, profiles = np.split(np.stack(rows, axis=-2), [design.counted], axis=-1)
    return np.moveaxis(values.reshape(*values.shape[:-1], design.d, -1), -1, -3), profiles


def _start(spectral: Fit, design: Design) -> tuple[Floats, Floats]:
    groups, rates = log_groups(spectral.edges, 10), spectral.model_rates
    means = np.repeat(groups.means(spectral.values), np.diff(groups.bounds), axis=0)
    values = rebinned(means.clip(0), spectral.edges, design.edges).clip(0)
    explained = integrated(design.edges, values) @ rates / rates
    values = values / np.maximum(explained / _MOST_EXPLAINED, 1)[:, None]
    baseline = rates * (1 - np.minimum(explained, _MOST_EXPLAINED))
    return values, np.outer(baseline, np.ones(len(design.knots)))


def _across_the_bound(
    goal: Goal, top: Top, negative: Array, rate: float, shares: Floats
) -> tuple[Floats, Floats]:
    """The step that frees cells held at zero by noise, and the deviations of the freed estimate."""
    point, curvature = top.point, top.point.curvature.copy()
    gradient = point.gradient - curvature @ (top.unknowns - point.unknowns)
    at_zero = top.unknowns <= 0
    # An empty cell has no curvature of its own, so it gets that of the pairs expected in it.
    bends = np.maximum(curvature.diagonal(), at_zero * point.exposures / rate)
    np.fill_diagonal(curvature, bends)
    dead = at_zero & (negative | (gradient < -_DEAD_SIGMAS * np.sqrt(bends)))
    free = goal.movable & ~dead & (bends > 0)
    scatter = point.by_block - shares[:, None] * point.gradient
    scatter /= np.sqrt(1 - shares).clip(1e-9)[:, None]
    solved = solve(curvature, np.vstack([gradient * at_zero, scatter]), free)
    return solved[0], solved[1:]


def _fitted_baseline(passes: Passes, profiles: Floats) -> FittedBaseline:
    """Over the days, the mean at each time since the start."""
    design, days = passes.design, passes.levels[0]
    longest = max((edges for edges, _ in days), key=lambda edges: edges[-1])
    fine = np.linspace(0, design.knots[-1], (len(design.knots) - 1) * _PROFILE_CELLS + 1)
    edges = np.union1d(longest, fine[fine < longest[-1] * (1 - 1e-9)])
    edges = edges[np.append(True, np.diff(edges) > 1e-9 * edges[-1])]
    middles, values = (edges[1:] + edges[:-1]) / 2, np.zeros((len(edges) - 1, design.d))
    for i, profile in enumerate(profiles):
        covering = np.zeros(len(middles))
        for own, levels in passes.levels[i]:
            within = middles[middles < own[-1]]
            values[: len(within), i] += levels[own.searchsorted(within) - 1]
            covering[: len(within)] += 1
        values[:, i] *= np.interp(middles, design.knots, profile) / covering
    return FittedBaseline(edges, values)


def likeliest(
    spectral: Fit, data: Data, executor: Executor | None, threads: int | None
) -> tuple[Fit, str | None]:
    """The estimate, and a warning if it hides an inhibition."""
    covariance = spectral.covariance
    design = make_design(covariance, spectral.edges, spectral.seasonal)
    passes = Passes(data, covariance, design, executor, threads)
    problems = problems_of(design, spectral.solver.structure == "symmetric")
    values, profiles = _start(spectral, design)
    goals = []
    for problem in problems:
        movable = np.ones(problem.size, bool)
        movable[-1 - len(design.knots) // 2] = not design.stretch  # Levels leave the scale open.
        goals.append(Goal(problem, len(design.knots), movable, np.zeros(problem.size)))

    with progress(_USUAL_PASSES * (1 + bool(design.stretch)), "passes") as advance:

        def measure(asked: list[tuple[Problem, Floats]]) -> list[Point]:
            points = passes(asked)
            advance(1, 0)
            return points

        tops = maximise(measure, goals, [_unknowns(p, values, profiles) for p in problems])
        uncorrected = _split(design, problems, [top.unknowns for top in tops])[0]
        for to_go in reversed(
            range(_BIAS_ROUNDS if covariance.grid.drift else bool(design.stretch))
        ):
            found = [top.unknowns for top in tops]
            values = _split(design, problems, found)[0]
            tilts = slope_bias(design, values, covariance, threads, precise=not to_go)
            goals = [
                goal._replace(
                    tilt=goal.problem.gathered({i: tilts[i] for i in goal.problem.places})
                )
                for goal in goals
            ]
            tops = maximise(measure, goals, found)

    negative = inhibited(spectral)
    held = rebinned(negative * 1.0, spectral.edges, design.edges) > 0.5
    steps, scatters = zip(
        *(
            _across_the_bound(
                goal,
                top,
                _unknowns(goal.problem, held, np.zeros(profiles.shape, bool)),
                spectral.model_rates[next(iter(goal.problem.places))],
                passes.shares,
            )
            for goal, top in zip(goals, tops, strict=True)
        ),
        strict=True,
    )
    values, profiles = _split(design, problems, [top.unknowns for top in tops])
    step, moves = (
        _split(design, problems, list(steps))[0],
        _split(design, problems, list(scatters))[0],
    )
    if design.stretch:
        moves = np.concatenate([moves, _DOUBTED_SHARE * (values - uncorrected)[None]])
    baseline, notes = _fitted_baseline(passes, profiles), spectral.notes
    fit = replace(spectral, edges=design.edges, values=values)
    bias = fit.branching_ratio - replace(fit, values=values + step).branching_ratio
    tolerated = _TOLERATED_BIAS * (
        0.2 if design.stretch else 1
    )  # Then it is no exact maximum anyway.
    if abs(bias) > tolerated * fit.ratio_stderr(moves):
        values = evened_out(design.edges, values + step)
        returned = (fit.norms - integrated(design.edges, values)) @ spectral.model_rates
        factors = np.maximum(1 + returned / baseline.mean, 0.5)
        baseline = baseline._replace(values=baseline.values * factors)
        notes += (
            f"cells held at zero raised the branching ratio by {bias:.2g}, so their noise was "
            "evened out with their neighbours instead",
        )
    else:
        moves = np.concatenate([moves, step[None]])
    if len(passes.shares) < FEWEST_BLOCKS:
        moves = np.full_like(moves[:1], np.nan)
    values = rebinned(values, design.edges, spectral.edges).clip(0)
    fit = replace(spectral, values=values, notes=notes, fitted_baseline=baseline)
    fit.known_deviations = fit.allowing_for_tuning(rebinned(moves, design.edges, spectral.edges))
    return fit, hidden_inhibition(spectral, negative)
