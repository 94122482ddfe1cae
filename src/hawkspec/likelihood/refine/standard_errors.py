"""Standard errors of a refined model, from those of its rows."""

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


def _ratio_errors(fits: list[RowFit], norms: Floats, stderr: Floats) -> RatioErrors:
    """The blocks say how the norms' errors go together. Entries held at a bound have none."""
    if np.isnan(stderr[norms != 0]).all():
        return UNKNOWN
    by_row = [fit.sandwich.influences[:, : fit.basis.size] @ fit.basis.to_norms.T for fit in fits]
    influences = np.stack(by_row, axis=1)
    influences *= np.nan_to_num(stderr) / np.maximum(standard_error(influences), 1e-300)
    return ratio_errors(norms, influences)


def standard_errors(fits: list[RowFit], norms: Floats, mean_shapes: Floats) -> Errors:
    """`mean_shapes` turn the baselines' levels into their mean rates."""
    kernel, by_entry = [], np.zeros_like(norms)
    for i, fit in enumerate(fits):
        row: list[list[dict[str, float]]] = [[] for _ in fits]
        for part in fit.basis.parts:
            j, gradients = part.source, part.public_gradient(fit.theta).items()
            row[j].append({name: fit.stderr(values, part.place) for name, values in gradients})
            by_entry[i, j] = fit.stderr(fit.basis.to_norms[j], slice(fit.basis.size))
        kernel.append(tuple(map(tuple, row)))
    baseline = mean_shapes * [fit.level_stderr for fit in fits]
    return Errors(baseline, tuple(kernel), by_entry, *_ratio_errors(fits, norms, by_entry))
