"""The minimum-phase factor of a spectral matrix, by Wilson's Newton iteration.

Series are ``[i, j, lag]`` and divided by ``sqrt(rate_i * rate_j)``; spectra are ``[frequency, i,
j]``.
"""

import numpy as np

from hawkspec._native.spectra import whittle
from hawkspec._native.spectra.fft import Transform, transform
from hawkspec._native.spectra.small_matrices import SINGULAR
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats
from hawkspec.estimation.solvers.minimum_phase import padded_size, to_kernel
from hawkspec.estimation.solvers.toeplitz import NotPositiveError, solve_window, taper

# A guard: the iteration converges quadratically unless the spectrum is singular.
_MOST_NEWTON_STEPS = 60
_TOLERANCE = {"cut": 1e-11, "extend": 1e-2}  # Under "extend" the factor is only a start.
MOST_DIRECT = 400  # Lags. Up to so many the recursion, which is quadratic in them, beats the FFTs,
_MOST_CHANNELS = 16  # as long as there are at most so many channels.


def _adjoint(spectrum: Array) -> Array:
    return spectrum.conj().transpose(0, 2, 1)


def _rfft(plans: Transform, series: Floats) -> Array:
    return np.ascontiguousarray(plans.rfft(series).transpose(2, 0, 1))


def _spectrum(plans: Transform, covariance: Floats) -> Array:
    one_sided = _rfft(plans, covariance)
    return one_sided + _adjoint(one_sided) - covariance[:, :, 0]


def _require_positive(spectrum: Array) -> None:
    try:
        np.linalg.cholesky(spectrum - SINGULAR * np.eye(spectrum.shape[1]))
    except np.linalg.LinAlgError:
        raise NotPositiveError(float(np.linalg.eigvalsh(spectrum).min())) from None


def inverse_root(matrix: Floats) -> Floats:
    scales, axes = np.linalg.eigh((matrix + matrix.T) / 2)
    if not scales[0] > 0:
        raise NotPositiveError
    return axes / np.sqrt(scales) @ axes.T


def _wilson(plans: Transform, spectrum: Array, at_zero: Floats, tolerance: float) -> Floats:
    """A causal A with a causal inverse and ``A spectrum A^H = I``, up to a constant rotation."""
    _require_positive(spectrum)
    identity, half = np.eye(len(at_zero)), plans.size // 2
    factor = np.broadcast_to(inverse_root(at_zero), spectrum.shape).astype(complex)
    for _ in range(_MOST_NEWTON_STEPS):
        whitened = factor @ spectrum @ _adjoint(factor)
        if (miss := np.abs(whitened - identity).max()) < tolerance:
            return plans.irfft(factor.transpose(1, 2, 0))
        causal = plans.irfft((whitened + identity).transpose(1, 2, 0), half + 1)
        causal[..., ::half] /= 2
        factor = np.linalg.solve(_rfft(plans, causal), factor)
    raise InputError(
        f"the matrix factorisation did not converge in {_MOST_NEWTON_STEPS} steps (residual "
        f"{miss:.1e}): the spectrum is nearly singular, with eigenvalues down to "
        f"{np.linalg.eigvalsh(spectrum).min():.1e}; remove components that copy others, or use a "
        "larger step"
    )


def _rotated(filters: Floats) -> Floats:
    d, early = len(filters), np.hstack(list(filters[..., :3].transpose(2, 0, 1)))
    squares = np.empty((whittle.SQUARES, d, d))
    whittle.find_rotation(np.ascontiguousarray(early), np.empty(early.shape), squares)
    return np.tensordot(squares[0], filters, 1)


def _by_iteration(covariance: Floats, tail: str) -> Floats:
    d, _, length = covariance.shape
    plans = transform(d, d, padded_size(length, tail))
    spectrum = _spectrum(plans, covariance)
    factored = spectrum if tail == "cut" else _spectrum(plans, covariance * taper(length))
    factor = _wilson(plans, factored, covariance[..., 0], _TOLERANCE[tail])[..., :length]
    solution = np.tensordot(factor[..., 0].T, factor, 1)  # The same for every rotation.
    if tail == "extend":
        buffer = plans.spectrum.transpose(2, 0, 1)
        gain, inverse = spectrum / plans.size, np.linalg.inv(factored)
        solution = solve_window(
            plans,
            lambda: np.copyto(buffer, buffer.copy() @ gain),
            lambda: np.copyto(buffer, buffer.copy() @ inverse),
            solution,
            np.eye(d),
        )
    return solution


def matrix_kernel(covariance: Floats, rates: Floats, step: float, tail: str) -> Floats:
    """Of several channels, with both as ``[k, i, j]``."""
    length, d, _ = covariance.shape
    if tail == "extend" and d <= _MOST_CHANNELS and length <= MOST_DIRECT:
        kernel = np.empty(covariance.shape)
        scratch = np.empty((whittle.WIDE, d, length * d)), np.empty((whittle.SQUARES, d, d))
        if not whittle.solve_matrix(covariance.copy(), rates.copy(), step, *scratch, kernel):
            raise NotPositiveError
        return kernel
    roots = np.sqrt(rates)
    solution = _by_iteration((covariance / np.outer(roots, roots)).transpose(1, 2, 0), tail)
    filters = _rotated(np.tensordot(inverse_root(solution[..., 0]), solution, 1)).transpose(2, 0, 1)
    return to_kernel(np.ascontiguousarray(filters * np.outer(roots, 1 / roots)), step)
