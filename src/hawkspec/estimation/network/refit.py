"""The links' terms, fitted by likelihood.

Least squares cannot see that an intensity stops at zero, so it understates inhibition. It also
centres each realization on its own rates, which takes the excitation out of short ones.
"""

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.estimation.network.scales import Scales
from hawkspec.estimation.network.terms import Terms
from hawkspec.model.likelihood.baselines import varying
from hawkspec.model.likelihood.bases.exponentials import FixedDecays
from hawkspec.model.likelihood.batches import BLOCKS, Batches, Census, Cuts, Source
from hawkspec.model.likelihood.engine import levels_note, maximise
from hawkspec.model.likelihood.evaluation import Row
from hawkspec.model.likelihood.newton import Maximum, ascend
from hawkspec.model.likelihood.problem import Problem, Search
from hawkspec.model.likelihood.sandwich import off_bounds, sandwich

_LEAST_IMMIGRANTS = 0.05  # The share of a component's events that the start leaves unexplained.
_EVENTS_A_STRETCH = 10  # At the least.
_SOFTER = (1.0, 0.9, 0.7, 0.3, 0.0)


class LinkProblem(Problem):
    """All links into one component, from their least-squares fit."""

    negligible_gain = 0.1  # The last step is taken unseen, so only its square is left.
    most_steps = 30

    def __init__(
        self, target: int, terms: Terms, scales: Scales, census: Census, drifts: bool
    ) -> None:
        counts, lengths = census.counts[target], census.lengths
        if not drifts:
            counts, lengths = (np.add.reduceat(x, census.days) for x in (counts, lengths))
        self.terms, self._rate, d = terms, counts.sum() / lengths.sum(), len(census.sources)
        self._loads = census.sources[terms.sources] / counts.sum()
        others = np.arange(d) if drifts else np.unique(terms.sources)
        baseline = varying(
            counts.sum(), len(counts), others[others != target].tolist(), pooled=drifts
        )
        self._stretches = counts, lengths
        basis = FixedDecays(terms.sources, 1 / scales.times[terms.scales], d, scales.clock)
        self.rows = [Row(target, basis, baseline._replace(drifts=drifts))]
        super().__init__(self.rows, self._start(terms.norms))

    def _start(self, norms: Floats) -> Floats:
        level = self._rate * max(1 - (ratio := self._loads @ norms), _LEAST_IMMIGRANTS)
        return np.append(norms, self.rows[0].baseline.start(level, *self._stretches, ratio))

    def kernel_bounds(self, theta: Floats | None) -> tuple[Floats, Floats]:
        return np.full(self.kernel.stop, -np.inf), np.full(self.kernel.stop, np.inf)

    def penalty(self, theta: Floats) -> tuple[float, Floats, Floats] | None:
        found, norms = super().penalty(theta), theta[self.kernel]
        assert found
        value, score, information = found
        information[self.kernel] = self.terms.prior_sds**-2.0
        score[self.kernel] = -norms * information[self.kernel]
        return value + float(score[self.kernel] @ norms) / 2, score, information

    def search(self) -> Search[Maximum]:
        """The start is weakened until every event can happen."""
        for factor in _SOFTER:
            theta = self.theta if factor == 1 else self._start(factor * self.theta[self.kernel])
            if at := (yield from self.evaluate(theta)):
                break
        assert at
        return (yield from ascend(self, theta, at))

    def outcome(self, maximum: Maximum) -> Terms:
        errors, own = sandwich(maximum, off_bounds(self, maximum)), self.kernel
        root, has_blocks = errors.by_model[:, own], len(errors.influences) >= BLOCKS // 2
        return self.terms._replace(
            norms=(maximum.theta + maximum.step)[own],
            covariance=root.T @ root,
            influences=errors.influences[:, own] if has_blocks else None,
        )


class Refitter:
    """`drifts` has, for each component, the time scale on which its baseline changes."""

    def __init__(self, source: Source, scales: Scales, duration: float, drifts: Floats) -> None:
        self._scales, self._duration, self._drifts = scales, duration, np.isfinite(drifts)
        stretch = np.inf
        if self._drifts.any():
            gap = duration / source.counts[self._drifts].mean()
            stretch = max(float(np.median(drifts[self._drifts])), _EVENTS_A_STRETCH * gap)
        self._batches = Batches(source, Cuts(duration / BLOCKS, stretch))
        self._census = self._batches.census()
        self.notes: tuple[str, ...] = ()

    def __call__(self, starts: dict[int, Terms]) -> dict[int, Terms]:
        problems = [
            LinkProblem(i, terms, self._scales, self._census, bool(self._drifts[i]))
            for i, terms in starts.items()
        ]
        maxima = maximise(self._batches, problems, self._duration, LinkProblem.search)
        self.notes = self.notes or levels_note(problems, maxima)
        return dict(zip(starts, map(LinkProblem.outcome, problems, maxima), strict=True))
