"""The kernels of one component's links, fitted together."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.types import Floats, Ints
from hawkspec.estimation.network.search import Regression, Target
from hawkspec.estimation.network.traces import area

_BETWEEN = 4  # Shapes from one scale to the next.
_SWEEPS = 2
_ANOTHER_TERM = 4.2  # Standard errors.
_MOST_EXTRA_TERMS = 100


class Links(NamedTuple):
    masses: Floats  # [link, k]: the norm of the exponential at each scale.
    stderr: Floats  # [link]: of their sum.


@lru_cache(maxsize=4)
def _shapes(scales: int) -> Floats:
    """``[shape, k]``: mixtures of two neighbouring scales, which stand for the decays between."""
    places = np.arange((scales - 1) * _BETWEEN + 1) / _BETWEEN
    return np.maximum(1 - np.abs(places[:, None] - np.arange(scales)), 0.0)


class _Space:
    """The linked sources' traces at every tested scale, each of unit norm; then the drifts."""

    def __init__(self, target: Target, sources: Ints, scales: int, drifts: Ints) -> None:
        gram = target.gram
        self.target, self.scales, self.size = target, scales, len(sources) * scales
        self.terms = np.append(np.add.outer(sources, np.arange(scales) * (gram.d + 1)), drifts)
        self.areas = area(gram.rates, gram.clock)[self.terms // (gram.d + 1)]
        self.gram = gram.block(self.terms) / self.areas / self.areas[:, None]
        self.overlaps = target.overlaps[self.terms] / self.areas

    def of(self, link: int) -> slice:
        return slice(link * self.scales, (link + 1) * self.scales)

    def sigmas(self, scores: Floats, left: Floats, part: slice) -> Floats:
        areas = self.areas[part]
        return self.target.sigmas(scores * areas, left * areas**2, self.terms[part])

    def fitted(self, basis: Floats) -> tuple[Regression, Floats]:
        crossed = self.gram @ basis
        return Regression(basis.T @ crossed, self.overlaps @ basis), crossed


def _averaged_shape(
    space: _Space, link: int, fit: Regression, crossed: Floats, priors: Floats
) -> tuple[Floats, float]:
    """The mean of the shapes, weighted by how well each fits; and the variance of their norms."""
    own, shapes = space.of(link), _shapes(space.scales)
    scores, gram = fit.gains(
        np.array([link]), crossed[own], space.gram[own, own], space.overlaps[own]
    )
    sign, burstiness = np.sign(fit.factors[link]), space.target.burstiness[space.terms[own]]
    plain = scores / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    noise = space.target.noise * max(burstiness[(sign * plain).argmax()], 1.0)
    scores, left = shapes @ scores, np.maximum(np.einsum("sk,sk->s", shapes @ gram, shapes), 1e-300)
    norms = np.maximum(sign * scores, 0.0) / left
    logs = norms**2 * left / (2 * noise) + np.log(shapes @ priors[int(sign < 0)])
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    shape = (weights * (norms + 1e-300)) @ shapes
    return shape / shape.sum(), float(weights @ (norms - weights @ norms) ** 2)


def refit(target: Target, sources: Ints, best: Ints, priors: Floats, drifts: Ints) -> Links:
    """Each link starts at its `best` scale. ``priors[link, sign, k]`` weight the scales."""
    stop_if_asked()
    count, space = len(sources), _Space(target, sources, priors.shape[-1], drifts)
    starts = np.append(np.arange(count) * space.scales + best, space.size + np.arange(len(drifts)))
    basis, spreads = np.zeros((len(space.terms), len(starts))), np.zeros(count)
    basis[starts, np.arange(len(starts))] = 1.0
    for _ in range(_SWEEPS):
        fit, crossed = space.fitted(basis)
        for link in range(count):
            basis[space.of(link), link], spreads[link] = _averaged_shape(
                space, link, fit, crossed, priors[link]
            )
    linked = slice(space.size)
    for extra in range(_MOST_EXTRA_TERMS + 1):  # For kernels that span several scales.
        fit, crossed = space.fitted(basis)
        scores = space.overlaps - crossed @ fit.factors
        left = space.gram.diagonal() - np.einsum("pt,pt->p", crossed @ fit.inverse, crossed)
        sigmas = np.abs(space.sigmas(scores[linked], left[linked], linked))
        if sigmas.max() < _ANOTHER_TERM or extra == _MOST_EXTRA_TERMS:
            break
        basis = np.column_stack([basis, np.arange(len(basis)) == sigmas.argmax()])
    burstiness = np.maximum(target.burstiness[space.terms], 1.0) @ basis
    noise = np.sqrt(target.noise * burstiness)
    totals = basis[linked].reshape(count, space.scales, -1).sum(axis=1) * noise
    variances = np.einsum("lt,lt->l", totals @ fit.inverse, totals) + spreads
    return Links((basis[linked] @ fit.factors).reshape(count, -1), np.sqrt(variances))
