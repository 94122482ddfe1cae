"""Loops that only noise closes.

A chain of d links has a branching ratio of 0, and an error e in the entry that closes it gives
about the d-th root of e.
"""

import math

import numpy as np

from hawkspec._support.evidence import SIGMAS
from hawkspec._support.types import Array, Floats
from hawkspec.estimation.result import Estimate
from hawkspec.parts.inference import standard_error
from hawkspec.parts.matrix import ratio_of

# The factor by which Poisson errors may be off, in the check that spares the resampling.
_ROUGH = 1.5


def _loops_of_noise(norms: Floats, errors: Floats, slack: float = 1.0) -> Array | None:
    """The entries of noise that lead back against the links, if they make much of the ratio.

    The `errors` may be off by the factor `slack`.
    """
    from scipy.sparse.csgraph import connected_components

    links = np.abs(norms) > (1.5 + math.sqrt(4 * math.log(len(norms)))) * errors * slack
    if links.all():
        return None
    groups = connected_components(links, connection="strong")[1]
    closing = ~links & (groups[:, None] != groups)
    if (norms / errors.clip(1e-300))[closing].sum() > SIGMAS * slack * math.sqrt(closing.sum()):
        return None  # Faint links, which show together.
    excess = ratio_of(norms) - ratio_of(norms * ~closing)
    return closing if excess > SIGMAS * math.sqrt(len(norms)) * np.median(errors) / slack else None


def without_loops_of_noise(fit: Estimate) -> Estimate:
    """With those entries at zero. They keep their errors, which the ratio's interval allows for."""
    if (
        len(fit.names) == 1
        or not fit.covariance.realizations
        or fit._classwise
        or fit._solver.structure == "symmetric"
    ):
        return fit
    rates, share = fit._model_rates, fit.edges.item(-1) / fit.covariance.duration
    # These errors cost nothing, and spare most data the resampling.
    if _loops_of_noise(fit.norms, np.sqrt(share * rates[:, None] / rates), _ROUGH) is None:
        return fit
    errors = standard_error(fit._norm_influences)
    if not np.isfinite(errors).all() or (closing := _loops_of_noise(fit.norms, errors)) is None:
        return fit
    note = f"{closing.sum()} entries that are only noise were set to zero, as they closed loops"
    return fit._replace(values=fit.values * ~closing, _notes=(*fit._notes, note))
