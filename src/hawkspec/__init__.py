"""Non-parametric Hawkes kernel estimation and fast simulation.

Only the names listed here are public. The subpackages may change in any release.
"""

from hawkspec._errors import EstimationWarning, InputError
from hawkspec._forks import guard_forks as _guard_forks
from hawkspec._version import __version__
from hawkspec.estimation.online import OnlineEstimator
from hawkspec.estimation.pipeline import estimate
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.warmup import warmup
from hawkspec.events.events import Events
from hawkspec.io.reading import read
from hawkspec.io.saved import load
from hawkspec.model.hawkes import Hawkes
from hawkspec.model.kernels import Exponential, Kernel, PowerLaw, Tabulated
from hawkspec.moments.covariance import Covariance
from hawkspec.moments.measure import covariance

__all__ = [
    "Covariance",
    "Estimate",
    "EstimationWarning",
    "Events",
    "Exponential",
    "Hawkes",
    "InputError",
    "Kernel",
    "OnlineEstimator",
    "PowerLaw",
    "Tabulated",
    "__version__",
    "covariance",
    "estimate",
    "load",
    "read",
    "warmup",
]

_guard_forks()
