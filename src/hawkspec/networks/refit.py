"""The links' terms, fitted by likelihood.

Least squares cannot see that an intensity stops at zero, so it understates inhibition. It also
centres each realization on its own rates, which takes the excitation out of short ones.
"""

import numpy as np

from hawkspec._support.types import Array, Floats
from hawkspec.likelihood.baselines import varying, with_past
from hawkspec.likelihood.bases.exponentials import FixedDecays
from hawkspec.likelihood.batches import BLOCKS, Batches, Census, Cuts, Source
from hawkspec.likelihood.engine import maximise
from hawkspec.likelihood.evaluation import Row
from hawkspec.likelihood.level_search import levels_notes
from hawkspec.likelihood.newton import Maximum, ascend, em_steps, expected_gain
from hawkspec.likelihood.problem import Problem, Search
from hawkspec.likelihood.sandwich import off_bounds, sandwich
from hawkspec.networks.discovery import STRICT_LEVEL, discoveries
from hawkspec.networks.scales import Scales
from hawkspec.networks.terms import CENTRING, Terms

_LEAST_IMMIGRANTS = 0.05  # The share of a component's events that the start leaves unexplained.
_SOFTER = (1.0, 0.7, 0.3, 0.0)  # The shares of an inhibition that a start tries in turn.
# In log-likelihood for each parameter, by Newton's first step. A choice: a start that is farther
# from the maximum takes the slower and safer way.
_NEAR = 10.0
_EM_STEPS = 5  # A choice: each costs a pass over the events, and Newton's method does the rest.
_MATERIAL_BIAS = 0.01  # In a norm. A choice: a smaller one is not worth a second fit.

Rows = dict[int, Terms]  # By target.


class _LinkProblem(Problem):
    """All links into one component, from their least-squares fit."""

    negligible_gain = 0.1  # The last step is taken unseen, so only its square is left.
    most_steps = 25  # A row that needs more keeps its least-squares fit.

    def __init__(
        self, target: int, terms: Terms, scales: Scales, census: Census, batches: Batches
    ) -> None:
        counts, lengths = census.counts[target], census.lengths
        total, d = counts.sum(), len(census.sources)
        self.terms, self._rate = terms, total / lengths.sum()
        self._loads = census.sources[terms.sources] / total
        baseline = varying(total, len(counts), [j for j in terms.links() if j != target])
        baseline = with_past(baseline, target, batches)
        self._stretches, self._held = (counts, lengths), np.zeros(len(terms.norms), bool)
        basis = FixedDecays(terms.sources, 1 / scales.times[terms.scales], d, scales.clock)
        self.rows = [Row(target, basis, baseline)]
        super().__init__(self.rows, self._start(terms.norms))

    def _start(self, norms: Floats) -> Floats:
        level = self._rate * max(1 - (ratio := self._loads @ norms), _LEAST_IMMIGRANTS)
        return np.append(norms, self.rows[0].baseline.start(level, *self._stretches, ratio))

    def kernel_bounds(self, theta: Floats | None) -> tuple[Floats, Floats]:
        signs = np.sign(self.terms.norms) * self.terms.keep_signs
        lower, upper = (signs > 0) | self._held, (signs < 0) | self._held
        return np.where(lower, 0.0, -np.inf), np.where(upper, 0.0, np.inf)

    def penalty(self, theta: Floats) -> tuple[float, Floats, Floats] | None:
        of_baseline, norms = super().penalty(theta), theta[self.kernel]
        assert of_baseline
        value, score, information = of_baseline
        information[self.kernel] = self.terms.prior_sds**-2.0
        score[self.kernel] = -norms * information[self.kernel]
        return value + float(score[self.kernel] @ norms) / 2, score, information

    def search(self) -> Search[Maximum]:
        """On bursty data least squares is a poor start, and one without mixed signs is safer."""
        baseline = self.rows[0].baseline
        if baseline.groups > 1 and (at := (yield from self.evaluate(self.theta))):
            return (yield from self._without_stand_ins((yield from ascend(self, self.theta, at))))
        if not self.terms.keep_signs or baseline.innovations:
            at = yield from self.evaluate(self.theta)
            if at and 0 <= expected_gain(self, self.theta, at) < _NEAR * len(self.theta):
                return (yield from ascend(self, self.theta, at))
        norms = self.terms.norms if self.terms.keep_signs else self.terms.of_one_sign()
        theta = yield from em_steps(self, self._start(norms.clip(0)), _EM_STEPS)
        # Until every event can happen. A level that varies makes any possible, but at any cost.
        for factor in _SOFTER[-1:] if baseline.noise else _SOFTER:
            theta[self.kernel] = np.where(norms < 0, factor * norms, theta[self.kernel])
            if at := (yield from self.evaluate(theta)):
                break
        assert at
        return (yield from ascend(self, theta, at))

    def _without_stand_ins(self, best: Maximum) -> Search[Maximum]:
        """Links may stand in for groups of levels, and near an intensity of zero their errors
        mislead. So each must then pass a likelihood ratio test."""
        from scipy.special import chdtri

        for link in self.terms.links().values():
            theta, held = best.theta.copy(), self._held
            theta[link], self._held = 0.0, held.copy()
            self._held[link] = True
            at = yield from self.evaluate(theta)
            without = at and (yield from ascend(self, theta, at))
            least = chdtri(link.stop - link.start, STRICT_LEVEL) / 2
            if without and best.evaluation.value - without.evaluation.value < least:
                best = without
            else:
                self._held = held
        return best

    def outcome(self, maximum: Maximum) -> Terms:
        errors, kernel = sandwich(maximum, off_bounds(self, maximum)), self.kernel
        root, has_blocks = errors.by_model[:, kernel], len(errors.influences) >= BLOCKS // 2
        return self.terms._replace(
            norms=(norms := (maximum.theta + maximum.step)[kernel]),
            covariance=root.T @ root,
            influences=errors.influences[:, kernel] if has_blocks else None,
        ).only(errors.free[kernel] & (norms != 0))


def confirm(
    rows: Rows,
    linear: Array,
    pvalues: Floats,
    level: float,
    source: Source,
    scales: Scales,
    duration: float,
) -> tuple[Rows, tuple[str, ...]]:
    """The links that the likelihood finds too, as it fits them, and its notes.

    It raises their `pvalues`. It skips the `linear` rows, and adds those that it leaves to least
    squares.
    """
    batches = Batches(source, Cuts(duration / BLOCKS))
    census = batches.census()
    notes: tuple[str, ...] = ()

    def converged(starts: Rows) -> Rows:
        nonlocal notes
        problems = [_LinkProblem(i, terms, scales, census, batches) for i, terms in starts.items()]
        maxima = maximise(batches, problems, duration, _LinkProblem.search)
        notes = notes or levels_notes(batches, problems, maxima)
        fitted = zip(starts, problems, maxima, strict=True)
        return {i: problem.outcome(top) for i, problem, top in fitted if top.converged}

    def is_biased(terms: Terms) -> bool:
        norms = terms.of_one_sign()
        lags = np.abs(norms) @ scales.times[terms.scales]
        return bool(norms.min() < 0 or CENTRING * lags / scales.length > _MATERIAL_BIAS)

    def refit(starts: Rows) -> Rows:
        """Terms of both signs nearly cancel, and in long bursts keep the intensity crossing zero.
        Terms of one sign cannot form a late bump, so they serve only where least squares is biased.
        """
        starts = {i: terms for i, terms in starts.items() if not linear[i]}
        fitted = converged({i: t for i, t in starts.items() if t.keep_signs or not t.long_links()})
        rest = {i: t.keeping_signs() for i, t in starts.items() if i not in fitted and is_biased(t)}
        return fitted | converged(rest)

    fitted = refit(rows)
    linear[list(rows.keys() - fitted)] = True
    for i, terms in fitted.items():
        links = terms.links()
        for j in rows[i].links():
            pvalues[i, j] = max(pvalues[i, j], terms.pvalue(links[j])) if j in links else 1
    # A row that loses links is fitted again without them.
    linked, whole, reduced = discoveries(pvalues, level), {}, {}
    for i, terms in (rows | fitted).items():
        kept = linked[i, terms.sources]
        if kept.all():
            whole[i] = terms
        elif kept.any():
            reduced[i] = terms.only(kept)
    return whole | reduced | refit(reduced), notes
