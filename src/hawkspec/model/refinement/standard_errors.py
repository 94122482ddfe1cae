"""Standard errors of a refined model.

Each is the larger of two: that from the likelihood's curvature, which is exact if the model is
true, and that from how the gradient differs between blocks of time, which does not need it to be.
"""

from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.model.refinement.rows import RowFit

KernelErrors = tuple[tuple[tuple[dict[str, float], ...], ...], ...]  # [i][j][term][attribute]


class Errors(NamedTuple):
    baseline: Floats
    kernel: KernelErrors
    norms: Floats
    branching_ratio: float


def _stderr(*slopes_by_row: tuple[RowFit, Floats]) -> float:
    """Of a function with these slopes in the rows' parameters. NaN if bounds decide it."""
    if not any(slopes[fit.sandwich.free].any() for fit, slopes in slopes_by_row):
        return np.nan
    by_model = sum(np.square(fit.sandwich.by_model @ slopes).sum() for fit, slopes in slopes_by_row)
    by_blocks = np.sum([fit.sandwich.influences @ slopes for fit, slopes in slopes_by_row], axis=0)
    return float(np.sqrt(max(by_model, by_blocks @ by_blocks)))


def _slopes(fit: RowFit, own: slice, values: list[float]) -> tuple[RowFit, Floats]:
    slopes = np.zeros(len(fit.theta))
    slopes[own] = values
    return fit, slopes


def _through_norms(fit: RowFit, by_source: Floats) -> tuple[RowFit, Floats]:
    slopes = np.zeros(len(fit.theta))
    slopes[fit.basis.sizes] = [p.sign * by_source[p.source] for p in fit.basis.parts]
    return fit, slopes


def _ratio_stderr(fits: list[RowFit], norms: Floats) -> float:
    from scipy.linalg import eig

    values, left, right = eig(norms, left=True)
    top = np.abs(values).argmax()
    overlap = left[:, top].conj() @ right[:, top]
    if abs(overlap) < 1e-8 or not values[top]:  # The spectral radius has no derivative here.
        return np.nan
    turn = abs(values[top]) / values[top]
    slopes = (turn * np.outer(left[:, top].conj(), right[:, top]) / overlap).real
    return _stderr(*map(_through_norms, fits, slopes))


def standard_errors(fits: list[RowFit], norms: Floats, mean_shapes: Floats) -> Errors:
    """`mean_shapes` turn the baselines' levels into their mean rates."""
    d, kernel = len(fits), []
    by_entry = np.zeros((d, d))
    for i, fit in enumerate(fits):
        row: list[list[dict[str, float]]] = [[] for _ in fits]
        for part in fit.basis.parts:
            named = part.public_slopes(fit.theta).items()
            row[part.source].append({k: _stderr(_slopes(fit, part.own, v)) for k, v in named})
            by_entry[i, part.source] = _stderr(_through_norms(fit, np.arange(d) == part.source))
        kernel.append(tuple(map(tuple, row)))
    levels = [np.hypot(_stderr((fit, fit.level_slopes)), fit.level_stderr) for fit in fits]
    return Errors(levels * mean_shapes, tuple(kernel), by_entry, _ratio_stderr(fits, norms))
