"""The nearest kernel that is nowhere negative."""

import numpy as np

from hawkspec._support.types import Floats


def evened_out(edges: Floats, values: Floats) -> Floats:
    """Negative cells cancel their neighbours: the running norm only rises, to the same end."""
    from scipy.optimize import isotonic_regression

    values, widths = values.copy(), np.diff(edges)
    for i, j in zip(*np.nonzero(values.min(axis=0) < 0), strict=True):
        running = np.cumsum(values[:, i, j] * widths)
        total = max(running[-1], 0.0)
        rising = np.append(isotonic_regression(running[:-1]).x.clip(0, total), total)
        values[:, i, j] = np.diff(rising, prepend=0.0) / widths
    return values
