"""The warnings and notes on an estimated kernel.

Each check gives a message, or None if all is well. It is a warning if the number to quote is
probably wrong, and otherwise a `Note`. A remedy is written as ``option=value``, and must be
accepted on the same data and help. Checks that need no kernel are in `data_warnings`.
"""

from typing import NamedTuple

import numpy as np

from hawkspec._support.rounding import FINE, on_clock, round_down, round_up
from hawkspec._support.types import Floats
from hawkspec.estimation.baselines.seasonality import unexplained_counts
from hawkspec.estimation.inference import slow_lags
from hawkspec.estimation.inference.data_warnings import Messages, Note
from hawkspec.estimation.inference.known_noise import noise_radius
from hawkspec.model.matrix import growth_factor, spectral_radius
from hawkspec.moments.measured import Measured, profile_grid

_NEAR_CRITICAL = 0.95
_PEAK_MASS = 0.1
_BLURRED = 25  # Times the step that the peak deserves.
_CLEAR_TAIL = 0.05  # In the ratio.
# The likelihood judges these anew.
KERNEL_CHECKS = ("drift", "critical", "peak", "tail", "baseline")
UNSPANNED = "a linear grid cannot span it"
ALIVE = "the kernel has not died out"


class Findings(NamedTuple):
    """What is known from how the grid came about."""

    lag_was_chosen: bool = False
    seen: float = 0.0  # The last lag at which the pilot saw mass.
    deserved_step: float = np.inf
    falls_slowly: bool = False  # Whether the pilot's tail has mass to come, below the noise.
    stored: bool = False  # Whether there is only a covariance, and no events to count again.
    supports: Floats | None = None  # [i, j], if some entries end before the grid does.


class Case(NamedTuple):
    covariance: Measured
    factored: Measured  # Without seasonality, if that was removed.
    edges: Floats
    kernel: Floats
    norms: Floats
    baseline: Floats
    findings: Findings


def _longest_day(covariance: Measured) -> float:
    return max((record.moments.duration for record in covariance.records), default=np.inf)


def _longer_drift(covariance: Measured) -> float | None:
    longer = round_down(min(5 * covariance.grid.drift, _longest_day(covariance) / 8))
    return longer if longer > 1.5 * covariance.grid.drift else None


def _short_drift(case: Case, children: slow_lags.Offspring) -> str | None:
    if not slow_lags.removed_a_fast_swing(case.factored, children):
        return None
    remedy = "compare with the estimate without it"
    if longer := _longer_drift(case.covariance):
        remedy = f"drift={longer:g} keeps more of it"
    return (
        f"what was removed as drift fades within {case.covariance.grid.drift:g} s, so it may be "
        f"the kernel's own tail, and the norms too low at every lag; {remedy}"
    )


def _drift(case: Case, found: slow_lags.Drift | None, absorbed: float) -> str | None:
    covariance, grid = case.covariance, case.covariance.grid
    if not found:
        return None
    most = min(max(found.scale, 5 * found.slow), _longest_day(covariance) / 8)
    wanted = min(max(found.scale / 5, 5 * found.slow), most)
    drift = round_down(max(wanted, 10 * grid.step, 20 * covariance.clock))
    remedy = f"drift={drift:g}"
    if not case.findings.lag_was_chosen:
        if (longer := round_up(max(drift, 4 * grid.max_lag))) <= most:
            drift, remedy = longer, f"drift={longer:g}"
        else:
            remedy += f" with max_lag={max(round_down(drift / 5), 2 * grid.step):g}"
    if case.findings.stored and ("with" in remedy or not profile_grid(covariance, drift)):
        remedy += ", measured again from the events,"
    if drift > _longest_day(covariance) / 2:
        remedy = "longer data"
    is_wrong = found.is_flat or (absorbed >= found.share and not case.findings.lag_was_chosen)
    return (str if is_wrong else Note)(
        f"{found.share:.2f} or more of the branching ratio comes from slow swings of the rate, "
        f"where a drifting baseline and a long kernel look the same; {remedy} shows the ratio "
        "without them, which also leaves out any true excitation that slow"
    )


def _critical(case: Case, drifts: bool) -> str | None:
    covariance, growth = case.covariance, growth_factor(case.norms)
    if growth >= _NEAR_CRITICAL:
        remedy = "read it by time scale, with cumulative()"
        if drifts or covariance.grid.drift:
            remedy = "quote it for the shorter lags that cumulative() shows"
        return (Note if growth < 1 else str)(
            f"the branching ratio ({growth:.3f}) is {'near' if growth < 1 else 'not below'} 1, "
            f"where slow changes of the baseline cannot be told from excitation; {remedy}"
        )
    return None


def _regular(norms: Floats) -> str | None:
    if spectral_radius(norms) < 1 or growth_factor(norms) >= _NEAR_CRITICAL:
        return None
    return (
        "the spectral branching ratio is not below 1 because the events strongly inhibit each "
        "other; such regular data, as from sampling or throttling, is no linear Hawkes process"
    )


def _peak(case: Case) -> str | None:
    grid, clock = case.covariance.grid, case.covariance.clock
    if case.covariance.bar > grid.step / 1.5 and len(case.norms) == 1:  # A note says so.
        return None
    first_cell = max(case.kernel[0].ravel().tolist()) * case.edges.item(1)
    blurred = first_cell > _PEAK_MASS and first_cell > case.norms.max() / 2
    blurred = blurred and case.covariance.realizations > 0
    if not (blurred or grid.step > max(_BLURRED * case.findings.deserved_step, clock)):
        return None
    finer = on_clock(round_down(min(grid.step / 100, case.findings.deserved_step)), clock)
    remedy = f"use step={finer:.16g}" + ' with grid="log"' * (grid.kind == "linear")
    kind = Note if np.isfinite(case.findings.deserved_step) else str
    if finer > grid.step / 1.5:
        kind = Note
        remedy = "the data's clock allows no finer one, so trust the norms and not the first cells"
    return kind(
        f"the step ({grid.step:g} s) is wider than the kernel's peak, which blurs the first "
        f"cells and can move mass between components; {remedy}"
    )


def _tail(case: Case, mass: float) -> str | None:
    grid, seen = case.covariance.grid, case.findings.seen
    foreseen = case.findings.falls_slowly and case.findings.lag_was_chosen
    if not (foreseen or seen > grid.max_lag or mass):
        return None
    most = min(_longest_day(case.covariance) / 20, (grid.drift or np.inf) / 5)
    longer = round_down(min(max(10 * grid.max_lag, 2 * seen), most), FINE)
    remedy = f"max_lag={longer:g}"
    remedy = f'grid="log" with {remedy}' if grid.kind == "linear" else remedy
    remedy += " shows more"
    if not case.covariance.realizations:  # A model's covariance has only the linear grid.
        remedy = f"max_lag={longer:g} shows more"
    if longer < 1.5 * grid.max_lag:
        limit = "drift" if most == grid.drift / 5 else "the length of a realization"
        remedy = f"{limit} allows no longer lags, so quote the norm up to a lag, from cumulative()"
        if (
            limit == "drift"
            and (drift := _longer_drift(case.covariance))
            and drift > 7 * grid.max_lag
        ):
            remedy = f"drift={drift:g} with max_lag={round_down(drift / 5, FINE):g} shows more"
    evidence = f": excitation shows out to {seen:.2g} s" if seen > grid.max_lag else ""
    if evidence and case.findings.lag_was_chosen and grid.kind == "linear":
        evidence += f", and {UNSPANNED}"
    is_cut_off = mass > _CLEAR_TAIL and not case.findings.lag_was_chosen
    return (str if is_cut_off else Note)(
        f"{ALIVE} by the last lag ({grid.max_lag:g} s){evidence}, so the norms miss its tail; "
        f"{remedy}"
    )


def _negative_baseline(case: Case) -> str | None:
    if min(case.baseline.tolist()) >= 0 or growth_factor(case.norms) >= 1:
        return None
    names, lowest = case.covariance.names, int(case.baseline.argmin())
    which = f" of {names[lowest]!r}" if names[1:] else ""
    remedy = (
        'a shorter max_lag has less noise, and method="likelihood" on the events keeps it positive'
    )
    return (
        f"the baseline{which} is negative ({case.baseline[lowest]:.2g} per s), so the kernel "
        f"explains more events than there are; {remedy}"
    )


def check_kernel(case: Case) -> Messages:
    covariance = case.covariance
    children = slow_lags.offspring(covariance, case.edges, case.kernel)
    swings, drift = slow_lags.Swings(), None
    if covariance.grid.drift:
        drift = _short_drift(case, children)
    elif covariance.realizations:
        counts = unexplained_counts(covariance, seasonal=case.factored is not covariance)
        swings = slow_lags.swings_of(case.factored, case.norms, *counts)
        suspected = slow_lags.suspected_drift(covariance, children, swings, *counts)
        drift = _drift(case, suspected, swings.absorbed)
    tail = _tail(case, slow_lags.tail_mass(children, swings))
    critical = _critical(case, drift is not None)
    found = drift, critical, _peak(case), tail, _negative_baseline(case), _regular(case.norms)
    return {
        kind: text for kind, text in zip((*KERNEL_CHECKS, "regular"), found, strict=True) if text
    }


def noise_note(covariance: Measured, norms: Floats) -> str | None:
    floor = noise_radius(covariance)
    if not floor or spectral_radius(norms) > 2 * floor:
        return None
    return (
        f"noise alone gives these components a branching ratio of about {floor:.2g}; read the norms"
    )
