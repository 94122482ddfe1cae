"""Errors and intervals from influences, for every method.

An influence is what one block of the data, or any other independent source of noise, adds to an
estimate. Influences run along the first axis, and their outer products sum to the covariance. A
linear function of the estimate has the same function of the influences.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Array, Floats

_LEVEL = 0.95
_MOST_PAIRS, _FEWEST_PAIRS, _WORK = 64, 8, 2**18  # Of draws; and their number times d**3.
_NEARLY_LINEAR = 0.15  # Standard errors. A bias of that size costs 0.3% of coverage.
_ONLY_NOISE = 3.0  # Standard errors. Such an entry may be zero, and break a loop.
_FARTHEST = 64.0  # Standard errors of every entry.


class RatioErrors(NamedTuple):
    stderr: float
    interval: tuple[float, float]


UNKNOWN = RatioErrors(np.nan, (np.nan, np.nan))


def in_words(interval: tuple[float, float]) -> str:
    return f"{_LEVEL:.0%} interval {interval[0]:.3f} to {interval[1]:.3f}"


def standard_error(influences: Floats) -> Floats:
    return np.sqrt(np.square(influences).sum(axis=0))


def spectral_radii(norms: Floats) -> Floats:
    """Over the last two axes, and NaN for a matrix with NaN."""
    if norms.shape[-1] == 1:
        return np.abs(norms[..., 0, 0])
    radii = np.abs(np.linalg.eigvals(np.nan_to_num(norms))).max(axis=-1)
    return np.where(np.isnan(norms).any(axis=(-2, -1)), np.nan, radii)


def ratio_stderr(norms: Floats, influences: Floats) -> Floats:
    """Of ``norms[..., i, j]``, by each influence's effect on the spectral radius."""
    if norms.shape[-1] == 1:
        return standard_error(influences[..., 0, 0])
    return standard_error(spectral_radii(norms + influences) - spectral_radii(norms))


def _gradient(norms: Floats) -> Floats:
    """Of the spectral radius; zero where it has none."""
    from scipy.linalg import eig

    values, left, right = eig(norms, left=True)
    top = np.abs(values).argmax()
    overlap = left[:, top].conj() @ right[:, top]
    if abs(overlap) < 1e-8 or not values[top]:
        return np.zeros_like(norms)
    turn = abs(values[top]) / values[top]
    return (turn * np.outer(left[:, top].conj(), right[:, top]) / overlap).real


def _last_accepted(
    path: Callable[[float], Floats], noisy: Callable[[Floats], Floats], seen: float, quantile: float
) -> float:
    """The radius at which the path's matrices no longer give the one `seen` among their `noisy`.

    The `quantile` is positive on a path that lowers the radius.
    """
    from scipy.optimize import brentq

    def margin(step: float) -> float:
        radii = noisy(path(step))
        return float(radii.mean() - seen) / quantile + float(radii.std())

    if margin(0.0) <= 0:
        return seen
    near, far = 0.0, 1.0
    while far < _FARTHEST and margin(far) > 0:
        near, far = far, 4 * far
    step = brentq(margin, near, far, xtol=1e-4, rtol=0.01) if far < _FARTHEST else far
    return float(spectral_radii(path(step)))


def ratio_errors(
    norms: Floats,
    influences: Floats,
    entries: Array | None = None,
    blocks: int | None = None,
    least: float = -np.inf,
) -> RatioErrors:
    """The spectral radius's error and its 95% interval. The influences may be on some `entries`.

    The radius is not smooth where eigenvalues meet, as in a triangular matrix, and noise alone
    raises it. So unless it is nearly linear, the interval inverts a test: it holds the radii of the
    nearby matrices which, with the estimate's noise, could well have given the one seen. With few
    `blocks` behind the influences, quantiles are Student's. A method that gives no norm
    below `least` may be biased upwards by that, which lowers the low end.
    """
    from scipy.special import ndtri, stdtrit

    if not np.isfinite(influences).all():
        return UNKNOWN
    share, seen = (1 + _LEVEL) / 2, float(spectral_radii(norms))
    quantile = float(stdtrit(blocks - 1, share) if blocks and blocks > 1 else ndtri(share))

    def symmetric(stderr: float) -> RatioErrors:
        return RatioErrors(stderr, (max(seen - quantile * stderr, 0.0), seen + quantile * stderr))

    if norms.size == 1 or not influences.any():
        return symmetric(float(np.linalg.norm(influences)))
    entries = np.ones(norms.shape, bool) if entries is None else entries
    influences, gradient = influences.reshape(len(influences), -1), _gradient(norms)
    pairs = min(max(_WORK // len(norms) ** 3, _FEWEST_PAIRS), _MOST_PAIRS)
    draws = np.random.default_rng(0).standard_normal((pairs, len(influences))) @ influences
    if linear := float(np.linalg.norm(influences @ gradient[entries])):
        draws *= linear / np.sqrt(np.mean((draws @ gradient[entries]) ** 2))
    noise, errors = np.zeros((2 * pairs, *norms.shape)), np.zeros_like(norms)
    noise[:, entries], errors[entries] = np.concatenate([draws, -draws]), standard_error(influences)

    def noisy(truth: Floats, least: float = least) -> Floats:
        return spectral_radii((truth + noise).clip(least))

    radii = noisy(norms)
    if (
        np.mean((radii - seen - np.tensordot(noise, gradient)) ** 2)
        < (_NEARLY_LINEAR * linear) ** 2
    ):
        return symmetric(linear)

    def lowered(start: Floats) -> float:
        def path(step: float) -> Floats:
            return np.sign(start) * (np.abs(start) - step * errors).clip(0)

        return _last_accepted(path, noisy, seen, quantile)

    unbounded = partial(noisy, least=-np.inf)

    def raised(signs: Floats) -> float:
        return _last_accepted(
            lambda step: norms + step * signs * errors, unbounded, seen, -quantile
        )

    low = min(seen, lowered(norms), lowered(norms * (np.abs(norms) > _ONLY_NOISE * errors)))
    high = max(seen, raised(np.ones_like(norms)), raised(np.sign(gradient)) * (gradient.min() < 0))
    return RatioErrors(float(radii.std()), (low, float(high)))
