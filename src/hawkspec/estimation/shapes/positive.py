"""The nearest kernel that is nowhere negative."""

import numpy as np

from hawkspec._support.types import Floats


def evened_out(
    edges: Floats, values: Floats, norms: Floats | None = None, errors: Floats | None = None
) -> Floats:
    """Negative cells cancel their neighbours: the running norm only rises, to the same end.

    Or else it ends at `norms`, by losing its last lags. It gives way least where its own `errors`,
    which are shaped like the values, are smallest.
    """
    from scipy.optimize import isotonic_regression

    values, widths = values.copy(), np.diff(edges)
    for i, j in np.argwhere((values.min(axis=0) < 0) | (norms is not None)):
        running = np.cumsum(values[:, i, j] * widths)
        total = max(running[-1], 0.0) if norms is None else norms[i, j]
        weights = None if errors is None else errors[:-1, i, j] ** -2.0
        rising = isotonic_regression(running[:-1], weights=weights).x.clip(0, total)
        values[:, i, j] = np.diff(np.append(rising, total), prepend=0.0) / widths
    return values
