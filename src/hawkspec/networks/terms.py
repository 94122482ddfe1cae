"""The exponential terms that make up one component's links, and their least-squares fit.

A link takes a run of neighbouring scales, with norms of either sign, so it can have any smooth
shape. A tail that is too faint to show still moves the norm, so the run goes on past what shows.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.types import Array, Floats, Ints
from hawkspec.networks.scales import Scales
from hawkspec.networks.search import COLLINEAR, Evidence, Regression, Target
from hawkspec.networks.traces import TINY

CENTRING = 4.0  # It lowers a norm by up to this, times the time scale over a realization's length.
# Traces an octave apart share 8/9 of their variance, which triples an error.
_BESIDE_A_NEIGHBOUR = 3.0

# The rest are choices. These trade the bias of a short run against the noise of a long one.
_SWEEPS = 2  # Over a component's links. The second sees the others' runs.
_COST_OF_A_TERM = 4.0  # In chi-square, which is two standard errors.
_CONTRADICTS = 2.5  # Standard errors by which a longer run's norm must differ.
_PRICE_OF_NOISE = 3.0  # Above 2, the variance that false alarms add has a finite sum.
_SPARE_SCALES = 2  # Octaves past those that show, for a faint tail.
_SPARE_CENTRING = 0.2  # A slower term is more like a realization's level than like a tail.
_MANY_LINKS = 20  # For their tails to have a say in each other's.
# These trade a free shape against a stable fit.
_PRIOR_WIDTH = 3.0  # In norms. A dead time would otherwise take an inhibition of any depth.
_MOST_FREE = 12  # Terms of a link. One with more has a long memory, and no use for mixed signs.
_MIXED_SIGNS = 18.0  # The chi-square, beyond one a term, that they must gain.


class Terms(NamedTuple):
    """Of one component's links, in the order of their sources."""

    sources: Ints
    scales: Ints  # Their indices.
    norms: Floats
    prior_sds: Floats
    covariance: Floats  # If the model is true.
    influences: Floats | None = None  # [block, term]
    keep_signs: bool = False  # Whether each link's terms all have its sign.

    def links(self) -> dict[int, slice]:
        """The terms of each source."""
        bounds = np.flatnonzero(np.diff(self.sources, prepend=-1, append=-1)).tolist()
        return {int(self.sources[lo]): slice(lo, hi) for lo, hi in pairwise(bounds)}

    def long_links(self) -> list[slice]:
        return [link for link in self.links().values() if link.stop - link.start > _MOST_FREE]

    def only(self, kept: Array) -> "Terms":
        vectors = self.sources[kept], self.scales[kept], self.norms[kept], self.prior_sds[kept]
        influences = None if self.influences is None else self.influences[:, kept]
        return Terms(*vectors, self.covariance[kept][:, kept], influences, self.keep_signs)

    def of_one_sign(self) -> Floats:
        """Norms with each link's sum, and its sign, but none of them zero."""
        norms = self.norms.copy()
        for link in self.links().values():
            sums = norms[link].cumsum()
            steps = np.diff(np.maximum.accumulate((sums / sums[-1]).clip(0, 1)), prepend=0)
            norms[link] = sums[-1] * (steps + 1 / len(steps)) / 2
        return norms

    def keeping_signs(self) -> "Terms":
        """Every second scale will do for a long link then."""
        norms, kept = self.of_one_sign(), np.ones(len(self.norms), bool)
        for link in self.long_links():
            dropped = np.arange(link.stop - 2, link.start - 1, -2)
            norms[dropped + 1] += norms[dropped]
            kept[dropped] = False
        return self._replace(norms=norms, keep_signs=True).only(kept)

    def stderr(self, link: slice) -> float:
        """Of its norm."""
        if self.influences is None:
            return np.sqrt(self.covariance[link, link].sum())
        return math.hypot(*self.influences[:, link].sum(axis=1))

    def whitening(self, link: slice) -> Floats:
        """W such that ``W @ norms[link]`` has unit noise."""
        variances, axes = np.linalg.eigh(self.covariance[link, link])
        return (axes / np.sqrt(variances.clip(1e-14 * variances[-1] + TINY))).T

    def pvalue(self, link: slice) -> float:
        """Of its best term alone, by Bonferroni's rule."""
        from scipy.special import ndtr

        root = self.whitening(link)
        sigmas = np.abs(root @ self.norms[link] @ root) / np.linalg.norm(root, axis=0)
        return min(2 * len(root) * float(ndtr(-sigmas.max())), 1.0)

    def masses(self, link: slice) -> Floats:
        """Its norms, with the same sum, and of one sign unless the data needs both."""
        from scipy.optimize import nnls

        norms, root = self.norms[link], self.whitening(link)
        # With the sum fixed, the misfit is homogeneous in the shares, so they can be scaled after.
        misfit = root * norms.sum() - (root @ norms)[:, None]
        system = np.vstack([misfit / (np.abs(misfit).max() or 1.0), np.ones(len(norms))])
        shares = nnls(system, np.append(0 * norms, 1.0), maxiter=100 * len(norms))[0]
        shares /= shares.sum()
        fits = np.square(misfit @ shares).sum() < _MIXED_SIGNS + len(norms)
        return shares * norms.sum() if fits else norms


def _orthogonal(gram: Floats, order: Ints, scores: Floats) -> Floats:
    """With each scale made orthonormal to those before it in this order: their scores and norms."""
    from scipy.linalg.lapack import dpotrf, dtrtrs

    factor, failed = dpotrf(gram.take(order, 0).take(order, 1), lower=True)
    size = failed - 1 if failed else len(order)
    solved, both = np.zeros((2, len(order))), np.array([scores[order[:size]], np.ones(size)])
    if size:
        solved[:, :size] = dtrtrs(factor[:size, :size], both.T, lower=True)[0].T
    return solved


def _first(scores: Floats, gram: Floats, noise: Floats, best: int) -> int:
    """The fastest scale that is worth its cost."""
    given = np.arange(best, min(best + 2, len(scores)))
    order = np.append(given, np.arange(best)[::-1])
    gains = _orthogonal(gram, order, scores)[0] ** 2 / noise[order] - _COST_OF_A_TERM
    return best - int(np.append(0.0, gains[len(given) :].cumsum()).argmax())


def _last(scores: Floats, gram: Floats, noise: Floats, first: int, best: int, bias: Floats) -> int:
    """The first scale whose norm no longer run contradicts (Lepski's rule), beyond its `bias`.

    A slower term takes up twice the mass that the faster ones miss, so it counts by half.
    """
    order = np.arange(max(first - 1, 0), len(scores))
    gains, areas = _orthogonal(gram, order, scores)
    steps, variances = np.append(gains * areas, 0.0), np.append(areas**2 * noise[order], 0.0)
    norms, total = steps.cumsum()[:-1] + steps[1:] / 2, variances.cumsum() + TINY
    at_end = total[:-1] + variances[1:] / 4  # The variance of each run's norm.
    apart = at_end - (total[1:] - variances[1:] / 4)[:, None]  # [shorter, longer]
    logs = np.log(at_end)
    bounds = apart * (_CONTRADICTS**2 + _PRICE_OF_NOISE * (logs - logs[:, None]))
    changes = norms - norms[:, None]
    changes -= changes.clip(-2 * bias[order], 0)
    stands = ~np.triu(changes**2 > bounds.clip(TINY), 1).any(axis=1)
    return best + int(stands[best - order[0] :].argmax())


class Runs(NamedTuple):
    """The scales that one component's links need, and the regression on all of their scales."""

    sources: Ints
    shown: Array  # [link, scale]
    needed: Array  # With slower ones to spare, for a tail that is too faint to show.
    tails: list[float]  # For each link that has them, what those would add, in standard errors.
    sizes: Floats  # It starts with each link's norm, roughly.
    gram: Floats  # By link and scale, and then for a drift or a common input.
    overlaps: Floats
    noise: Floats


def tail_size(runs: Iterable[Runs]) -> float:
    """How large the links' faint tails may be, in their standard errors. Many links tell that.

    The squares of M pure errors average 1, give or take the root of 2 / M.
    """
    tails = [tail for row in runs for tail in row.tails]
    if len(tails) < _MANY_LINKS:
        return np.inf
    return math.sqrt(max(np.square(tails).mean() - 1, 0) + (2 / len(tails)) ** 0.5)


def find_runs(target: Target, sources: Ints, best: Ints, scales: Scales, seen: Evidence) -> Runs:
    """Each link starts at its `best` scale."""
    stop_if_asked()
    stride = target.gram.d + 1  # From a term to that of the next scale.
    # Terms as slow as the drift could not be told from it.
    width = min(
        max(min(seen.drifts // stride, default=scales.tested), best.max() + 1), scales.tested
    )
    ks, bias = np.arange(width), CENTRING * scales.times[:width] / scales.length
    slowest_spare = (bias <= _SPARE_CENTRING).sum() - 1
    every = np.append(sources[:, None] + ks * stride, seen.nuisance)
    areas = target.gram.areas[every // stride]
    gram = target.gram.block(every) / areas / areas[:, None]
    gram.flat[:: len(gram) + 1] *= 1 + COLLINEAR
    overlaps = target.overlaps[every] / areas
    noise = target.noise * target.burstiness[every].clip(1)
    shown = ks == best[:, None]
    needed = shown.copy()
    for sweep in range(_SWEEPS):
        terms, tails = np.r_[np.flatnonzero(shown), shown.size : len(gram)], []
        crossed = gram.take(terms, 1)
        fit = Regression(crossed[terms], overlaps[terms])
        if not sweep:
            sizes = np.hypot(fit.factors, np.abs(noise[terms] * fit.inverse.diagonal()) ** 0.5)
        for link, start in enumerate(best):
            run = slice(link * width, (link + 1) * width)
            without = np.flatnonzero(terms // width == link)
            scores, rest = fit.gains(without, crossed[run], gram[run, run], overlaps[run])
            first = _first(scores, rest, noise[run], start)
            last = _last(scores, rest, noise[run], first, start, bias)
            end = max(last, min(last + _SPARE_SCALES, slowest_spare))
            shown[link], needed[link] = (first <= ks) & (ks <= [[last], [end]])
            if end > last:
                order = ks[max(first - 1, 0) : end + 1]
                gains, masses = _orthogonal(rest, order, scores)[:, order > last]
                variance = masses**2 @ noise[run][last + 1 : end + 1]
                tails.append(gains @ masses / np.sqrt(variance + TINY))
    return Runs(sources, shown, needed, tails, sizes, gram, overlaps, noise)


def fit_runs(runs: Runs, tail: float) -> Terms:
    """By least squares. `tail` is from `tail_size`."""
    sources, shown, needed, _, sizes, gram, overlaps, noise = runs
    taken = needed.copy()  # With one more scale at each end.
    taken[:, 1:] |= needed[:, :-1]
    taken[:, :-1] |= needed[:, 1:]
    links, ks = np.nonzero(taken)
    terms, size = np.r_[np.flatnonzero(taken), taken.size : len(gram)], len(links)
    gram, overlaps, noise = gram[np.ix_(terms, terms)], overlaps[terms], noise[terms[:size]]
    stderr = np.sqrt(noise * np.abs(Regression(gram, overlaps).inverse.diagonal()[:size]))
    # A prior as wide as its error makes the term at each end count by half.
    sds = np.minimum(_PRIOR_WIDTH * sizes[links], np.where(needed[taken], np.inf, stderr))
    if tail < np.inf:
        is_late = (np.logical_or.accumulate(shown, axis=1) & ~shown)[taken]
        alone = np.sqrt(noise / gram.diagonal()[:size])
        sds = np.where(is_late, np.minimum(sds, _BESIDE_A_NEIGHBOUR * tail * alone), sds)
    gram[np.diag_indices(size)] += noise / sds**2
    fit = Regression(gram, overlaps)
    slowest = noise[links.searchsorted(links, "right") - 1] ** 0.5  # It decides a norm's noise.
    covariance = fit.inverse[:size, :size] * slowest * slowest[:, None]
    return Terms(sources[links], ks, fit.factors[:size], sds, covariance)
