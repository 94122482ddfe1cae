"""The maximum on one set of cells, with its errors and its baseline."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.progress import progress
from hawkspec._support.types import Array, Floats
from hawkspec.estimation.fit import Fit, FittedBaseline, integrated
from hawkspec.estimation.likelihood.bounds import inhibited
from hawkspec.estimation.likelihood.design import Design, rebinned
from hawkspec.estimation.likelihood.levels_bias import slope_bias
from hawkspec.estimation.likelihood.newton import Goal, Top, maximise, solve
from hawkspec.estimation.likelihood.passes import Passes, Point, Source
from hawkspec.estimation.likelihood.problems import Problem, Sharing
from hawkspec.estimation.shapes.log_cells import log_groups
from hawkspec.moments.measured import Measured

_MOST_EXPLAINED = 0.95  # The share of a component's events that the start gives to excitation.
_DEAD_SIGMAS = 4.0
_RIDGE = 0.01  # On cells at zero: a few bursts can make their counts nearly proportional.
_NEGLIGIBLE_BIAS = 0.1  # In standard errors.
_BIAS_ROUNDS = 3
_DOUBTED_SHARE = 0.1  # Of that correction, which assumes a baseline that is flat on each stretch.
_USUAL_PASSES = 12
_PROFILE_CELLS = 16  # Between two knots, in a model's baseline.


def _unknowns(problem: Problem, values: Array, profiles: Floats) -> Floats:
    """From ``values[cell, i, j]`` and ``profiles[i, knot]``."""
    unknowns = np.empty(problem.size)
    for i, places in problem.places.items():
        unknowns[places] = np.append(values[:, i].T, profiles[i]) / problem.scales[i]
    return unknowns


def _split(design: Design, problems: list[Problem], found: list[Floats]) -> tuple[Floats, Floats]:
    """The reverse, for all problems, and with any leading axes."""
    own = {
        i: row for p, x in zip(problems, found, strict=True) for i, row in p.parameters(x).items()
    }
    rows = [own[i] for i in range(design.d)]
    values, profiles = np.split(np.stack(rows, axis=-2), [design.counted], axis=-1)
    return np.moveaxis(values.reshape(*values.shape[:-1], design.d, -1), -1, -3), profiles


def starting_point(spectral: Fit, design: Design) -> tuple[Floats, Floats]:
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
    np.fill_diagonal(curvature, bends * (1 + _RIDGE * at_zero))
    dead = at_zero & (negative | (gradient < -_DEAD_SIGMAS * np.sqrt(bends)))
    free = goal.movable & ~dead & (bends > 0)
    scatter = point.by_block - shares[:, None] * point.gradient
    scatter /= np.sqrt(1 - shares).clip(1e-9)[:, None]
    solved = solve(curvature, np.vstack([gradient * at_zero, scatter]), free)
    return solved[0], solved[1:]


def _fitted_baseline(passes: Passes, profiles: Floats) -> FittedBaseline:
    """Over the days, the mean at each time since the start."""
    design, days = passes.design, passes.levels[0]
    if len(design.knots) == 1 and design.stretch == np.inf:
        durations = [edges[-1] for edges, _ in days]
        by_day = [[own[0] for _, own in passes.levels[i]] for i in range(design.d)]
        mean = profiles[:, 0] * np.average(by_day, axis=1, weights=durations)
        return FittedBaseline(np.array([0.0, max(durations)]), mean[None])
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


def _bias_rounds(design: Design, covariance: Measured) -> int:
    if covariance.grid.drift:
        return _BIAS_ROUNDS
    # A level a day costs the norm about this share, and its error is about the root of the other.
    share = design.edges[-1] / covariance.duration
    negligible = covariance.realizations * share < _NEGLIGIBLE_BIAS * share**0.5
    return int(len(design.knots) > 1 or (bool(design.stretch) and not negligible))


class Summit(NamedTuple):
    edges: Floats
    values: Floats  # [cell, i, j]
    profiles: Floats
    baseline: FittedBaseline
    step: Floats  # What freeing the cells at zero would add to the values.
    moves: Floats  # [block, cell, i, j]: their squares sum to the variance.
    blocks: int
    corrected: bool  # For the bias of the baseline's levels.


def climb(
    spectral: Fit,
    design: Design,
    start: tuple[Floats, Floats],
    sharing: Sharing,
    source: Source,
) -> Summit:
    covariance = spectral.covariance
    passes, problems = Passes(source, covariance, design), sharing.problems(design)
    values, profiles = start
    rounds = _bias_rounds(design, covariance)
    goals = []
    for problem in problems:
        movable = np.ones(problem.size, bool)
        movable[-1 - len(design.knots) // 2] = not design.stretch  # Levels leave the scale open.
        goals.append(Goal(problem, len(design.knots), movable, np.zeros(problem.size)))

    with progress(_USUAL_PASSES * (1 + bool(rounds)), "passes") as advance:

        def measure(asked: list[tuple[Problem, Floats]]) -> list[Point]:
            points = passes(asked)
            advance(1, 0)
            return points

        tops = maximise(measure, goals, [_unknowns(p, values, profiles) for p in problems])
        uncorrected = _split(design, problems, [top.unknowns for top in tops])[0]
        for to_go in reversed(range(rounds)):
            found = [top.unknowns for top in tops]
            values = _split(design, problems, found)[0]
            tilts = slope_bias(design, values, covariance, source.threads, precise=not to_go)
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
                _unknowns(goal.problem, held, np.zeros(profiles.shape)) > 0,
                (spectral.model_rates / sharing.shares)[next(iter(goal.problem.places))],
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
    if rounds:
        moves = np.concatenate([moves, _DOUBTED_SHARE * (values - uncorrected)[None]])
    baseline = _fitted_baseline(passes, profiles)
    return Summit(
        design.edges, values, profiles, baseline, step, moves, len(passes.shares), bool(rounds)
    )
