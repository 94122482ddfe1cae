"""Newton's method with no negative unknown. All problems take their steps in the same pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats
from hawkspec.estimation.likelihood.passes import Point
from hawkspec.estimation.likelihood.problems import Problem

MOST_PASSES = 100
_NEGLIGIBLE_GAIN = 0.005  # In log-likelihood: a tenth of a standard error. The step is still taken.
_IMAGINED_IMMIGRANTS = 0.01  # For each knot, so that no baseline is zero.
_RIDGE = 1e-9
_MOST_PIVOTS = 30


def solve(curvature: Floats, right: Floats, free: Array) -> Floats:
    """For the free unknowns, along the last axis of `right`. The others get zero."""
    solution = np.zeros_like(right)
    if free.any():
        system = curvature[free][:, free]
        scale = 1 / np.sqrt(system.diagonal())
        system *= scale * scale[:, None]
        system.flat[:: len(system) + 1] += _RIDGE
        solution[..., free] = np.linalg.solve(system, (right[..., free] * scale).T).T * scale
    return solution


class Goal(NamedTuple):
    """A problem's log-likelihood with a prior on its baseline, less ``tilt @ unknowns``."""

    problem: Problem
    knots: int
    movable: Array
    tilt: Floats

    def at(self, point: Point) -> Point:
        profile, by_block = point.unknowns[-self.knots :], point.by_block.copy()
        value = (
            point.value + _IMAGINED_IMMIGRANTS * np.log(profile).sum() - self.tilt @ point.unknowns
        )
        by_block -= self.tilt / len(by_block)
        by_block[:, -self.knots :] += _IMAGINED_IMMIGRANTS / profile / len(by_block)
        bends = np.append(np.zeros(len(self.tilt) - self.knots), _IMAGINED_IMMIGRANTS / profile**2)
        curvature = point.curvature + np.diag(bends)
        return point._replace(value=float(value), by_block=by_block, curvature=curvature)

    def step(self, point: Point) -> Floats:
        """To the top of the quadratic model within the bounds, by swapping sets of unknowns."""
        gradient, curvature, least = point.gradient, point.curvature, -point.unknowns * self.movable
        least[-self.knots :] *= 0.9
        possible = self.movable & (curvature.diagonal() > 0)  # A cell with no pair can only fall.
        free = possible & ((point.unknowns > 0) | (gradient > 0))
        for pivot in range(_MOST_PIVOTS):
            step = np.where(free, 0.0, least)
            step += solve(curvature, gradient - curvature @ step, free)
            falling = free & (step < least)
            rising = possible & ~free & (gradient > curvature @ step) & (pivot < _MOST_PIVOTS // 2)
            if not (falling.any() or rising.any()):
                break
            free = free & ~falling | rising
        return np.maximum(step, least)


class Top(NamedTuple):
    point: Point  # The last one measured,
    unknowns: Floats  # and one more step from it.


def maximise(
    measure: Callable[[list[tuple[Problem, Floats]]], list[Point]],
    goals: list[Goal],
    starts: list[Floats],
) -> list[Top]:
    best: dict[int, Point] = {}
    tops: dict[int, Top] = {}
    trials = dict(enumerate(starts))
    for _ in range(MOST_PASSES):
        points = measure([(goals[n].problem, unknowns) for n, unknowns in trials.items()])
        for n, point in zip(list(trials), points, strict=True):
            point = goals[n].at(point)
            if n not in best or point.value >= best[n].value:
                best[n], step = point, goals[n].step(point)
            else:
                step = (point.unknowns - best[n].unknowns) / 4
            trials[n] = np.maximum(best[n].unknowns + step, 0.0)
            if 0 <= best[n].gradient @ step < 2 * _NEGLIGIBLE_GAIN:
                tops[n] = Top(best[n], trials.pop(n))
        if not trials:
            return [tops[n] for n in range(len(goals))]
    raise InputError(
        f"the likelihood did not converge in {MOST_PASSES} passes; the cells may be too many for "
        'these events. Use a larger step or grid="log", or method="spectral"'
    )
