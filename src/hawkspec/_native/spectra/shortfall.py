"""By how much a short realization's norms fall short, to first order.

Centring on its own rate takes (1 - n) L / T off a norm n on lags up to L. And 1 - n is convex in
the spectrum, so noise takes off 1.5 Var(n) / (1 - n), with the variance of `known_noise`; each
further component adds half of the centring's share. All of it only multiplies 1 - n, so the
correction divides each row of I - G by a factor.
"""

from hawkspec._native.compiling.jit import Array, helper, kernel

# A smaller change is under a fifth of the standard error, and is left out.
_MATERIAL = 0.01
_NEAREST_CRITICAL = 0.1  # The least 1 - n for which the variance is known.


@helper
def shortfall(own: float, events: float, lag_share: float, d: int, is_centred: bool) -> float:
    """The share of a row of I - G that is handed back to G. `own` is the row's norm on itself."""
    n = min(max(own, 0.0), 1.0)
    clusters = 1.5 * (n + 1.5 * n * n) / (events * max(1 - n, _NEAREST_CRITICAL) ** 2)
    excess = (is_centred + 1 + d / 2) * lag_share + min(clusters, 1.0)
    return excess / (1 + excess) if excess > _MATERIAL else 0.0


@helper
def make_up(
    values: Array, norms: Array, events: Array, lag: float, duration: float, is_centred: bool
) -> None:
    """Raise the `norms`, and evenly the ``values[k, i, j]`` on cells up to `lag`."""
    d = len(norms)
    for i in range(d):
        share = shortfall(norms[i, i], max(events[i], 1), lag / duration, d, is_centred)
        for j in range(d * (share > 0)):
            more = share * ((i == j) - norms[i, j])
            norms[i, j] += more
            for k in range(len(values)):
                values[k, i, j] += more / lag


@kernel
def make_up_each(
    values: Array, norms: Array, events: Array, lag: float, duration: float, is_centred: bool
) -> None:
    """Along a first axis of all three."""
    for n in range(len(norms)):
        make_up(values[n], norms[n], events[n], lag, duration, is_centred)
