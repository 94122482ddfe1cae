"""Standard errors of a refined model.

Each is the larger of two: that from the likelihood's curvature, which is exact if the model is
true, and that from how the score differs between blocks of time, which does not need it to be.
"""

from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.likelihood.refine.row_fit import RowFit
from hawkspec.parts.inference import UNKNOWN, RatioErrors, ratio_errors, standard_error

KernelErrors = tuple[tuple[tuple[dict[str, float], ...], ...], ...]  # [i][j][term][attribute]


class Errors(NamedTuple):
    baseline: Floats
    kernel: KernelErrors
    norms: Floats
    branching_ratio: float
    interval: tuple[float, float]


def _stderr(*by_row: tuple[RowFit, Floats]) -> float:
    """Of a function with this gradient in the rows' parameters. NaN if bounds decide it."""
    if not any(gradient[fit.sandwich.free].any() for fit, gradient in by_row):
        return np.nan
    by_model = sum(np.square(fit.sandwich.by_model @ gradient).sum() for fit, gradient in by_row)
    by_blocks = np.sum([fit.sandwich.influences @ gradient for fit, gradient in by_row], axis=0)
    return float(np.sqrt(max(by_model, by_blocks @ by_blocks)))


def _gradient(fit: RowFit, own: slice, values: list[float]) -> tuple[RowFit, Floats]:
    gradient = np.zeros(len(fit.theta))
    gradient[own] = values
    return fit, gradient


def _through_norms(fit: RowFit, by_source: Floats) -> tuple[RowFit, Floats]:
    gradient = np.zeros(len(fit.theta))
    gradient[fit.basis.sizes] = [p.sign * by_source[p.source] for p in fit.basis.parts]
    return fit, gradient


def _ratio_errors(fits: list[RowFit], norms: Floats, stderr: Floats) -> RatioErrors:
    """The blocks say how the norms' errors go together. Entries held at a bound have none."""
    if np.isnan(stderr[norms != 0]).all():
        return UNKNOWN
    sources = np.eye(len(fits))
    by_row = [[f.sandwich.influences @ _through_norms(f, j)[1] for j in sources] for f in fits]
    influences = np.moveaxis(np.array(by_row), -1, 0)
    influences *= np.nan_to_num(stderr) / np.maximum(standard_error(influences), 1e-300)
    return ratio_errors(norms, influences)


def standard_errors(fits: list[RowFit], norms: Floats, mean_shapes: Floats) -> Errors:
    """`mean_shapes` turn the baselines' levels into their mean rates."""
    d, kernel = len(fits), []
    by_entry = np.zeros((d, d))
    for i, fit in enumerate(fits):
        row: list[list[dict[str, float]]] = [[] for _ in fits]
        for part in fit.basis.parts:
            named = part.public_gradient(fit.theta).items()
            row[part.source].append({k: _stderr(_gradient(fit, part.own, v)) for k, v in named})
            by_entry[i, part.source] = _stderr(_through_norms(fit, np.arange(d) == part.source))
        kernel.append(tuple(map(tuple, row)))
    levels = [np.hypot(_stderr((fit, fit.level_gradient)), fit.level_stderr) for fit in fits]
    return Errors(
        levels * mean_shapes, tuple(kernel), by_entry, *_ratio_errors(fits, norms, by_entry)
    )
