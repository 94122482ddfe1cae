"""One component's regression: which traces explain its events, and the evidence for each source."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.types import Array, Floats, Ints
from hawkspec.networks.scales import Scales
from hawkspec.networks.traces import Gram

_ENTERS, _STAYS, _SURELY = 3.3, 3.0, 5.0  # Standard errors.
_HEAD_START = 1.5  # For a drift, so that it is not taken for a slow link.
_OWN_PAST = 2.0  # Its plain score counts for this much less.
COLLINEAR = 1e-6
_MOST_TERMS, _EVENTS_A_TERM = 300, 5


class Target:
    """The scores of one component, in units of their noise."""

    def __init__(self, gram: Gram, i: int) -> None:
        sums = gram.sums
        self.gram, self.i, self.overlaps = gram, i, sums.centred[:, i].ravel()
        self.norms = np.maximum(gram.diagonal.ravel(), 1e-300)
        seen = sums.squares[:, i].ravel() / max(sums.counts[i], 1.0)
        self.burstiness = seen / np.maximum(self.norms / sums.duration, 1e-200)
        peaks = np.exp(-gram.rates * gram.clock)
        self._skews = np.repeat(peaks * (1 + peaks) / (1 + peaks + peaks**2), gram.d + 1)
        self.noise = 0.0
        self.explained(0.0)

    def explained(self, squares: float) -> None:
        """Set the noise's variance per second. On a coarse clock, what is explained lowers it."""
        sums, i = self.gram.sums, self.i
        left = sums.coincidences[i, i] - self.gram.clock * (sums.squared_means[i] + squares)
        self.noise = max(left, 0.1 * sums.counts[i], 1e-9) / sums.duration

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
        own = self._skews[terms] * scores / steady
        factor = np.maximum(self.burstiness[terms] - 2 * own / 3, 1 + np.maximum(own, 0.0) / 3)
        return scores / np.sqrt(steady * factor)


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


def _forward(target: Target, favour: Floats, forced: Array) -> tuple[Ints, Floats]:
    """The terms that enter one by one, and their columns of the Gram matrix."""
    gram, scores, left = target.gram, target.overlaps.copy(), target.norms.copy()
    most = int(min(_MOST_TERMS, gram.sums.counts[target.i] / _EVENTS_A_TERM))
    chosen: list[int] = []
    own = slice(target.i, None, gram.d + 1)
    (columns, basis), explained = np.empty((2, most, len(scores))), 0.0
    for n in range(most):
        sigmas = np.abs(target.sigmas(scores, left))
        # A few bursts are weak evidence of a link, but its own past must be allowed for. Otherwise
        # all events together, less each other source, would stand in for it.
        plain = scores[own] / np.sqrt(target.steady(left[own], own))
        sigmas[own] = np.maximum(sigmas[own], plain / _OWN_PAST)
        merits = np.where(forced & (sigmas > 0), sigmas, 0.0)
        if not (merits.any() or (merits := np.where(sigmas > _ENTERS, sigmas * favour, 0.0)).any()):
            break
        chosen.append(term := int(merits.argmax()))
        columns[n] = gram.column(term).ravel()
        basis[n] = (columns[n] - basis[:n, term] @ basis[:n]) / left[term] ** 0.5
        gain = scores[term] / left[term] ** 0.5
        scores -= gain * basis[n]
        left -= basis[n] ** 2
        target.explained(explained := explained + gain**2)
    return np.array(chosen, np.int64), columns[: len(chosen)]


def _drift_terms(scales: Scales, d: int, i: int) -> Array:
    """All events together at slow scales or at all, and the component past the tested ones."""
    found = np.zeros((len(scales.times), d + 1), bool)
    found[:, d], found[scales.tested :, i] = (scales.shared | scales.common) & (d > 1), True
    return found.ravel()


def weigh_sources(target: Target, scales: Scales, shared: Array) -> Evidence:
    """``shared[k, is all together]`` are the scales of the terms that every component takes."""
    stop_if_asked()
    d, tested = target.gram.d, scales.tested
    is_drift, favour = _drift_terms(scales, d, target.i), np.zeros((len(scales.times), d + 1))
    favour[:tested, :d] = 1.0
    forced = np.zeros(favour.size, bool)
    forced[target.i :: d + 1], forced[d :: d + 1] = shared.T
    terms, columns = _forward(target, np.where(is_drift, _HEAD_START, favour.ravel()), forced)
    while True:  # A drift that only stood in for a link leaves again.
        fit = Regression(columns[:, terms], target.overlaps[terms])
        left, drifts = 1 / fit.inverse.diagonal(), is_drift[terms]
        sigmas = np.abs(target.sigmas(fit.factors * left, left, terms))
        # Among many sources, one matches a drift by chance, so it must win by a wide margin.
        rivals = sigmas[~drifts & (scales.shared | scales.common)[terms // (d + 1)]]
        least = min(_STAYS, rivals.max() / _STAYS) if len(rivals) else _STAYS
        if (optional := np.where(drifts & ~forced[terms], sigmas, np.inf)).min(
            initial=np.inf
        ) > least:
            break
        kept = np.arange(len(terms)) != optional.argmin()
        terms, columns = terms[kept], columns[kept]
    masses = fit.factors / target.gram.rates[terms // (d + 1)]
    common = drifts & ~scales.shared[terms // (d + 1)] & (terms % (d + 1) == d)
    drifts = drifts & ~common
    surely = bool((sigmas[drifts] > _SURELY).any() and masses[drifts].sum() > 0)
    surely |= bool(forced[terms[drifts]].any())
    scores = target.overlaps - fit.factors @ columns
    left = target.norms - np.einsum("tp,tp->p", fit.inverse @ columns, columns)
    sources = np.where(is_drift[terms], -1, terms % (d + 1))
    for j in np.unique(sources[sources >= 0]):
        own = np.arange(tested) * (d + 1) + j
        without, crossed = np.flatnonzero(sources == j), columns[:, own].T
        scores[own], rest = fit.gains(
            without, crossed, np.diag(target.norms[own]), target.overlaps[own]
        )
        left[own] = rest.diagonal()
    sigmas = target.sigmas(scores, left).reshape(-1, d + 1)[:tested, :d]
    return Evidence(sigmas, terms[drifts & surely], terms[common])
