"""Real FFTs along the last axis, on FFTW plans cached per thread.

A plan owns its buffers, so threads cannot share one. Plans are estimated, not measured: measuring
takes seconds and makes the last bits vary from run to run.
"""

import threading

import numpy as np

from hawkspec._native.compiling.jit import Array

_CACHED_BYTES = 128 * 2**20  # Of the buffers that one thread keeps between calls,
_CACHED_PLANS = 32  # in at most so many sizes. Both only trade memory for planning again.
_local = threading.local()
# pyFFTW makes and destroys plans under a lock that cannot be reached. A fork waits for this one.
planning_lock = threading.Lock()
_retired: list[object] = []


class Transform:
    """A pair of plans between the buffers `signal` and `spectrum`.

    `forward()` and `backward()` transform in the buffers. `backward()` destroys `spectrum` and
    leaves the signal multiplied by its length. `rfft` and `irfft` copy, and scale as NumPy does.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        import pyfftw  # Deferred: it imports much of SciPy, which a simulation does not need.

        self.size = shape[-1]
        self.signal: Array = pyfftw.empty_aligned(shape, np.float64)
        self.spectrum: Array = pyfftw.empty_aligned((*shape[:-1], self.size // 2 + 1), complex)
        options = {"flags": ("FFTW_ESTIMATE",), "threads": 1}
        with planning_lock:
            _retired.clear()
            self.forward = pyfftw.FFTW(self.signal, self.spectrum, **options).execute
            self.backward = pyfftw.FFTW(
                self.spectrum, self.signal, direction="FFTW_BACKWARD", **options
            ).execute

    def __del__(self) -> None:
        """Destroy the plans now or, since a finaliser must not wait, at the next chance."""
        _retired.append([vars(self).pop(name, None) for name in ("forward", "backward")])
        if planning_lock.acquire(blocking=False):
            try:
                _retired.clear()
            finally:
                planning_lock.release()

    def rfft(self, values: Array) -> Array:
        """The spectrum of `values`, padded with zeros."""
        length = values.shape[-1]
        self.signal[..., :length] = values
        self.signal[..., length:] = 0.0
        self.forward()
        return self.spectrum.copy()

    def irfft(self, spectrum: Array, length: int | None = None) -> Array:
        """The first `length` samples of the signal."""
        self.spectrum[...] = spectrum
        self.backward()
        return self.signal[..., :length] * (1.0 / self.size)


def transform(*shape: int) -> Transform:
    """This thread's plans for signals of the given shape."""
    cache: dict[tuple[int, ...], Transform] = _local.__dict__.setdefault("plans", {})
    if (plans := cache.pop(shape, None)) is None:
        plans = Transform(shape)
        if 2 * plans.signal.nbytes > _CACHED_BYTES:
            return plans
        while len(cache) >= _CACHED_PLANS or (
            2 * sum(kept.signal.nbytes for kept in (plans, *cache.values())) > _CACHED_BYTES
        ):
            del cache[next(iter(cache))]
    cache[shape] = plans  # Last in the dictionary is the most recently used.
    return plans


def fast_size(least: int) -> int:
    """The smallest size from `least` on that is 4, 5 or 6 times a power of two."""
    power = 1 << max((least - 1).bit_length() - 3, 1)
    return next(factor * power for factor in (4, 5, 6, 8) if factor * power >= least)
