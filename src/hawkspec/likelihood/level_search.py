"""What the levels need beyond one log-normal law, found by one search after another.

Where they differ, they follow the innovations. Those of many short realizations may come in two
groups. And where such realizations have a past, their opening serves only as that.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.likelihood.baselines import LEVEL, SPREAD, innovations_of, may_inherit
from hawkspec.likelihood.batches import Batches
from hawkspec.likelihood.newton import Maximum
from hawkspec.likelihood.problem import Problem

_SIGMAS = 2.0  # For levels to count as different.
_GROUPS_GAIN = 3.0  # In log-likelihood, beyond one for each further parameter.
_INHERITED = 0.002  # Of the events. Fewer lower a norm by under 0.005.
_OPENING_LAGS = 6, 12  # Mean lags of the first fit, which the past can make short by half.
_HELD = 0.55  # Of the opening. A kernel with a longer mean lag has a sixth of its past beyond it.


def levels_differ(problem: Problem, maximum: Maximum) -> bool:
    """Whether their spread stands out from the noise."""
    at, spread = maximum.evaluation, problem.kernel.stop + SPREAD
    if at.information is None or at.curvature is None or not problem.rows[0].baseline.noise:
        return False
    expected = at.information[spread, spread] - at.curvature[spread, spread]
    return bool((maximum.theta[spread] - problem.bounds()[0][spread]) * expected**0.5 > _SIGMAS)


def _change_baseline(problem: Problem, change: Callable[[Any], dict[str, Any]]) -> None:
    problem.rows = [
        row._replace(baseline=row.baseline._replace(**change(row.baseline))) for row in problem.rows
    ]


def _split_levels(problem: Problem) -> None:
    """Into two equal groups, between which nine tenths of their variance lies."""
    _change_baseline(problem, lambda baseline: {"groups": 2})
    problem.theta = problem.theta.copy()
    baseline, own = problem.rows[0].baseline, problem.theta[problem.baseline]
    variance = baseline.variance(own)
    own[baseline.mixture.start] = gap = 2 * (0.9 * variance) ** 0.5
    own[LEVEL] *= np.exp(variance / 2) * 2 / (1 + np.exp(gap))
    own[SPREAD] = np.log1p(0.1 * variance / baseline.noise)
    own[baseline.mixture][2:], own[baseline.slopes] = own[baseline.slopes], 0.0
    problem.theta = problem.theta.clip(*problem.bounds())


class Stages:
    """`climb` takes some of the problems from their `theta` to a maximum."""

    def __init__(
        self,
        batches: Batches,
        problems: Sequence[Problem],
        duration: float,
        climb: Callable[[Sequence[int]], list[Maximum]],
    ) -> None:
        self._batches, self._problems, self._duration, self._climb = (
            batches,
            problems,
            duration,
            climb,
        )
        self._counts, self._length = batches.source.counts, duration / batches.source.realizations
        self._all, self._maxima = range(len(problems)), dict[int, Maximum]()

    def maxima(self) -> list[Maximum]:
        batches = self._batches
        self._search(self._all)
        differing = [n for n in self._all if levels_differ(self._problems[n], self._maxima[n])]
        if differing or batches.cuts.opening:
            self._search(self._follow_innovations())
        is_first = bool(self._problems) and may_inherit(batches) and batches.has_past is None
        if is_first or batches.has_groups:
            self._try_groups(
                [n for n in differing if self._problems[n].rows[0].baseline.groups == 1]
            )
        if is_first:
            batches.has_past = self._has_past()
            if batches.has_past:
                self._try_openings()
        return list(self._maxima.values())

    def _search(self, which: Sequence[int]) -> None:
        for n, maximum in zip(which, self._climb(which), strict=True):
            self._problems[n].theta, self._maxima[n] = maximum.theta, maximum

    def _state(self, n: int) -> tuple[dict[str, Any], Maximum]:
        problem = self._problems[n]
        return vars(problem) | {"rows": list(problem.rows)}, self._maxima[n]

    def _restore(self, n: int, state: tuple[dict[str, Any], Maximum]) -> None:
        vars(self._problems[n]).update(state[0])
        self._maxima[n] = state[1]

    def _offspring(self, length: float) -> Floats:
        """``[i, j]``: within a realization of this length."""
        offspring = np.zeros((len(self._counts),) * 2)
        for problem in self._problems:
            for row, theta in zip(problem.rows, problem.parameters(problem.theta), strict=True):
                offspring[row.target] = row.basis.offspring(theta[: row.basis.size], length)
        return offspring

    def _follow_innovations(self) -> list[int]:
        """Returns the problems that this changes."""
        known = self._offspring(self._length), self._counts / self._duration
        idle = may_inherit(self._batches) and not self._batches.cuts.opening  # The opening's slope.
        baselines = [problem.rows[0].baseline for problem in self._problems]
        waiting = [
            n for n, own in enumerate(baselines) if len(own.sets) > idle and not own.innovations
        ]
        for n in waiting:
            _change_baseline(
                self._problems[n], lambda own: {"innovations": innovations_of(own.sets, *known)}
            )
        return waiting

    def _try_groups(self, which: list[int]) -> None:
        """A slow kernel would otherwise stand in for levels that are far from log-normal."""
        before = {n: self._state(n) for n in which}
        for n in which:
            _split_levels(self._problems[n])
        with contextlib.suppress(InputError):  # Two groups that are alike may not converge.
            self._search(which)
        for n, state in before.items():
            least = _GROUPS_GAIN + len(np.r_[self._problems[n].rows[0].baseline.mixture])
            found = self._maxima[n]
            if not found.converged or found.evaluation.value < state[1].evaluation.value + least:
                self._restore(n, state)
            else:
                self._batches.has_groups = True

    def _inheritance(self) -> tuple[float, float]:
        """The kernel's mean lag within a realization, and the share of events born after it.

        A window that was cut from a running process inherits as many as it loses at its end.
        """
        whole, within = self._offspring(1e4 * self._length), self._offspring(self._length)
        children, lost = (
            float(np.abs(x).sum(axis=0) @ self._counts) for x in (whole, whole - within)
        )
        return self._length * lost / max(children, 1e-9), lost / self._counts.sum()

    def _has_past(self) -> bool:
        """A window with a past opens at its usual rate, and one without at its immigrants'."""
        lag, lost = self._inheritance()
        if lost < _INHERITED:
            return False
        children = (self._offspring(self._duration) @ self._counts).sum()
        halfway = (self._counts.sum() - children / 2) / self._duration
        return bool((self._batches.opening_rate(lag / 4) - halfway) * children > 0)

    def _try_openings(self) -> None:
        """Until one holds the past of the kernel that follows it. If none does, there is none."""
        before, lag = [self._state(n) for n in self._all], self._inheritance()[0]
        for opening in sorted({min(lags * lag, self._length / 2) for lags in _OPENING_LAGS}):
            self._batches.set_opening(opening)
            self._follow_innovations()
            self._search(self._all)
            if self._inheritance()[0] < _HELD * opening:
                return
        self._batches.set_opening(0.0)
        for n, state in enumerate(before):
            self._restore(n, state)


def levels_notes(
    batches: Batches, problems: Sequence[Problem], maxima: Sequence[Maximum]
) -> tuple[str, ...]:
    """What was done about the baseline's levels, if there are several."""
    varying = [
        pair for pair in zip(problems, maxima, strict=True) if pair[0].rows[0].baseline.noise
    ]
    if not varying:
        return ()
    baseline = varying[0][0].rows[0].baseline
    each = "stretch" if baseline.drifts else "realization"
    found = [own for _, maximum in varying for own in maximum.evaluation.immigrants if own]
    spreads = [float(np.std(own.levels) / np.mean(own.levels)) for own in found]
    note = f"the baseline shows no clear change from {each} to {each}, so its levels were pooled"
    follows = not batches.cuts.opening and any(p.rows[0].baseline.innovations for p, _ in varying)
    follows |= any(problem.rows[0].baseline.groups > 1 for problem, _ in varying)
    if follows or any(levels_differ(*pair) for pair in varying):
        note = (
            f"each {each} has its own baseline level, drawn towards their mean as far as the data "
            f"supports; they differ by {'up to ' * bool(spreads[1:])}{max(spreads):.0%}"
        )
    if silenced := sum(own.silenced for own in found):
        note += (
            f"; in {silenced:,} case{'s' * (silenced > 1)} a component without events in a {each} "
            "was taken for silenced there, which says nothing of what excites it"
        )
    if not batches.has_past:
        return (note,)
    if not (opening := batches.cuts.opening):
        return note, (
            "the realizations seem to have a past, which could not be told from their levels; the "
            "norms are too low by about twice the kernel's mean lag over a realization's length"
        )
    return note, f"the realizations may have a past, so their first {opening:.2g} s serve as that"
