"""Non-parametric Hawkes kernel estimation and fast simulation.

Only the names listed here are public. The subpackages may change in any release.
"""

import typing as _typing

from hawkspec._support.concurrency.forks import guard_forks as _guard_forks
from hawkspec._support.errors import EstimationWarning, InputError
from hawkspec._version import __version__
from hawkspec.estimation.baseline_path import BaselinePath
from hawkspec.estimation.cumulative import Cumulative
from hawkspec.estimation.inference.symmetry import SymmetryCheck
from hawkspec.estimation.marks import Marks
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.shapes.power_law import PowerLawFit
from hawkspec.estimation.stages import estimate
from hawkspec.estimation.timeline import Timeline
from hawkspec.events.realization import Events
from hawkspec.live.online import OnlineEstimator
from hawkspec.live.plan import Plan
from hawkspec.live.rolling import rolling
from hawkspec.live.warmup import warmup
from hawkspec.model.goodness_of_fit import GoodnessOfFit
from hawkspec.model.hawkes import Hawkes
from hawkspec.model.live.compiled import CompiledTracker
from hawkspec.model.live.forecast import Forecast
from hawkspec.model.live.tracker import Tracker
from hawkspec.model.marked import MarkedHawkes
from hawkspec.model.score import Score
from hawkspec.moments.covariance import Covariance
from hawkspec.moments.measuring import covariance
from hawkspec.moments.records import Dropped
from hawkspec.networks.comparison import Comparison, compare
from hawkspec.networks.finding import network
from hawkspec.networks.network_result import Network
from hawkspec.output.migrations import forward_old_modules as _forward_old_modules
from hawkspec.output.saved import load
from hawkspec.parts.factors import Factors
from hawkspec.parts.kernels import Exponential, Kernel, PowerLaw, Tabulated
from hawkspec.reading.entry import read

if _typing.TYPE_CHECKING:
    from hawkspec.reading.dataset import Dataset
else:

    def __getattr__(name: str) -> type:
        if name != "Dataset":
            raise AttributeError(f"module 'hawkspec' has no attribute {name!r}")
        from hawkspec.reading.dataset import Dataset  # Deferred: it imports pyarrow.

        return Dataset


__all__ = [
    "BaselinePath",
    "Comparison",
    "CompiledTracker",
    "Covariance",
    "Cumulative",
    "Dataset",
    "Dropped",
    "Estimate",
    "EstimationWarning",
    "Events",
    "Exponential",
    "Factors",
    "Forecast",
    "GoodnessOfFit",
    "Hawkes",
    "InputError",
    "Kernel",
    "MarkedHawkes",
    "Marks",
    "Network",
    "OnlineEstimator",
    "Plan",
    "PowerLaw",
    "PowerLawFit",
    "Score",
    "SymmetryCheck",
    "Tabulated",
    "Timeline",
    "Tracker",
    "__version__",
    "compare",
    "covariance",
    "estimate",
    "load",
    "network",
    "read",
    "rolling",
    "warmup",
]

_guard_forks()
_forward_old_modules()
