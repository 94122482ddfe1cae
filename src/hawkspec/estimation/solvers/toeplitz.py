"""The finite-window equations, solved by conjugate gradients on FFT products."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from hawkspec._native.spectra.conjugate_gradients import descend, turn
from hawkspec._native.spectra.fft import Transform
from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats

_SQUARED_TOLERANCE = 1e-22  # A residual of 1e-11, far below any sampling error and above rounding.
_MOST_ITERATIONS = 1000  # A guard, which only a nearly singular covariance reaches.


class NotPositiveError(Exception):
    """No stationary process has this covariance."""

    def __init__(self, lowest: float | None = None) -> None:
        self.lowest = lowest


@lru_cache(maxsize=4)
def taper(length: int) -> Floats:
    """The triangle, which keeps the spectrum of a valid covariance positive."""
    return read_only(np.arange(length, 0, -1) / length)


def solve_window(
    plans: Transform,
    multiply: Callable[[], object],
    precondition: Callable[[], object],
    start: Floats,
    unit: Floats,
) -> Floats:
    """The series x whose convolution with the covariance is `unit` at lag 0 and zero after it.

    `multiply` and `precondition` act on ``plans.spectrum`` in place: the first by the covariance's
    spectrum over the transform's size, the second by anything near a multiple of its inverse.
    """
    length, forward, backward = start.shape[-1], plans.forward, plans.backward
    signal, solution = plans.signal.reshape(-1, plans.size), start.reshape(-1, length).copy()
    signal[:, :length], signal[:, length:] = solution, 0.0
    forward(), multiply(), backward()
    residual = -signal[:, :length]
    residual[:, 0] += unit.ravel()
    signal[:, :length], signal[:, length:] = residual, 0.0
    direction, product = np.zeros(solution.shape), 1.0
    squared = float(np.vdot(residual, residual))
    for _ in range(_MOST_ITERATIONS):
        if squared < _SQUARED_TOLERANCE:
            return solution.reshape(start.shape)
        forward(), precondition(), backward()
        product = turn(signal, residual, direction, product)
        forward(), multiply(), backward()
        squared = descend(signal, residual, direction, solution, product)
        if squared < 0:
            raise NotPositiveError
    raise InputError(
        f"the factorisation did not converge in {_MOST_ITERATIONS} iterations (residual "
        f"{squared**0.5:.1e}): the covariance is nearly singular, as it is when events are "
        "periodic or one component copies another; remove the copy, or use a larger step"
    )
