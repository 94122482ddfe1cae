"""Whether the two methods agree. Under any linear Hawkes process they do."""

import numpy as np

from hawkspec._support.errors import Note
from hawkspec.estimation.cumulative import cumulative, decade_lags, ratios_up_to
from hawkspec.estimation.result import Estimate

_MATERIAL, _SIGMAS = 0.05, 4.0


def disagreement(spectral: Estimate, likeliest: Estimate) -> str | None:
    lags = decade_lags(likeliest)
    gaps = np.abs(ratios_up_to(spectral, lags) - ratios_up_to(likeliest, lags))
    if gaps.max() < _MATERIAL:  # This spares the errors.
        return None
    own, other = cumulative(likeliest, lags), cumulative(spectral, lags)
    gaps *= gaps > _SIGMAS * np.hypot(own.branching_ratio_stderr, other.branching_ratio_stderr)
    if gaps[n := gaps.argmax()] < _MATERIAL:
        return None
    return Note(
        f"up to {own.lags[n]:g} s this ratio is {own.branching_ratio[n]:.2f} and the spectral one "
        f"{other.branching_ratio[n]:.2f}, further apart than their errors allow. So no one linear "
        "kernel fits both lulls, which the likelihood weights more, and bursts; quote the method "
        "with the ratio"
    )
