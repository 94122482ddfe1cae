"""Power laws as sums of exponentials, to a relative error that holds at every lag.

``(t + g)**-p`` is the integral over u of ``exp(p u - e**u (t + g)) / Gamma(p)``. The trapezoid rule
in u has the relative error ``2 |Gamma(p + 2 pi i / h)| / Gamma(p)`` whatever t is. Rates too slow
to matter singly within the horizon are interpolated on a few Chebyshev nodes instead of being cut
off.
"""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.parts.kernels import PowerLaw

SIMULATION_ERROR = 1e-6  # Relative. It would take about 1e12 simulated events to show.
LIKELIHOOD_ERROR = 1e-10  # Relative. Over 1e8 events it adds up to about 0.01 nats.
_SLOW_E_FOLDS = 40  # Below that, a slow term's weight is under exp(-40) of the first's.


@lru_cache(maxsize=256)
def _spacing_and_reach(power: float, error: float) -> tuple[float, float]:
    """The trapezoid's step, and the rate times the cutoff beyond which terms are negligible."""
    from scipy.special import gammainccinv, loggamma

    spacings = np.geomspace(1e-3, 1.0, 1000)
    log_errors = loggamma(power + 2j * np.pi / spacings).real - math.lgamma(power)
    spacing = spacings[log_errors <= math.log(error / 4)].max(initial=spacings[0])
    return float(spacing), float(gammainccinv(power, error / 8))


class Lattice:
    """Decay rates that serve a set of power laws on lags up to a horizon."""

    def __init__(self, kernels: Iterable[PowerLaw], horizon: float, error: float) -> None:
        needs = [(*_spacing_and_reach(-k.beta, error), k.gamma) for k in kernels]
        self._spacing = min(spacing for spacing, _, _ in needs)
        slowest = 1 / (horizon + max(gamma for _, _, gamma in needs))
        fastest = max(reach / gamma for _, reach, gamma in needs)
        count = math.ceil(math.log(fastest / slowest) / self._spacing)
        fast = slowest * np.exp(self._spacing * np.arange(1, count + 1))
        slow = slowest * np.exp(-np.arange(0, _SLOW_E_FOLDS, self._spacing))

        order = next(n for n in range(2, 20) if 8 / (4**n * math.factorial(n)) < error / 4)
        nodes = np.polynomial.chebyshev.chebpts1(order)
        vander = np.polynomial.chebyshev.chebvander
        self._onto_nodes = np.linalg.solve(
            vander(nodes, order - 1).T, vander(2 * slow / slowest - 1, order - 1).T
        )
        self.all_rates: Floats = np.concatenate([slow, fast])
        self.rates: Floats = np.concatenate([slowest * (nodes + 1) / 2, fast])

    def weights(self, kernel: PowerLaw) -> Floats:
        """w such that ``kernel(t)`` is ``sum(w * exp(-rates * t))``."""
        power, rates = -kernel.beta, self.all_rates
        density = np.exp(power * np.log(rates) - rates * kernel.gamma - math.lgamma(power))
        return kernel.alpha * self.gathered(density)

    def gathered(self, density: Floats) -> Floats:
        """Weights on `rates`, from a density in the log rate on `all_rates` (the last axis)."""
        slow, fast = np.split(density * self._spacing, [self._onto_nodes.shape[1]], axis=-1)
        return np.concatenate([slow @ self._onto_nodes.T, fast], axis=-1)
