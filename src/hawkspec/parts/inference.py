"""Errors and intervals from influences, for every method.

An influence is what one block of the data, or any other independent source of noise, adds to an
estimate. Influences run along the first axis, and their outer products sum to the covariance. A
linear function of the estimate has the same function of the influences.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from hawkspec._support.types import Array, Floats

_LEVEL = 0.95  # Of every interval, by convention.
# The noise is drawn in pairs of opposite signs. Their number is a choice, of time against the
# interval's own noise.
_MOST_PAIRS = 64  # For up to 16 components.
_WORK = 2**18  # Pairs times d**3, the cost of their eigenvalues.
_FEWEST_PAIRS = 8  # From 32 components on.
_NEARLY_LINEAR = 0.15  # Standard errors. A bias of that size costs 0.3% of coverage.
_ONLY_NOISE = 3.0  # Standard errors. Such an entry may be zero, and break a loop.
_FARTHEST = 64.0  # Standard errors of every entry. A choice, that ends the search for an end.


# Of an eigenvalue: its real part. Estimates that were stored up to format 3 keep the modulus.
Size: TypeAlias = Callable[[Array], Floats]


class RatioErrors(NamedTuple):
    stderr: float
    interval: tuple[float, float]


UNKNOWN = RatioErrors(np.nan, (np.nan, np.nan))


def in_words(interval: tuple[float, float]) -> str:
    return f"{_LEVEL:.0%} interval {interval[0]:.3f} to {interval[1]:.3f}"


def standard_error(influences: Floats) -> Floats:
    return np.sqrt(np.square(influences).sum(axis=0))


def ratios_of(norms: Floats, size: Size = np.real) -> Floats:
    """The branching ratios over the last two axes, and NaN for a matrix with NaN."""
    if norms.shape[-1] == 1:
        return np.array(size(norms[..., 0, 0]))
    ratios = size(np.linalg.eigvals(np.nan_to_num(norms))).max(axis=-1)
    return np.where(np.isnan(norms).any(axis=(-2, -1)), np.nan, ratios)


def ratio_stderr(norms: Floats, influences: Floats, size: Size = np.real) -> Floats:
    """Of ``norms[..., i, j]``, by each influence's effect on the branching ratio."""
    if norms.shape[-1] == 1:
        return standard_error(influences[..., 0, 0])
    return standard_error(ratios_of(norms + influences, size) - ratios_of(norms, size))


def _gradient(norms: Floats, size: Size) -> Floats:
    """Of the branching ratio; zero where it has none."""
    from scipy.linalg import eig

    values, left, right = eig(norms, left=True)
    top = size(values).argmax()
    overlap = left[:, top].conj() @ right[:, top]
    if abs(overlap) < 1e-8 or not values[top]:
        return np.zeros_like(norms)
    turn = 1 if size is np.real else abs(values[top]) / values[top]
    return (turn * np.outer(left[:, top].conj(), right[:, top]) / overlap).real


def _last_accepted(
    path: Callable[[float], Floats],
    noisy: Callable[[Floats], Floats],
    seen: float,
    quantile: float,
    size: Size,
) -> float:
    """The ratio at which the path's matrices no longer give the one `seen` among their `noisy`.

    The `quantile` is positive on a path that lowers the ratio.
    """
    from scipy.optimize import brentq

    def margin(step: float) -> float:
        ratios = noisy(path(step))
        return float(ratios.mean() - seen) / quantile + float(ratios.std())

    if margin(0.0) <= 0:
        return seen
    near, far = 0.0, 1.0
    while far < _FARTHEST and margin(far) > 0:
        near, far = far, 4 * far
    step = brentq(margin, near, far, xtol=1e-4, rtol=0.01) if far < _FARTHEST else far
    return float(ratios_of(path(step), size))


def ratio_errors(
    norms: Floats,
    influences: Floats,
    entries: Array | None = None,
    blocks: int | None = None,
    least: float = -np.inf,
    size: Size = np.real,
) -> RatioErrors:
    """The branching ratio's error and its 95% interval. The influences may be on some `entries`.

    The ratio is not smooth where eigenvalues meet, as in a triangular matrix, and noise alone
    raises it. So unless it is nearly linear, the interval inverts a test: it holds the ratios of
    the nearby matrices which, with the estimate's noise, could well have given the one seen. With
    few `blocks` behind the influences, quantiles are Student's. A method that gives no norm
    below `least` may be biased upwards by that, which lowers the low end.
    """
    from scipy.special import ndtri, stdtrit

    if not np.isfinite(influences).all():
        return UNKNOWN
    share, seen = (1 + _LEVEL) / 2, float(ratios_of(norms, size))
    lowest = least if size is np.real else 0.0
    quantile = float(stdtrit(blocks - 1, share) if blocks and blocks > 1 else ndtri(share))

    def symmetric(stderr: float) -> RatioErrors:
        return RatioErrors(
            stderr, (max(seen - quantile * stderr, lowest), seen + quantile * stderr)
        )

    if norms.size == 1 or not influences.any():
        return symmetric(float(np.linalg.norm(influences)))
    entries = np.ones(norms.shape, bool) if entries is None else entries
    influences, gradient = influences.reshape(len(influences), -1), _gradient(norms, size)
    pairs = min(max(_WORK // len(norms) ** 3, _FEWEST_PAIRS), _MOST_PAIRS)
    draws = np.random.default_rng(0).standard_normal((pairs, len(influences))) @ influences
    if linear := float(np.linalg.norm(influences @ gradient[entries])):
        draws *= linear / np.sqrt(np.mean((draws @ gradient[entries]) ** 2))
    noise, errors = np.zeros((2 * pairs, *norms.shape)), np.zeros_like(norms)
    noise[:, entries], errors[entries] = np.concatenate([draws, -draws]), standard_error(influences)

    def noisy(truth: Floats, least: float = least) -> Floats:
        return ratios_of((truth + noise).clip(least), size)

    ratios = noisy(norms)
    curvature = ratios - seen - np.tensordot(noise, gradient)
    if np.mean(curvature**2) < (_NEARLY_LINEAR * linear) ** 2:
        return symmetric(linear)

    def lowered(start: Floats) -> float:
        def path(step: float) -> Floats:
            # Weaker links lower the ratio, and so does a diagonal that turns to inhibition.
            weaker = np.sign(start) * (np.abs(start) - step * errors).clip(0)
            if size is np.real:
                np.fill_diagonal(weaker, (start - step * errors).diagonal().clip(least))
            return weaker

        return _last_accepted(path, noisy, seen, quantile, size)

    unbounded = partial(noisy, least=-np.inf)

    def raised(signs: Floats) -> float:
        return _last_accepted(
            lambda step: norms + step * signs * errors, unbounded, seen, -quantile, size
        )

    low = min(seen, lowered(norms), lowered(norms * (np.abs(norms) > _ONLY_NOISE * errors)))
    high = max(seen, raised(np.ones_like(norms)))
    if gradient.min() < 0:
        high = max(high, raised(np.sign(gradient)))
    return RatioErrors(float(ratios.std()), (low, float(high)))


def integrated(edges: Floats, values: Floats) -> Floats:
    """The norms of ``values[k, i, j]``."""
    return (edges[1:] - edges[:-1]).dot(values.reshape(len(values), -1)).reshape(values.shape[1:])
