"""What the levels need beyond one log-normal law, found by one search after another.

Where they differ, they follow the innovations. Those of many short realizations may come in two
groups. And where such realizations have a past, their opening serves only as that.
"""

import contextlib
import copy
from collections.abc import Callable, Sequence

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.likelihood.baselines import LEVEL, SPREAD, innovations_of, may_inherit
from hawkspec.likelihood.batches import Batches
from hawkspec.likelihood.evaluation import Row
from hawkspec.likelihood.newton import Maximum
from hawkspec.likelihood.problem import Problem
from hawkspec.likelihood.thresholds import INTERVAL_SIGMAS

# In log-likelihood, beyond Akaike's one for each further parameter: odds of 20 to 1.
_GROUPS_GAIN = 3.0
_INHERITED = 0.002  # Of the events. Fewer lower a norm by under 0.005.
_OPENING_LAGS = 6, 12  # Mean lags of the first fit, which the past can make short by half.
_HELD = 0.55  # Of the opening. A kernel with a longer mean lag has a sixth of its past beyond it.


def levels_differ(problem: Problem, maximum: Maximum) -> bool:
    """Whether their spread stands out from the noise."""
    at, spread = maximum.evaluation, problem.kernel.stop + SPREAD
    if at.information is None or at.curvature is None or not problem.form.noise:
        return False
    expected = at.information[spread, spread] - at.curvature[spread, spread]
    return bool(
        (maximum.theta[spread] - problem.bounds()[0][spread]) * expected**0.5 > INTERVAL_SIGMAS
    )


def _split_levels(problem: Problem) -> None:
    """Into two equal groups, between which nine tenths of their variance lies."""
    problem.rows = [row._replace(baseline=row.baseline._replace(groups=2)) for row in problem.rows]
    problem.theta = problem.theta.copy()
    baseline, theta = problem.form, problem.theta[problem.baseline]
    variance = baseline.variance(theta)
    theta[baseline.mixture.start] = gap = 2 * (0.9 * variance) ** 0.5
    theta[LEVEL] *= np.exp(variance / 2) * 2 / (1 + np.exp(gap))
    theta[SPREAD] = np.log1p(0.1 * variance / baseline.noise)
    theta[baseline.mixture][2:], theta[baseline.slopes] = theta[baseline.slopes], 0.0
    problem.theta = problem.theta.clip(*problem.bounds())


class Stages:
    """`climb` takes some of the problems from their `theta` to a maximum.

    A stage gives a problem new `rows` and a new `theta`, so that a shallow copy can undo it.
    """

    def __init__(
        self,
        batches: Batches,
        problems: Sequence[Problem],
        duration: float,
        climb: Callable[[Sequence[int]], list[Maximum]],
    ) -> None:
        self._batches, self._problems, self._climb = batches, problems, climb
        self._duration, self._length = duration, duration / batches.source.realizations
        self._counts, self._all = batches.source.counts, range(len(problems))
        self._maxima: dict[int, Maximum] = {}

    def maxima(self) -> list[Maximum]:
        batches, problems = self._batches, self._problems
        self._search(self._all)
        differing = [n for n in self._all if levels_differ(problems[n], self._maxima[n])]
        if differing or batches.cuts.opening:
            self._search(self._follow_innovations())
        is_first = problems and may_inherit(batches) and batches.has_past is None
        if is_first or batches.has_groups:
            self._try_groups([n for n in differing if problems[n].form.groups == 1])
        if is_first:
            batches.has_past = self._has_past()
            if batches.has_past:
                self._try_openings()
        return list(self._maxima.values())

    def _search(self, which: Sequence[int]) -> None:
        for n, maximum in zip(which, self._climb(which), strict=True):
            self._problems[n].theta, self._maxima[n] = maximum.theta, maximum

    def _saved(self, which: Sequence[int]) -> list[tuple[int, Problem, Maximum]]:
        return [(n, copy.copy(self._problems[n]), self._maxima[n]) for n in which]

    def _restore(self, n: int, problem: Problem, maximum: Maximum) -> None:
        vars(self._problems[n]).update(vars(problem))
        self._maxima[n] = maximum

    def _offspring(self, length: float) -> Floats:
        """``[i, j]``: within a realization of this length."""
        offspring = np.zeros((len(self._counts),) * 2)
        for problem in self._problems:
            for (target, basis, _), theta in problem.by_row(problem.theta):
                offspring[target] = basis.offspring(theta[: basis.size], length)
        return offspring

    def _follow_innovations(self) -> list[int]:
        """Returns the problems that this changes."""
        known = self._offspring(self._length), self._counts / self._duration

        def following(row: Row) -> Row:
            innovations = innovations_of(row.baseline.sets, *known)
            return row._replace(baseline=row.baseline._replace(innovations=innovations))

        # The set for an opening has nothing to follow until there is one.
        idle = may_inherit(self._batches) and not self._batches.cuts.opening
        changed = []
        for n, problem in enumerate(self._problems):
            if len(problem.form.sets) > idle and not problem.form.innovations:
                problem.rows = list(map(following, problem.rows))
                changed.append(n)
        return changed

    def _try_groups(self, which: list[int]) -> None:
        """A slow kernel would otherwise stand in for levels that are far from log-normal."""
        saved = self._saved(which)
        for n in which:
            _split_levels(self._problems[n])
        with contextlib.suppress(InputError):  # Two groups that are alike may not converge.
            self._search(which)
        for n, problem, before in saved:
            least = before.evaluation.value + _GROUPS_GAIN + len(np.r_[problem.form.mixture])
            if not self._maxima[n].converged or self._maxima[n].evaluation.value < least:
                self._restore(n, problem, before)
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
        saved, lag = self._saved(self._all), self._inheritance()[0]
        for opening in sorted({min(lags * lag, self._length / 2) for lags in _OPENING_LAGS}):
            self._batches.set_opening(opening)
            self._follow_innovations()
            self._search(self._all)
            if self._inheritance()[0] < _HELD * opening:
                return
        self._batches.set_opening(0.0)
        for state in saved:
            self._restore(*state)


def levels_notes(
    batches: Batches, problems: Sequence[Problem], maxima: Sequence[Maximum]
) -> tuple[str, ...]:
    """What was done about the baseline's levels, if there are several."""
    varying = [pair for pair in zip(problems, maxima, strict=True) if pair[0].form.noise]
    if not varying:
        return ()
    each = "stretch" if varying[0][0].form.drifts else "realization"
    rows = [row for _, maximum in varying for row in maximum.evaluation.immigrants if row]
    note = f"the baseline shows no clear change from {each} to {each}, so its levels were pooled"
    if any(
        (problem.form.innovations and not batches.cuts.opening)
        or problem.form.groups > 1
        or levels_differ(problem, maximum)
        for problem, maximum in varying
    ):
        spread = max(row.levels.std() / row.levels.mean() for row in rows)
        note = (
            f"each {each} has its own baseline level, drawn towards their mean as far as the data "
            f"supports; they differ by {'up to ' if rows[1:] else ''}{spread:.0%}"
        )
    if silenced := sum(row.silenced for row in rows):
        note += (
            f"; in {silenced:,} {'cases' if silenced > 1 else 'case'} a component without events "
            f"in a {each} was taken for silenced there, which says nothing of what excites it"
        )
    if not batches.has_past:
        return (note,)
    if not (opening := batches.cuts.opening):
        return note, (
            "the realizations seem to have a past, which could not be told from their levels; the "
            "norms are too low by about twice the kernel's mean lag over a realization's length"
        )
    return note, f"the realizations may have a past, so their first {opening:.2g} s serve as that"
