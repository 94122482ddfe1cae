"""An estimate as its covariance's state with more in it. See docs/saved-format.md."""

import numpy as np

from hawkspec._support.results import State
from hawkspec.estimation.baselines.removal import prepared
from hawkspec.estimation.classwise import Classwise
from hawkspec.estimation.fit import Fit, FittedBaseline
from hawkspec.estimation.solvers.dispatch import Solver
from hawkspec.estimation.solvers.symmetries import mirror_partners
from hawkspec.events.variables import Variable
from hawkspec.moments.measured import Choices
from hawkspec.output import covariance_state
from hawkspec.output.covariance_state import Join, shaped
from hawkspec.parts.factors import States, fitted_factors

_SOLVER = ("structure", "tail", "damped")
_FACTORS = ("factors", "factors_stderr")


def to_state(fit: Fit, join: Join = np.concatenate) -> State:
    state = covariance_state.to_state(fit.covariance, join)
    state["header"]["estimate"] = {name: getattr(fit.solver, name) for name in _SOLVER} | {
        name: getattr(fit, name)
        for name in ("method", "smoothed", "unsigned", "chosen", "warnings")
    }
    state["header"]["estimate"]["choices"] = covariance_state.choices_to_state(fit.choices)
    state["header"]["estimate"]["notes"] = fit.all_notes
    state["arrays"] |= {"edges": fit.edges, "kernel": fit.values}
    if fitted := fit.fitted_baseline:
        state["arrays"] |= {"baseline_edges": fitted.edges, "baseline": fitted.values}
    if fit.states:
        state["header"]["estimate"]["states"] = [
            own._variable(name)._asdict() for name, own in fit.states
        ]
        for name in _FACTORS:
            state["arrays"][name] = np.concatenate([getattr(own, name) for _, own in fit.states])
    if own := fit.classwise:
        state["arrays"]["class_kernel"] = own.values
        if own.known_influences is not None:
            state["arrays"]["class_deviations"] = own.known_influences
    if fit.known_influences is not None:
        state["arrays"]["deviations"] = fit.known_influences
    return state


def _states(state: State, names: tuple[str, ...]) -> States:
    variables = [
        Variable(own["name"], tuple(own["levels"]), own["edges"])
        for own in state["header"]["estimate"].get("states", ())
    ]
    if not variables:
        return ()
    ends = np.cumsum([len(variable.levels) for variable in variables])
    parts = (
        np.split(shaped(state["arrays"][name], ends[-1], len(names)), ends[:-1])
        for name in _FACTORS
    )
    return tuple(
        (variable.name, fitted_factors(variable, names, *arrays))
        for variable, *arrays in zip(variables, *parts, strict=True)
    )


def from_state(state: State) -> Fit:
    covariance = covariance_state.from_state(state)
    settings, arrays, d = state["header"]["estimate"], state["arrays"], len(covariance.names)
    fitted = None
    if settings.get("method") == "likelihood":
        edges = arrays["baseline_edges"]
        fitted = FittedBaseline(edges, shaped(arrays["baseline"], len(edges) - 1, d))
    partners = mirror_partners(covariance.names) if settings["structure"] == "mirror" else ()
    solver, classwise = (
        Solver(*(settings[name] for name in _SOLVER))._replace(
            partners=partners, on_bins=covariance.bar > 0
        ),
        None,
    )
    if "choices" in settings:
        choices = covariance_state.choices_from_state(settings["choices"])
    else:  # Up to format 3, it was solved on its covariance's grid.
        choices = Choices(covariance.grid, settings["seasonal"], settings.get("tuned", False))
    if by_class := covariance.by_class and prepared(covariance, choices).by_class:
        classwise = Classwise(
            by_class,
            solver._replace(classes=len(by_class.names) // d),
            shaped(arrays["class_kernel"], len(arrays["edges"]) - 1, d, len(by_class.names)),
            arrays.get("class_deviations"),
        )
    return Fit(
        covariance,
        solver,
        arrays["edges"],
        shaped(arrays["kernel"], len(arrays["edges"]) - 1, d, d),
        choices,
        smoothed=settings["smoothed"],
        unsigned=settings.get("unsigned", True),
        chosen=tuple(settings.get("chosen", ("max_lag",) * choices.tuned)),
        known_warnings=tuple(settings["warnings"]),
        notes=tuple(settings["notes"]),
        fitted_baseline=fitted,
        classwise=classwise,
        states=_states(state, covariance.names),
        known_influences=arrays.get("deviations"),
    )
