"""The warnings and notes on an estimated kernel.

Each check gives a message, or None if all is well. It is a warning if the number to quote is
probably wrong, and otherwise a `Note`. A remedy is written as ``option=value``, and must be
accepted on the same data and help. Checks that need no kernel are in `data_warnings`.
"""

import numpy as np

from hawkspec._support.errors import Messages, Note
from hawkspec._support.evidence import CLEAR_SIGMAS
from hawkspec._support.rounding import on_clock, round_down
from hawkspec._support.types import Floats
from hawkspec.estimation.baselines.removal import has_live_tail, is_steady
from hawkspec.estimation.baselines.swings import Swings, nears_horizon
from hawkspec.estimation.inference.known_noise import noise_radius
from hawkspec.estimation.result import Estimate
from hawkspec.moments.covariance import Covariance
from hawkspec.parts.matrix import ratio_of

_PEAK_MASS = 0.1  # The norm in the first cell from which its blur is worth a message. A convention.
_BLURRED = 25  # Times the step that the peak deserves.
_LIVE_TAIL = 0.01  # The ratio in the last two octaves of lags, for the kernel to count as alive.
KERNEL_CHECKS = ("critical", "peak", "tail", "baseline")  # The likelihood judges these anew.


def _critical(fit: Estimate) -> str | None:
    if fit.branching_ratio >= 1:
        return (
            f"the branching ratio ({fit.branching_ratio:.3f}) is not below 1, as that of any "
            "stationary process is; quote it for the shorter lags that cumulative() shows"
        )
    return None


def regular(fit: Estimate) -> str | None:
    """Only the spectral estimate can show it."""
    if min(fit.norms.diagonal().tolist()) > -1:
        return None
    return (
        "the events inhibit each other so strongly that they are no linear Hawkes process; such "
        "regular data comes from sampling or throttling"
    )


def _peak(fit: Estimate, deserved_step: float) -> str | None:
    grid, clock = fit._grid, fit.covariance.clock
    if fit.covariance._bar > grid.step / 1.5 and len(fit.norms) == 1:  # A note says so.
        return None
    first_cell = max(fit.values[0].ravel().tolist()) * fit.edges.item(1)
    blurred = first_cell > _PEAK_MASS and first_cell > fit.norms.max() / 2
    blurred = blurred and fit.covariance.realizations > 0
    if not (blurred or grid.step > max(_BLURRED * deserved_step, clock)):
        return None
    finer = on_clock(round_down(min(grid.step / 100, deserved_step)), clock)
    remedy = f"use step={finer:.16g}"
    if grid.kind == "linear":
        remedy += ' with grid="log"'
    # One component's norm is right at any step.
    kind = Note if np.isfinite(deserved_step) or len(fit.norms) == 1 else str
    if finer > grid.step / 1.5:
        kind = Note
        remedy = "the data's clock allows no finer one, so trust the norms and not the first cells"
    return kind(
        f"the step ({grid.step:g} s) is wider than the kernel's peak, which blurs the first "
        f"cells and can move mass between components; {remedy}"
    )


def _tail(fit: Estimate) -> str | None:
    if not (fit._grid.kept or fit._grid.drift or has_live_tail(fit._factored)):
        return None
    ends, widths = fit.edges[1:], np.diff(fit.edges)
    masses = widths * (fit.values.sum(axis=1) @ fit._model_rates) / fit._model_rates.sum()
    late = ends > ends[-1] / 4
    children, last_octave = masses[late].sum(), masses[ends > ends[-1] / 2].sum()
    noise = (
        max(1 - fit.branching_ratio, 0.1) * (widths[late].sum() / fit.covariance.duration) ** 0.5
    )
    if children < max(_LIVE_TAIL, CLEAR_SIGMAS * noise) or last_octave < children / 4:
        return None
    absorbed = "" if fit._grid.kept else ", of which the last lags absorb some"
    return Note(
        f"the kernel has not died out by {fit._grid.kept_lag:g} s, so the ratio leaves out its "
        f"tail{absorbed}"
    )


def unremoved_drift(fit: Estimate) -> str | None:
    """For an estimate that was asked to remove a drift, if the data shows one."""
    if fit._grid.drift or (is_steady(fit.covariance) and not nears_horizon(fit.covariance)):
        return None
    if not (scale := Swings(fit.covariance, fit._choices.seasonal).strong_drift()):
        return None
    shorter = max(round_down(scale / 5), 2 * fit._grid.step)
    remedy = f"; use max_lag={shorter:g}" if shorter < fit._grid.kept_lag else ""
    return (
        f"the baseline is drifting, from about {scale:.2g} s on, and that could not be told from a "
        f"kernel on these lags{remedy}"
    )


def _negative_baseline(fit: Estimate) -> str | None:
    baseline = fit.baseline
    if min(baseline.tolist()) >= 0 or fit.branching_ratio >= 1:
        return None
    which = f" of {fit.names[baseline.argmin()]!r}" if fit.names[1:] else ""
    remedy = (
        'a shorter max_lag has less noise, and method="likelihood" on the events keeps it positive'
    )
    return (
        f"the baseline{which} is negative ({baseline.min():.2g} per s), so the kernel "
        f"explains more events than there are; {remedy}"
    )


def check_kernel(fit: Estimate, deserved_step: float) -> Messages:
    """`deserved_step` is what the pilot found the peak to call for, or else infinite."""
    found = _critical(fit), _peak(fit, deserved_step), _tail(fit), _negative_baseline(fit)
    return {kind: text for kind, text in zip(KERNEL_CHECKS, found, strict=True) if text}


def noise_note(covariance: Covariance, norms: Floats) -> str | None:
    floor = noise_radius(covariance)
    if not floor or ratio_of(norms) > 2 * floor:
        return None
    return (
        f"noise alone gives these components a branching ratio of about {floor:.2g}; read the norms"
    )
