"""Non-parametric Hawkes kernel estimation and fast simulation.

Only the names listed here are public. The subpackages may change in any release.
"""

from hawkspec._support.concurrency.forks import guard_forks as _guard_forks
from hawkspec._support.errors import EstimationWarning, InputError
from hawkspec._version import __version__
from hawkspec.estimation.batch import estimate
from hawkspec.estimation.online import OnlineEstimator
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.warmup import warmup
from hawkspec.events.events import Events
from hawkspec.model.hawkes import Hawkes
from hawkspec.model.kernels import Exponential, Kernel, PowerLaw, Tabulated
from hawkspec.moments.covariance import Covariance
from hawkspec.moments.measure import covariance
from hawkspec.reading.entry import read
from hawkspec.storage.saved import load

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
