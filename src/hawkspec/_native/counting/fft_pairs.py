"""Lagged pair counts by overlap-save FFT, for dense data and many lags."""

import numpy as np

from hawkspec._native.compiling.jit import Array, kernel
from hawkspec._native.counting.pairs import Scratch
from hawkspec._native.spectra.fft import fast_size, transform


@kernel
def _scatter(runs: Array, lo: int, hi: int, bits: int, origin: int, signal: Array) -> None:
    mask = (1 << bits) - 1
    for n in range(lo, hi):
        signal[runs[0, n] & mask, (runs[0, n] >> bits) - origin] += runs[1, n]


def count_by_fft(scratch: Scratch, back: int, lo: int, hi: int, out: Array) -> None:
    """Add the pairs of one stretch to `out`, as `pairs.pair_stretch` defines them."""
    runs, bits, lags = scratch.work[0], scratch.bits, scratch.lags
    d, bins = len(out), runs[0, back:hi] >> bits
    size = fast_size(min(int(bins[-1] - bins[lo - back]) + 1, max(3 * lags, 4096)) + lags)
    plans = transform(d, size)

    def spectrum(first: int, stop: int, origin: int) -> Array:
        plans.signal.fill(0.0)
        _scatter(runs, first, stop, bits, origin, plans.signal)
        plans.forward()
        return plans.spectrum

    cross = np.zeros((d, d, size // 2 + 1), complex)
    while lo < hi:
        origin = int(bins[lo - back]) - lags
        first, stop = (back + int(n) for n in np.searchsorted(bins, [origin, origin + size]))
        later = spectrum(lo, stop, origin + lags).conj()
        cross += later[:, None] * spectrum(first, stop, origin)
        lo = stop
    for i in range(d):
        products = np.rint(plans.irfft(cross[i], lags + 1)).astype(np.int64)
        out[i, : (lags + 1) * d] += products.T.ravel()
