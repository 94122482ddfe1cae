"""Whether the two methods agree. Under any linear Hawkes process they do."""

import numpy as np

from hawkspec._support.errors import Note
from hawkspec._support.evidence import CLEAR_SIGMAS
from hawkspec.estimation.cumulative import cumulative, decade_lags, ratios_up_to
from hawkspec.estimation.result import Estimate
from hawkspec.likelihood.thresholds import MATERIAL_RATIO


def disagreement(spectral: Estimate, likeliest: Estimate) -> str | None:
    lags = decade_lags(likeliest)
    gaps = np.abs(ratios_up_to(spectral, lags) - ratios_up_to(likeliest, lags))
    if gaps.max() < MATERIAL_RATIO:  # This spares the errors.
        return None
    here, other = cumulative(likeliest, lags), cumulative(spectral, lags)
    noise = np.hypot(here.branching_ratio_stderr, other.branching_ratio_stderr)
    gaps = np.where(gaps > CLEAR_SIGMAS * noise, gaps, 0.0)
    if gaps[n := gaps.argmax()] < MATERIAL_RATIO:
        return None
    return Note(
        f"up to {here.lags[n]:g} s this ratio is {here.branching_ratio[n]:.2f} and the spectral "
        f"one {other.branching_ratio[n]:.2f}, further apart than their errors allow. So no one "
        "linear kernel fits both lulls, which the likelihood weights more, and bursts; quote the "
        "method with the ratio"
    )
