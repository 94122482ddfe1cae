"""The last stage of `estimate`: what is doubtful about the result, by kind."""

from __future__ import annotations

from hawkspec._support.errors import Messages
from hawkspec.estimation.baselines.swings import nears_horizon
from hawkspec.estimation.choosing import Chosen
from hawkspec.estimation.inference.data_warnings import (
    check_data,
    misaligned,
)
from hawkspec.estimation.inference.short import (
    short_realizations,
)
from hawkspec.estimation.inference.warnings import (
    KERNEL_CHECKS,
    check_kernel,
    regular,
    unremoved_drift,
)
from hawkspec.estimation.request import Request
from hawkspec.estimation.result import Estimate
from hawkspec.events.variables import Variable
from hawkspec.likelihood.on_cells.agreement import disagreement
from hawkspec.likelihood.on_cells.bounds import hidden_inhibition
from hawkspec.likelihood.on_cells.state_levels import (
    idle_state,
)
from hawkspec.moments.grids import is_auto

_SPECTRAL_ONLY = ("damped", "short")


def assess(chosen: Chosen, request: Request, of_solving: Messages, fit: Estimate) -> Messages:
    """Of a spectral estimate."""
    covariance = fit.covariance
    found: dict[str, str | None] = {**check_data(covariance), **of_solving}
    if fit._solver.damped:
        found["damped"] = (
            "the covariance was too noisy at long lags to factor as measured, and was damped "
            "there; shorten max_lag"
        )
    found |= check_kernel(fit, chosen.deserved_step)
    if covariance.realizations:
        found["short"], found["regular"] = short_realizations(fit), regular(fit)
        if request.seasonal is True:
            found["profile"] = misaligned(covariance)
        is_known_steady = chosen.kernel is not None and not nears_horizon(covariance)
        if is_auto(request.drift) and not (is_known_steady or fit._choices.tuned):
            found["drift"] = unremoved_drift(fit)
    return {kind: text for kind, text in found.items() if text}


def assess_likeliest(
    fit: Estimate, spectral: Estimate, deserved_step: float, variables: tuple[Variable, ...]
) -> Messages:
    """Of the likelihood's estimate, which started from the `spectral` one."""
    dropped = (*KERNEL_CHECKS, *_SPECTRAL_ONLY)
    found = {kind: text for kind, text in spectral._messages.items() if kind not in dropped}
    found |= check_kernel(fit, deserved_step)
    # The spectral estimate is too biased to compare with on short realizations, and has no states.
    is_comparable = "short" not in spectral._messages and not variables
    if is_comparable and (text := hidden_inhibition(spectral) or disagreement(spectral, fit)):
        found["spectral"] = text
    if text := idle_state(variables):
        found["states"] = text
    return found
