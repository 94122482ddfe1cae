"""Denoising of one entry of a kernel, with the amount chosen from the data.

The curve is a weighted average of penalised splines in ``log(t + s)``, over several shifts s, decay
envelopes and penalties, each weighted by its estimated risk. Whatever then stands out from the
noise in the residuals, such as an edge or a narrow bump, is found with Haar wavelets and put back.
"""

from collections.abc import Iterator

import numpy as np

from hawkspec._support.types import Floats

_MOST_KNOTS = 48  # Of a spline. The penalty sets the smoothness, so this only bounds the work.
_SHIFTS = 5  # Warps of the lag that are tried, from logarithmic to nearly linear.
_ENVELOPES = (0, 1, 2, 4)  # Powers of the lag by which the splines may fall.
_PENALTIES = np.geomspace(1e-12, 1e6, 55)
_RISK_PER_PARAMETER = 3.0  # Stein's unbiased risk has 2. More errs on the smooth side.
# Of the weights on the fits, in noise variances: the least at which averaging is known to be nearly
# as good as the best fit.
_TEMPERATURE = 4.0
_VARIANCE_WINDOW = 15  # Cells. Their mean has a quarter of the scatter of one cell's variance.
_FEWEST_CELLS = 6  # With fewer, a cubic spline has as many parameters as there are cells.


def steady_variance(measured: Floats, shape: Floats) -> Floats:
    """`shape`, scaled by the local mean of its ratio to the noisier `measured` variance."""
    from scipy.ndimage import uniform_filter1d

    if not np.isfinite(measured).all() or not measured.any():
        return shape
    ratio = uniform_filter1d(measured / shape, _VARIANCE_WINDOW, mode="reflect")
    return shape * np.maximum(ratio, 0.05 * ratio.mean())


def _spline_families(lags: Floats, noise: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Bases that are orthonormal for ``values / noise``, each with its columns' roughness."""
    from scipy.interpolate import BSpline

    intervals = min(_MOST_KNOTS, len(lags) // 2)
    knots = np.arange(-3.0, intervals + 4)
    curvature = np.diff(np.eye(intervals + 3), 2, axis=0)
    for shift in np.geomspace(lags[1], lags[-1], _SHIFTS):
        position = np.log((lags + shift) / (lags[0] + shift))
        splines = BSpline.design_matrix(position / position[-1] * intervals, knots, 3).toarray()
        for power in _ENVELOPES:
            if power * position[-1] > 20:
                continue
            design = splines * (np.exp(-power * position) / noise)[:, None]
            gram, penalty = design.T @ design, curvature.T @ curvature
            penalty *= np.trace(gram) / np.trace(penalty)
            ridge = 1e-12 * np.trace(gram) * np.eye(len(gram))
            # NumPy's LAPACK alone: its threads and SciPy's would spin against each other.
            whitening = np.linalg.inv(np.linalg.cholesky(gram + penalty + ridge))
            fitted, axes = np.linalg.eigh(whitening @ gram @ whitening.T)
            axes, seen = whitening.T @ axes, fitted > 1e-13
            yield (
                design @ axes[:, seen] / np.sqrt(fitted[seen]),
                np.maximum(1 / fitted[seen] - 1, 0),
            )


def _averaged_splines(lags: Floats, noise: Floats, series: Floats) -> Floats:
    fits, risks = [], []
    for basis, roughness in _spline_families(lags, noise):
        coefficients = series @ basis
        kept = 1 / (1 + _PENALTIES[:, None] * roughness)
        explained = (kept * (2 - kept)) @ np.square(coefficients[0])
        risk = _RISK_PER_PARAMETER * kept.sum(axis=1) - explained
        weights = np.exp((risk.min() - risk) / _TEMPERATURE)
        fits.append((coefficients * (weights @ kept / weights.sum())) @ basis.T)
        risks.append(risk.min())
    weights = np.exp((min(risks) - np.array(risks)) / _TEMPERATURE)
    return np.tensordot(weights / weights.sum(), fits, 1)


def _significant_detail(residuals: Floats) -> Floats:
    """The part of unit-variance residuals that shift-invariant Haar thresholding keeps."""
    length = residuals.shape[1]
    threshold = np.sqrt(2 * np.log(length * np.log2(length))) + 0.5
    smooth, details = np.hstack([residuals, residuals[:, ::-1]]), []
    for level in range(max(int(np.log2(length)) - 2, 1)):
        shifted = np.roll(smooth, -(1 << level), axis=1)
        smooth, detail = (smooth + shifted) / 2, (smooth - shifted) / 2
        details.append(detail * (np.abs(detail[0]) * 2 ** ((level + 1) / 2) > threshold))
    kept = np.zeros_like(smooth)
    for level, detail in reversed(list(enumerate(details))):
        kept = (kept + detail + np.roll(kept - detail, 1 << level, axis=1)) / 2
    return kept[:, :length]


def smoothed(edges: Floats, variance: Floats, series: Floats) -> Floats:
    """Choose a linear smoother for ``series[0]`` and apply it to every row. It keeps the norm."""
    if len(variance) < _FEWEST_CELLS:
        return series
    widths, noise = np.diff(edges), np.sqrt(variance)
    scaled = series / noise
    fit = _averaged_splines(edges[:-1] + widths / 2, noise, scaled)
    fit = (fit + _significant_detail(scaled - fit)) * noise
    # The least change, in units of the noise, that restores the integral.
    give = variance * widths
    return fit + np.outer((series - fit) @ widths, give / (give @ widths))
