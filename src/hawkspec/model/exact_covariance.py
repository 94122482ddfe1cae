"""The covariance of a model's binned counts (Theorem 1 of Bacry, Dayri and Muzy).

The spectrum ``(I - phi)^-1 diag(rates) (I - phi)^-H`` is split by a smooth window. High frequencies
come from an FFT of the kernel on two fine grids, extrapolated to zero width. Low frequencies, which
carry long memory that any FFT would wrap around, come from quadrature of the exact transform.
"""

import math

import numpy as np

from hawkspec._native.spectra.fft import fast_size, transform
from hawkspec._support.memory import require_memory
from hawkspec._support.types import Array, Floats
from hawkspec.moments.grids import Grid
from hawkspec.parts.expansion import LIKELIHOOD_ERROR, Lattice
from hawkspec.parts.kernels import Exponential, PowerLaw, Tabulated
from hawkspec.parts.matrix import Matrix, on_nodes, parts_of

# A span covers the lags and the tables' supports. The FFT's period is a choice, of the time taken
# against what wraps around.
_PERIOD_IN_SPANS = 8
_FFT_BUDGET = 2**21  # Points over all entries. A choice, of time and memory against finer grids.
_FEWEST_SUBSTEPS = 2  # To a step, on the coarser grid, whatever the budget.
_MOST_SUBSTEPS = 512  # To a step, on the finer grid. A choice, that keeps small models quick.
# Radians per span, around which the window falls from 1 to 0. At 14 widths, it is flat at zero.
_CENTRE = 26.0
# Radians per span. The window's own transform is then exp(-40) at the 7 spans that could wrap.
_WIDTH = 1.8
_LOW_OCTAVES = 60  # Of quadrature below 1 radian per span: to 1e-18, for the longest memory.
_LAGS_AT_ONCE = 4096  # Their phases at the quadrature's 800 frequencies take 50 MB.
# The increments' frequencies reach this factor beyond the scales, where their weight is under 1e-3.
_BEYOND = 1e3
_A_DECADE = 40  # Of those frequencies. A choice, that serves a plot.


def exact_covariance(matrix: Matrix, rates: Floats, grid: Grid) -> Floats:
    d, lags = len(matrix), grid.steps + 1
    supports = [part.edges[-1] for _, _, part in parts_of(matrix) if isinstance(part, Tabulated)]
    span = max(lags, 64, *(math.ceil(8 * support / grid.step) for support in supports))
    period = fast_size(_PERIOD_IN_SPANS * span)
    require_memory(
        200 * period * _FEWEST_SUBSTEPS * d * d,
        f"the exact covariance over {span:,} steps",
        "use a larger step",
    )
    fitting = _FFT_BUDGET // (period * d * d)
    substeps = min(max(1 << fitting.bit_length() >> 1, 2 * _FEWEST_SUBSTEPS), _MOST_SUBSTEPS)
    fine, coarse = (
        _high_part(matrix, rates, grid.step, period, n)[:lags] for n in (substeps, substeps // 2)
    )
    values = (4 * fine - coarse) / 3 + _low_part(matrix, rates, grid, period)
    values[0] += np.diag(rates)
    return values


def increment_covariance(matrix: Matrix, rates: Floats, scales: Floats) -> Floats:
    """``[h, i, j]``, per second: the spectrum against Fejer's kernel. Good to about a percent."""
    from scipy.special import sici

    lo, hi = 1 / (_BEYOND * scales.max()), _BEYOND / scales.min()
    edges = np.geomspace(lo, hi, math.ceil(_A_DECADE * math.log10(hi / lo)))
    x = np.outer(scales, edges)
    weights = np.diff(sici(x)[0] - 2 * np.sin(x / 2) ** 2 / x) * 2 / np.pi
    spectrum = _excess_spectrum(_transformed(matrix, np.sqrt(edges[1:] * edges[:-1])), rates)
    return np.diag(rates) + np.tensordot(weights, spectrum.real, 1)


def _low_share(radians_per_span: Floats) -> Floats:
    from scipy.special import erfc

    return erfc((radians_per_span - _CENTRE) / _WIDTH) / 2


def _excess_spectrum(kernel: Array, rates: Floats) -> Array:
    """[frequency, i, j], less the Poisson floor."""
    d = len(rates)
    response = 1 / (1 - kernel) if d == 1 else np.linalg.inv(np.eye(d) - kernel)
    return (response * rates) @ response.conj().transpose(0, 2, 1) - np.diag(rates)


def _high_part(matrix: Matrix, rates: Floats, step: float, period: int, substeps: int) -> Floats:
    d, size = len(matrix), period * substeps
    hats = on_nodes(matrix, step / substeps, size)
    hats *= _low_share(_CENTRE + _WIDTH * 12 * (np.arange(size) / size - 0.5))  # A smooth cut.
    plans = transform(d, d, size)
    spectrum = _excess_spectrum(plans.rfft(hats).transpose(2, 0, 1), rates)
    cycles = np.arange(len(spectrum))
    binning = substeps * (np.sinc(cycles / period) / np.sinc(cycles / size)) ** 2
    spectrum *= (binning * (1 - _low_share(2 * np.pi * cycles / _PERIOD_IN_SPANS)))[:, None, None]
    return plans.irfft(spectrum.transpose(1, 2, 0))[..., ::substeps].transpose(2, 0, 1)


def _fourier(part: Exponential | PowerLaw, omega: Floats) -> Array:
    if isinstance(part, Exponential):
        return part.alpha / (part.beta + 1j * omega)
    lattice = Lattice([part], 1e6 / omega[0], LIKELIHOOD_ERROR)
    return (lattice.weights(part) / (lattice.rates + 1j * omega[:, None])).sum(axis=1)


def _transformed(matrix: Matrix, omega: Floats) -> Array:
    """``[frequency, i, j]``. Tables with the same cells are done together."""
    kernel = np.zeros((len(omega), len(matrix), len(matrix)), complex)
    tables: dict[bytes, list[tuple[int, int, Tabulated]]] = {}
    for i, j, part in parts_of(matrix):
        if isinstance(part, Tabulated):
            tables.setdefault(part.edges.tobytes(), []).append((i, j, part))
        else:
            kernel[:, i, j] += _fourier(part, omega)
    for alike in tables.values():
        widths = np.diff(edges := alike[0][2].edges)
        middles, masses = edges[:-1] + widths / 2, np.array([x.values for *_, x in alike]) * widths
        spectra = [
            masses @ (np.sinc(w * widths / (2 * np.pi)) * np.exp(-1j * w * middles)) for w in omega
        ]
        for (i, j, _), spectrum in zip(alike, np.transpose(spectra), strict=True):
            kernel[:, i, j] += spectrum
    return kernel


def _low_part(matrix: Matrix, rates: Floats, grid: Grid, period: int) -> Floats:
    d, span = len(matrix), period * grid.step / _PERIOD_IN_SPANS
    edges = np.append(2.0 ** np.arange(-_LOW_OCTAVES, 1), np.arange(2, _CENTRE + 7 * _WIDTH, 2))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    halves = np.diff(edges)[:, None] / 2
    radians = (edges[:-1, None] + halves * (nodes + 1)).ravel()
    omega = radians / span
    weights = (halves * weights).ravel() * _low_share(radians) / span
    weights *= grid.step * np.sinc(omega * grid.step / (2 * np.pi)) ** 2 / np.pi

    kernel = _transformed(matrix, omega)
    spectrum = _excess_spectrum(kernel, rates).reshape(len(omega), -1) * weights[:, None]
    chunks = np.split(grid.lags, range(_LAGS_AT_ONCE, len(grid.lags), _LAGS_AT_ONCE))
    values = [(np.exp(1j * np.outer(lags, omega)) @ spectrum).real for lags in chunks]
    return np.concatenate(values).reshape(-1, d, d)
