"""One channel's equations by recursion on the lags, for windows too short to repay an FFT."""

import math

from hawkspec._native.compiling.jit import Array, helper, kernel, unsigned
from hawkspec._native.spectra.small_matrices import SINGULAR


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
        if not left > SINGULAR:
            return False
        reflection, mirrored = -taps[n] / left, work[unsigned(lags - n) :]
        for k in range(lags + 1):
            ahead, behind = taps[k], mirrored[k]
            taps[k], mirrored[k] = ahead + reflection * behind, behind + reflection * ahead
        taps[n], work[lags] = reflection, 1.0
        left *= 1.0 - reflection * reflection
    if not left > SINGULAR:
        return False
    scale = -1 / (step * math.sqrt(left))
    for k in range(lags + 1):
        taps[k] *= scale
    taps[0] = 2 * (taps[0] + 1 / step)  # Lag 0 stands for half a cell.
    return True


solve_directly = kernel(scalar_kernel)
