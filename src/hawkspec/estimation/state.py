"""An estimate as its covariance's state with more in it. See docs/saved-format.md."""

import numpy as np

from hawkspec._support.results import State
from hawkspec.estimation.fit import Fit, FittedBaseline
from hawkspec.estimation.solvers.dispatch import Solver
from hawkspec.moments import state as covariance_state
from hawkspec.moments.state import Join, shaped


def to_state(fit: Fit, join: Join = np.concatenate) -> State:
    state = covariance_state.to_state(fit.covariance, join)
    state["header"]["estimate"] = fit.solver._asdict() | {
        name: getattr(fit, name)
        for name in ("method", "seasonal", "smoothed", "tuned", "warnings", "notes")
    }
    state["arrays"] |= {"edges": fit.edges, "kernel": fit.values}
    if fitted := fit.fitted_baseline:
        state["arrays"] |= {"baseline_edges": fitted.edges, "baseline": fitted.values}
    if fit.known_deviations is not None:
        state["arrays"]["deviations"] = fit.known_deviations
    return state


def from_state(state: State) -> Fit:
    covariance = covariance_state.from_state(state)
    settings, arrays, d = state["header"]["estimate"], state["arrays"], len(covariance.names)
    fitted = None
    if settings.get("method") == "likelihood":
        edges = arrays["baseline_edges"]
        fitted = FittedBaseline(edges, shaped(arrays["baseline"], len(edges) - 1, d))
    return Fit(
        covariance,
        Solver(*(settings[field] for field in Solver._fields)),
        arrays["edges"],
        shaped(arrays["kernel"], len(arrays["edges"]) - 1, d, d),
        seasonal=settings["seasonal"],
        smoothed=settings["smoothed"],
        tuned=settings.get("tuned", False),
        warnings=tuple(settings["warnings"]),
        notes=tuple(settings["notes"]),
        fitted_baseline=fitted,
        known_deviations=arrays.get("deviations"),
    )
