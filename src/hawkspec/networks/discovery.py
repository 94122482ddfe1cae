"""From each pair's evidence at every scale to one p-value, and to the links."""

import numpy as np

from hawkspec._support.types import Array, Floats

_CERTAIN = 0.01  # The chance that any pair without a link has a say in the weights.
_FEWEST_PAIRS = 90
FEWEST_FOR_COMMON = 6  # Components. With fewer, a link is as much as a median can bear.
_FEW_LEFT, _LEAN_SIGMAS, _SUSPECTED_SIGMAS = 0.1, 4.5, 3.5
_LEAST_LEAN = 0.3  # Standard errors. It about doubles the false links.
_SPREAD = np.array([1, 2, 3, 2, 1]) / 9
_SPARE_SCALES, _CLEAR = 1, 6.0  # In standard errors, which chance never reaches.
_EVEN_LINKS, _EVEN_SHARE = 4.0, 0.2


def calibrated(sigmas: Floats, slow: Array) -> Floats:
    """At slow scales, where drifts line up by chance, by the scatter of all pairs."""
    others = ~np.eye(sigmas.shape[1], dtype=bool)
    if others.sum() < _FEWEST_PAIRS:
        return sigmas
    scatter = np.quantile(np.abs(sigmas[:, others]), 0.683, axis=1)
    return sigmas / np.where(slow, np.maximum(scatter, 1.0), 1.0)[:, None, None]


def without_common(sigmas: Floats, alone: Floats) -> Floats:
    """Less each scale's row and column effects (median polish), by the spread of what is left.

    That spread is the empirical null's: most pairs have no link. Medians of few pairs are noisy, so
    they only ever take evidence away. An input may bring a component's own events together or keep
    them apart, so a link to itself must also show `alone`.
    """
    itself = np.eye(sigmas.shape[1], dtype=bool)
    left = np.where(itself, np.nan, sigmas)
    for axis in (2, 1, 2, 1):
        left -= np.nanmedian(left, axis=axis, keepdims=True)
    spread = -np.nanquantile(left, 0.159, axis=(1, 2), keepdims=True)
    return _lesser(sigmas, np.where(itself, alone, left / np.maximum(spread, 1.0)))


def _lesser(one: Floats, other: Floats) -> Floats:
    """The one nearer to zero, or zero if their signs differ."""
    return np.median([one, other, np.zeros_like(one)], axis=0)


def looks_common(sigmas: Floats, found: Array, suspected: bool) -> bool:
    """Whether nearly all pairs excite each other, or those without a link lean that way too."""
    others = ~np.eye(len(found), dtype=bool)
    if len(found) < FEWEST_FOR_COMMON or not len(sigmas):
        return False
    rest = sigmas[:, others & ~(found & (sigmas.max(axis=0) > -sigmas.min(axis=0)))]
    if rest.shape[1] < (0.5 if suspected else _FEW_LEFT) * others.sum():
        return True
    least = _SUSPECTED_SIGMAS if suspected else _LEAN_SIGMAS
    noise = (np.pi / 2 / rest.shape[1]) ** 0.5  # Of a median.
    return bool(np.median(rest, axis=1).max() > max(least * noise, _LEAST_LEAN))


def _weights(sigmas: Floats, least: float, fading: Floats) -> Floats:
    """``[sign, k]``, summing to 1: heavy near the scales of links that are beyond doubt."""
    best = np.abs(sigmas).argmax(axis=0)
    strongest, scales = np.take_along_axis(sigmas, best[None], 0)[0], len(sigmas)
    seen = np.array(
        [np.bincount(best[sign * strongest > least], minlength=scales) for sign in (1, -1)]
    )
    near = np.array([np.convolve(own, _SPREAD)[2:-2] for own in seen])
    weights = near + (_EVEN_LINKS + _EVEN_SHARE * near.sum()) * fading / (2 * fading.sum())
    return weights / weights.sum()


def scale_weights(sigmas: Floats) -> Floats:
    """``[is itself, sign, k]``, from ``sigmas[k, i, j]``."""
    from scipy.special import ndtri

    least, itself = -ndtri(_CERTAIN / (2 * sigmas.size)), np.eye(sigmas.shape[1], dtype=bool)
    # A false link's variance doubles with each scale, so past the clear links its chance halves.
    clear = np.abs(sigmas).argmax(axis=0)[np.abs(sigmas).max(axis=0) > _CLEAR]
    past = np.arange(len(sigmas)) - (clear.max() + _SPARE_SCALES if len(clear) else len(sigmas))
    fading = 0.5 ** past.clip(0)
    return np.array([_weights(sigmas[:, pairs], least, fading) for pairs in (~itself, itself)])


def pair_pvalues(sigmas: Floats, weights: Floats) -> tuple[Floats, Array]:
    """By Bonferroni over the weighted scales and signs; and the scale that gives each."""
    from scipy.special import log_ndtr

    itself = np.eye(sigmas.shape[1], dtype=np.int64)
    own = weights[itself, (sigmas < 0).astype(np.int64), np.arange(len(sigmas))[:, None, None]]
    logs = log_ndtr(-np.abs(sigmas)) - np.log(own)
    return np.exp(np.minimum(logs.min(axis=0), 0.0)), logs.argmin(axis=0)


def discoveries(pvalues: Floats, level: float) -> Array:
    """Benjamini and Hochberg's rule."""
    ordered = np.sort(pvalues, axis=None)
    passing = ordered[ordered <= level * np.arange(1, len(ordered) + 1) / len(ordered)]
    return pvalues <= passing.max(initial=-1.0)
