"""The kernel of several channels, by Whittle's recursion on the lags.

A filter is kept wide, with its lags side by side: ``filters[i, k * d + j]``.
"""

import math

from hawkspec._native.compiling.jit import Array, helper, kernel, reordering_helper
from hawkspec._native.spectra.small_matrices import inverse_root, multiply, solve

WIDE = 4  # The scratch arrays that `_regress` names, of the filters' shape,
SQUARES = 7  # and of d by d.
_ROTATION_STEPS = 6  # Of a fixed-point iteration on a small angle, which needs few.


@reordering_helper
def _regress(wide: Array, squares: Array) -> bool:
    """``wide[1]`` gets the filter, and ``squares[0]`` the variance that it leaves.

    ``wide[0, j]`` is column j of the covariance, from the last lag to the first. ``wide[1]`` starts
    as the identity and zeros, ``wide[2]`` as zeros and the identity, and two `squares` as lag 0.
    """
    stacked, forward, backward, spare = wide[0], wide[1], wide[2], wide[3]
    ahead, behind, miss, mirrored = squares[0], squares[1], squares[2], squares[3]
    gain, back_gain, work, (d, size) = squares[4], squares[5], squares[6], forward.shape
    for used in range(2 * d, size + 1, d):
        for i in range(d):
            for j in range(d):
                taps, column, total = forward[i], stacked[j, size - used :], 0.0
                for n in range(used):
                    total += taps[n] * column[n]
                miss[i, j] = mirrored[j, i] = total
            for n in range(used):
                spare[i, n] = forward[i, n]
        if not (solve(behind, mirrored, work, gain) and solve(ahead, miss, work, back_gain)):
            return False
        for i in range(d):
            for j in range(d):
                taps, other, factor = forward[i], backward[j, size - used :], gain[j, i]
                for n in range(used):
                    taps[n] -= factor * other[n]
        for i in range(d):
            for j in range(d):
                taps, other, factor = backward[i, size - used :], spare[j], back_gain[j, i]
                for n in range(used):
                    taps[n] -= factor * other[n]
                for m in range(d):
                    ahead[i, m] -= gain[j, i] * mirrored[j, m]
                    behind[i, m] -= factor * miss[j, m]
    return True


@helper
def _rotation(filters: Array, turned: Array, squares: Array) -> None:
    """``squares[0]`` gets the rotation that a covariance leaves open: who excites whom at lag 0.

    The antisymmetric part of that half cell is extrapolated from lags 1 and 2. Unless the two
    directions differ in sign, it cannot exceed the symmetric part. `turned` is scratch for those.
    """
    rotation, plus, minus, d = squares[0], squares[1], squares[2], len(filters)
    for i in range(d):
        for j in range(d):
            rotation[i, j] = plus[i, j] = minus[i, j] = i == j
    for _ in range(_ROTATION_STEPS * (filters.shape[1] >= 3 * d)):
        multiply(rotation, filters, 3 * d, turned)
        for i in range(d):
            for j in range(i):
                one, other = turned[i, d + j], turned[j, d + i]
                trend = (one - other) / 2 - (turned[i, 2 * d + j] - turned[j, 2 * d + i]) / 4
                limit = abs(turned[i, j] + turned[j, i]) / 2
                limit += min(abs(one), abs(other)) * (one * other < 0)
                miss = min(max(trend, -limit), limit) - (turned[i, j] - turned[j, i]) / 2
                plus[i, j] += miss / (filters[i, i] + filters[j, j])
                minus[j, i] = plus[i, j]
                plus[j, i] = minus[i, j] = -plus[i, j]
        solve(minus, plus, squares[3], rotation)  # Cayley's transform.


find_rotation = kernel(_rotation)


@helper
def matrix_kernel(
    covariance: Array, rates: Array, step: float, wide: Array, squares: Array, out: Array
) -> bool:
    """From and to ``[k, i, j]``. False if no stationary process has that covariance."""
    lags, d = len(out) - 1, len(rates)
    for i in range(d):
        for j in range(d):
            scale = 1 / math.sqrt(rates[i] * rates[j])
            squares[0, i, j] = squares[1, i, j] = covariance[0, i, j] * scale
            for k in range(lags + 1):
                wide[0, j, (lags - k) * d + i] = covariance[k, i, j] * scale
                wide[1, i, k * d + j] = wide[2, i, (lags - k) * d + j] = (k == 0) & (i == j)
    if not (_regress(wide, squares) and inverse_root(squares)):
        return False
    multiply(squares[1], wide[1], wide.shape[2], wide[0])
    _rotation(wide[0], wide[1], squares)
    multiply(squares[0], wide[0], wide.shape[2], wide[1])
    for i in range(d):
        for j in range(d):
            scale = -math.sqrt(rates[i] / rates[j]) / step
            for k in range(lags + 1):
                out[k, i, j] = wide[1, i, k * d + j] * scale
            out[0, i, j] = 2 * (out[0, i, j] + (i == j) / step)  # Lag 0 stands for half a cell.
    return True


solve_matrix = kernel(matrix_kernel)
