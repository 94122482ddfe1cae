"""The bias that fitting a level for each stretch of the baseline leaves, measured by simulation.

A level takes up some of the excitation that follows a burst, which tilts the likelihood towards
small kernels. On a path simulated from the fit, that tilt is the slope with fitted levels less the
slope with the true ones, and nearly all noise cancels between the two.
"""

import numpy as np

from hawkspec._support.results import unwrap
from hawkspec._support.types import Floats
from hawkspec.estimation.likelihood.day import score_day
from hawkspec.estimation.likelihood.design import Design
from hawkspec.model.hawkes import Hawkes
from hawkspec.model.kernels import Tabulated
from hawkspec.model.matrix import spectral_radius
from hawkspec.moments.measured import Measured

_STRETCHES, _MOST_EVENTS = 3000, 1e6
_DAYS_PER_DAY = 5  # Daily levels leave a bias below the error, so a rough measure of it will do.
_STABLE = 0.97


def slope_bias(
    design: Design, values: Floats, covariance: Measured, threads: int | None, precise: bool
) -> dict[int, Floats]:
    """For each component, in its parameters, over all the data. `values` is ``[cell, i, j]``."""
    norms, rates = np.tensordot(np.diff(design.edges), values, 1), covariance.rates
    factor = min(_STABLE / max(spectral_radius(norms), 1e-9), 1.0)
    values, baseline = factor * values, np.maximum(rates - factor * norms @ rates, rates / 100)
    kernel = [[Tabulated(design.edges, own) for own in row] for row in values.transpose(1, 2, 0)]
    stretch = min(design.stretch, covariance.duration / covariance.realizations)
    # Short stretches leave more noise in the difference.
    times = np.clip(40 * design.edges[-1] / stretch, 1, 8) if precise else 1
    stretches = _STRETCHES if covariance.grid.drift else _DAYS_PER_DAY * covariance.realizations
    wanted = min(
        max(
            times * covariance.duration,
            min(stretches, _STRETCHES) * stretch / (1 if precise else 10),
        ),
        _MOST_EVENTS / rates.sum(),
    )
    # Stretches are shortened if need be, as the bias goes by their number.
    stretch_simulated = min(stretch, max(wanted / 20, 10 * design.edges[-1]))
    length = max(round(wanted / stretch_simulated), 1) * stretch_simulated
    path = unwrap(Hawkes(baseline, kernel).simulate(length, seed=0, method="cluster"))
    parameters = {i: np.append(values[:, i].T, baseline[i]) for i in range(design.d)}
    slopes = []
    for own in (stretch_simulated, 0.0):
        flat = design._replace(knots=np.zeros(1), stretch=own, block=max(length / 64, own))
        day = score_day(path, threads, flat, parameters, frozenset())
        assert day
        slopes.append(np.array([score.slopes.sum(axis=0)[:-1] for score in day.components]))
    scale = covariance.duration / stretch / (length / stretch_simulated)
    return dict(
        enumerate(np.pad(scale * (slopes[0] - slopes[1]), ((0, 0), (0, len(design.knots)))))
    )
