"""One component's regression: which traces explain its events, and the evidence for each source."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.types import Array, Floats, Ints
from hawkspec.networks.discovery import CLEAR
from hawkspec.networks.scales import Scales
from hawkspec.networks.traces import TINY, Gram

COLLINEAR = 1e-6  # Of a term's squared norm. What others leave of it below that is rounding.
LEAST_NOISE = 0.1  # Of a component's Poisson noise, however well its events are explained.
_ENTERS = 3.3  # Standard errors: a test at 0.1%.
# The rest are choices. These trade a drift that passes for links against links lost to a drift.
_SURELY = 5.0  # Standard errors, for a drift to be reported and kept out of the links.
_HEAD_START = 1.5  # The factor by which a drift is favoured over a slow link.
_OWN_PAST = 2.0  # The plain score of a component's own past counts for this much less.
# These bound the cost of a regression, and how far it can fit noise.
_MOST_TERMS = 300  # For one component.
_EVENTS_A_TERM = 5  # At the least.


class Target:
    """The scores of one component, in units of their noise."""

    def __init__(self, gram: Gram, i: int) -> None:
        sums = gram.sums
        self.gram, self.i, self.overlaps = gram, i, sums.centred[:, i].ravel()
        self.norms = gram.diagonal.ravel().clip(TINY)
        seen = sums.squares[:, i].ravel() / max(sums.counts[i], 1.0)
        self.burstiness = seen / np.maximum(self.norms / sums.duration, 1e-200)
        peaks = np.exp(-gram.rates * gram.clock)
        self._skews = np.repeat(peaks * (1 + peaks) / (1 + peaks + peaks**2), gram.d + 1)
        self.explained(0.0)

    def explained(self, squares: float) -> None:
        """Set the noise's variance per second. On a coarse clock, what is explained lowers it."""
        sums, i = self.gram.sums, self.i
        left = sums.coincidences[i, i] - self.gram.clock * (sums.squared_means[i] + squares)
        self.noise = max(left, LEAST_NOISE * sums.counts[i], 1e-9) / sums.duration

    def steady(self, left: Floats, terms: Ints | slice) -> Floats:
        """The scores' variance under steady noise; infinite for terms that others explain."""
        usable = left > COLLINEAR * self.norms[terms] + 1e-100
        return self.noise * np.where(usable, left, np.inf)

    def sigmas(self, scores: Floats, left: Floats, terms: Ints | slice = slice(None)) -> Floats:
        """Signed. `left` is each term's squared norm, less what the other terms explain of it.

        The variance is the larger of the one seen at the events, which holds for bursts, and that
        of steady noise. A third of a link's own effect on it counts, as in a Poisson deviance.
        """
        steady = self.steady(left, terms)
        effect = self._skews[terms] * scores / steady
        factor = np.maximum(self.burstiness[terms] - 2 * effect / 3, 1 + np.maximum(effect, 0) / 3)
        return scores / np.sqrt(steady * factor)

    def by_source(self, scores: Floats, left: Floats) -> Floats:
        """`sigmas` of all terms as ``[k, j]``, without those of all events together."""
        return self.sigmas(scores, left).reshape(-1, self.gram.d + 1)[:, :-1]


class Regression:
    """Least squares on some terms, and what candidates would add to it without a few of those."""

    def __init__(self, gram: Floats, overlaps: Floats) -> None:
        scale = 1 / np.sqrt(gram.diagonal())
        balanced = gram * scale * scale[:, None] + 1e-12 * np.eye(len(gram))
        self.inverse = np.linalg.inv(balanced) * scale * scale[:, None]
        self.factors = self.inverse @ overlaps

    def gains(
        self, without: Ints, crossed: Floats, gram: Floats, overlaps: Floats
    ) -> tuple[Floats, Floats]:
        """The candidates' scores and remaining Gram matrix. `crossed` is ``[candidate, term]``."""
        weights = crossed @ self.inverse
        freed = np.linalg.solve(self.inverse[without[:, None], without], weights[:, without].T).T
        scores = overlaps - crossed @ self.factors + freed @ self.factors[without]
        return scores, gram - weights @ crossed.T + freed @ weights[:, without].T


class Evidence(NamedTuple):
    sigmas: Floats  # [k, j]: for each source and tested scale, given the other sources.
    drifts: Ints  # The terms that follow a drifting baseline, if it surely drifts.
    common: Ints  # Those that follow a faster input, which all components share.
    nuisance: Ints  # Both of those.


def _forward(target: Target, favour: Floats, forced: Array) -> tuple[Ints, Floats]:
    """The terms that enter one by one, and their columns of the Gram matrix."""
    gram, scores, left = target.gram, target.overlaps.copy(), target.norms.copy()
    room = int(min(_MOST_TERMS, gram.sums.counts[target.i] / _EVENTS_A_TERM))
    chosen: list[int] = []
    itself = slice(target.i, None, gram.d + 1)
    (columns, basis), explained = np.empty((2, room, len(scores))), 0.0
    for n in range(room):
        sigmas = np.abs(target.sigmas(scores, left))
        # A few bursts are weak evidence of a link, but its own past must be allowed for. Otherwise
        # all events together, less each other source, would stand in for it.
        plain = scores[itself] / np.sqrt(target.steady(left[itself], itself))
        sigmas[itself] = np.maximum(sigmas[itself], plain / _OWN_PAST)
        merits = sigmas * forced
        if not merits.any():
            merits = np.where(sigmas > _ENTERS, sigmas * favour, 0)
        if not merits.any():
            break
        chosen.append(term := int(merits.argmax()))
        columns[n] = gram.column(term).ravel()
        basis[n] = (columns[n] - basis[:n, term] @ basis[:n]) / left[term] ** 0.5
        gain = scores[term] / left[term] ** 0.5
        scores -= gain * basis[n]
        left -= basis[n] ** 2
        target.explained(explained := explained + gain**2)
    return np.array(chosen, np.int64), columns[: len(chosen)]


def weigh_sources(target: Target, scales: Scales, shared: Array) -> Evidence:
    """``shared[k, is all together]`` are the scales of the terms that every component takes."""
    stop_if_asked()
    d, i, tested = target.gram.d, target.i, scales.tested
    may_share = scales.shared | scales.common  # [k]
    # A drift's terms are all events together where they may share one, and the component itself
    # past the tested scales.
    is_link, is_drift, forced = masks = np.zeros((3, len(scales.times), d + 1), bool)
    is_link[:tested, :d] = is_drift[tested:, i] = True
    is_drift[:, d], forced[:, [i, d]] = may_share & (d > 1), shared
    is_link, is_drift, forced = masks.reshape(3, -1)
    terms, columns = _forward(target, np.where(is_drift, _HEAD_START, is_link), forced)
    while True:  # A drift that only stood in for a link leaves again.
        ks, sources = np.divmod(terms, d + 1)
        fit = Regression(columns[:, terms], target.overlaps[terms])
        left, drifts = 1 / fit.inverse.diagonal(), is_drift[terms]
        sigmas = np.abs(target.sigmas(fit.factors * left, left, terms))
        # Among many sources, one matches a drift by chance, so it must win by a wide margin.
        rival = max(sigmas[~drifts & may_share[ks]], default=np.inf)
        optional = np.where(drifts & ~forced[terms], sigmas, np.inf)
        if (optional > min(CLEAR, rival / CLEAR)).all():
            break
        kept = np.arange(len(terms)) != optional.argmin()
        terms, columns = terms[kept], columns[kept]

    # Each source is scored as if its own terms had not entered.
    scores = target.overlaps - fit.factors @ columns
    left = target.norms - np.einsum("tp,tp->p", fit.inverse @ columns, columns)
    for j in np.unique(sources[~drifts]):
        run = slice(j, tested * (d + 1), d + 1)
        without, crossed = np.flatnonzero(~drifts & (sources == j)), columns[:, run].T
        scores[run], rest = fit.gains(
            without, crossed, np.diag(target.norms[run]), target.overlaps[run]
        )
        left[run] = rest.diagonal()

    common = drifts & ~scales.shared[ks] & (sources == d)
    drifts &= ~common
    masses = fit.factors / target.gram.rates[ks]
    is_sure = (sigmas[drifts] > _SURELY).any() and masses[drifts].sum() > 0
    drifts &= is_sure or forced[terms[drifts]].any()
    sigmas = target.by_source(scores, left)[:tested]
    return Evidence(sigmas, terms[drifts], terms[common], np.append(terms[drifts], terms[common]))
