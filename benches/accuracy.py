"""How far the untuned, smoothed estimate is from the truth."""

import numpy as np

import hawkspec as hs

from .workloads import MODELS, curve_error

# The paper's two 1-D cases: seconds simulated, and the lags compared.
CASES = {"exponential": (1e5, 2), "power law": (65_000, 20)}
SEEDS = range(8)


def mean_error(name, estimator):
    """Relative L2. `estimator(events, lags)` gives the curve."""
    (end, reach), model = CASES[name], MODELS[name]
    lags = np.linspace(0, reach, 2001)
    curves = (estimator(model.simulate(end, seed=seed), lags) for seed in SEEDS)
    return np.mean([curve_error(curve, model.kernel[0][0](lags)) for curve in curves])


def untuned(events, lags):
    return hs.estimate(events).smooth()(lags)[:, 0, 0]


class Accuracy:
    params, param_names = [list(CASES)], ["case"]

    def track_smoothed_error(self, name):
        return mean_error(name, untuned)

    track_smoothed_error.unit = "relative L2"
