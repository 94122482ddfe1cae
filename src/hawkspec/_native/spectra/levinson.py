"""The finite-window equations by recursion on the lags, for windows too short to repay an FFT."""

import math

from hawkspec._native.compiling.jit import Array, helper, kernel, reordering_kernel, unsigned

_SINGULAR = 1e-12


@helper
def scalar_kernel(covariance: Array, rate: float, step: float, work: Array, out: Array) -> bool:
    """The kernel of one channel. False if no stationary process has that covariance.

    This is Levinson's recursion with Schur's, which needs no sums and so gives the same bits on any
    CPU. At order n, `taps` holds the filter and then what it leaves of the later lags, and `work`,
    of twice the length less one, holds the same for the reversed filter.
    """
    lags, taps, given = len(out) - 1, out.flat, covariance.flat
    for k in range(lags + 1):
        taps[k] = work[lags + k] = given[k] / rate
        work[lags - k] = 0.0
    left, taps[0], work[lags] = taps[0], 1.0, 1.0
    for n in range(1, lags + 1):
        if not left > _SINGULAR:
            return False
        reflection, mirrored = -taps[n] / left, work[unsigned(lags - n) :]
        for k in range(lags + 1):
            ahead, behind = taps[k], mirrored[k]
            taps[k], mirrored[k] = ahead + reflection * behind, behind + reflection * ahead
        taps[n], work[lags] = reflection, 1.0
        left *= 1.0 - reflection * reflection
    if not left > _SINGULAR:
        return False
    scale = -1 / (step * math.sqrt(left))
    for k in range(lags + 1):
        taps[k] *= scale
    taps[0] = 2 * (taps[0] + 1 / step)  # Lag 0 stands for half a cell.
    return True


solve_directly = kernel(scalar_kernel)


@helper
def _divide(numerator: Array, matrix: Array, work: Array, out: Array) -> bool:
    """``out = numerator @ inv(matrix)``. False unless the matrix is positive."""
    d = len(matrix)
    for i in range(d):
        for j in range(d):
            work[i, j], out[i, j] = matrix[i, j], numerator[i, j]
    for p in range(d):
        pivot = work[p, p]
        if not pivot > _SINGULAR:
            return False
        for i in range(d):
            work[i, p], out[i, p] = work[i, p] / pivot, out[i, p] / pivot
        for j in range(d):
            factor = work[p, j] * (j != p)
            for i in range(d):
                work[i, j] -= factor * work[i, p]
                out[i, j] -= factor * out[i, p]
    return True


@reordering_kernel
def regress(stacked: Array, forward: Array, backward: Array, squares: Array, spare: Array) -> bool:
    """Whittle's recursion for several channels. `forward` gets the filter, with lags side by side.

    ``stacked[j]`` is column j of the covariance, from the last lag to the first. `forward` starts
    as the identity and zeros, `backward` as zeros and the identity, and the first two of the seven
    `squares` as lag 0. The first ends as the variance that the filter leaves.
    """
    d, size = forward.shape
    ahead, behind, miss, mirrored = squares[0], squares[1], squares[2], squares[3]
    gain, back_gain, work = squares[4], squares[5], squares[6]
    for used in range(2 * d, size + 1, d):
        for i in range(d):
            for j in range(d):
                taps, column, total = forward[i], stacked[j, size - used :], 0.0
                for n in range(used):
                    total += taps[n] * column[n]
                miss[i, j] = mirrored[j, i] = total
            for n in range(used):
                spare[i, n] = forward[i, n]
        if not (_divide(miss, behind, work, gain) and _divide(mirrored, ahead, work, back_gain)):
            return False
        for i in range(d):
            for j in range(d):
                taps, other, factor = forward[i], backward[j, size - used :], gain[i, j]
                for n in range(used):
                    taps[n] -= factor * other[n]
        for i in range(d):
            for j in range(d):
                taps, other, factor = backward[i, size - used :], spare[j], back_gain[i, j]
                for n in range(used):
                    taps[n] -= factor * other[n]
                for m in range(d):
                    ahead[i, m] -= gain[i, j] * mirrored[j, m]
                    behind[i, m] -= factor * miss[j, m]
    return _divide(miss, ahead, work, gain)
