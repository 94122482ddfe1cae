"""What can make an estimate doubtful, and what to do about each.

Each check gives a message, or None if all is well.
"""

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.estimation.baselines.seasonality import strong_profile
from hawkspec.model.matrix import growth_factor, spectral_radius
from hawkspec.moments.grid import GridKind
from hawkspec.moments.measured import Measured
from hawkspec.moments.record import Moments

Doubts = dict[str, str]  # Messages by their kind.

_NEAR_CRITICAL = 0.95
_KEPT_TIES, _MERGED_TIES = 0.05, 0.2
_BUSY_TICK = 0.02  # Events per clock tick above which separate events often share one.
_BEAT_BELOW = 50
_FEW_EVENTS = 100
_SHORT = 0.1
_FAR_FUTURE = 3e11
_HOUR, _ALIGNED = 3600, 0.02
_PEAK_MASS = 0.1
_SILENT_SHARE, _SURELY_ACTIVE = 0.05, 500
_LIVE_TAIL, _TAIL_SIGMAS = 0.02, 5.0


def _jittered(covariance: Measured) -> bool:
    return all(record.provenance.jittered for record in covariance.records)


def _ties(covariance: Measured) -> str | None:
    if not covariance.ties or _jittered(covariance):
        return None
    clock, share = covariance.clock, covariance.tied_share
    tied = f"{share:.0%} of the events are tied with the one before"
    if share > _MERGED_TIES and clock * covariance.rates.max() > _BUSY_TICK:
        return (
            f"{tied}, on a clock of {clock:g} s that is too coarse to tell events apart: merged "
            "ties undercount, and kept ties inflate lag 0. Use finer timestamps if you can; else "
            f'read with ties="jitter" and trust only lags of several times {clock:g} s'
        )
    merged = sum(record.provenance.merged for record in covariance.records)
    if covariance.ties > merged and share > _KEPT_TIES:
        return (
            f"{tied}, and these ties count as excitation at lag 0. If they are fills of one order, "
            'merge them (numpy.unique, or read with ties="merge")'
        )
    return None


def _clock(covariance: Measured) -> str | None:
    clock, step = covariance.clock, covariance.grid.step
    ticks = step / clock if clock else np.inf
    if ticks < 1 - 1e-9:
        return (
            f"the step ({step:g} s) is finer than the data's clock ({clock:g} s), so the shortest "
            f"lags show the clock and not the kernel; use a multiple of {clock:g} s"
        )
    if ticks < _BEAT_BELOW and abs(ticks - round(ticks)) > 1e-6 and not _jittered(covariance):
        return (
            f"the step ({step:g} s) is no multiple of the data's clock ({clock:g} s), which leaves "
            f"a beat pattern in the kernel; use {round(ticks) * clock:g} s"
        )
    return None


def _few_events(covariance: Measured) -> str | None:
    fewest, name = min(zip(covariance.counts.tolist(), covariance.names, strict=True))
    if fewest >= _FEW_EVENTS:
        return None
    which = f"component {name!r}" if covariance.names[1:] else "the data"
    return f"{which} has only {fewest} events, so the estimate is mostly noise"


def _short(covariance: Measured) -> str | None:
    share = covariance.grid.max_lag * covariance.realizations / covariance.duration
    # The bias over the standard error is the root of the share times the number of realizations.
    if share <= _SHORT and (share < _SHORT / 10 or share * covariance.realizations < 4):
        return None
    return (
        f"a realization lasts about {1 / share:.0f} times max_lag, so centring on its own rate "
        f"lowers the norm by about {share:.2g} times (1 - norm); shorten max_lag"
    )


def _unit(covariance: Measured) -> str | None:
    first = covariance.records[0]
    if first.dated or first.start < max(_FAR_FUTURE, 10 * first.moments.duration):
        return None
    return (
        f"times such as {first.start:.4g} look like epochs in ms, us or ns; give Events their unit="
    )


def _silent_share(day: Moments, max_lag: float) -> float:
    """In gaps that would have held hundreds of events."""
    if np.count_nonzero(day.profile[:-1]) == day.profile[:-1].size or not day.events.any():
        return 0.0
    active = np.flatnonzero(day.profile.any(axis=1))
    gaps = (np.diff(active, prepend=-1, append=len(day.profile)) - 1) * day.cell
    long = max(_SURELY_ACTIVE * day.duration / day.events.sum(), max_lag)
    return gaps[gaps > long].sum() / (day.duration or 1.0)


def _silences(covariance: Measured, seasonal: bool) -> str | None:
    records = covariance.records
    shares = [_silent_share(record.moments, covariance.grid.max_lag) for record in records]
    usual = float(np.median(shares)) if seasonal else 0.0  # A shared break is part of the profile.
    silent = [
        f"{record.provenance.label or f'realization {number}'} ({share:.0%})"
        for number, (record, share) in enumerate(zip(records, shares, strict=True), 1)
        if abs(share - usual) > _SILENT_SHARE
    ]
    if not silent:
        return None
    return (
        "there are long gaps without events in "
        f"{', '.join(silent[:5])}{' and others' * (len(silent) > 5)}. If the market was closed, "
        "they pass for excitation: keep to hours= in which it was open, and leave out half days "
        "(min_events= drops them)"
    )


def _misaligned(covariance: Measured) -> str | None:
    # Whole hours are let pass, since a window in a time zone moves by one with the seasons.
    starts = np.array([record.start for record in covariance.records])
    offsets = (starts - starts[0] + _HOUR / 2) % _HOUR
    if np.ptp(offsets) <= _ALIGNED * covariance.duration / covariance.realizations:
        return None
    return (
        f"the realizations start up to {np.ptp(offsets):.3g} s apart in the day, which misaligns "
        "their profile; give them one start= or read with hours="
    )


def _profile(covariance: Measured) -> str | None:
    if not (contrast := strong_profile(covariance)):
        return None
    return (
        f"the realizations share a strong intraday profile (busiest to quietest {contrast:.1f} "
        "to 1), which passes for excitation; use seasonal=True or a narrower window"
    )


def data_doubts(covariance: Measured, seasonal: bool) -> Doubts:
    if not covariance.realizations:
        return {}
    found = {
        check.__name__: check(covariance) for check in (_unit, _ties, _clock, _few_events, _short)
    }
    found["silences"] = _silences(covariance, seasonal)
    found["profile"] = _misaligned(covariance) if seasonal else _profile(covariance)
    return {kind: message for kind, message in found.items() if message}


def blurred_peak(step: float) -> Doubts:
    return {
        "peak": f"the step ({step:g} s) is wider than the kernel's peak, which blurs the first "
        'cells and can move mass between components; use a finer step, or grid="log"'
    }


def live_tail(max_lag: float, kind: GridKind, evidence: str = "") -> Doubts:
    advice = 'grid="log" reaches much longer lags at little cost'
    return {
        "tail": f"the kernel has not died out by the last lag ({max_lag:g} s){evidence}, so the "
        f"norms miss its tail; {advice if kind == 'linear' else 'a longer max_lag shows more'}"
    }


def kernel_doubts(covariance: Measured, edges: Floats, kernel: Floats, norms: Floats) -> Doubts:
    doubts, growth = {}, growth_factor(norms)
    if growth >= _NEAR_CRITICAL:
        doubts["critical"] = (
            f"the branching ratio ({growth:.3f}) is {'near' if growth < 1 else 'not below'} 1, "
            "where slow changes of the baseline cannot be told from excitation; compare with a "
            "narrower window or seasonal=True"
        )
    elif spectral_radius(norms) >= 1:
        doubts["critical"] = (
            "the branching ratio is not below 1 because the events strongly inhibit each other; "
            "such regular data, as from sampling or throttling, is no linear Hawkes process"
        )
    first_cell = kernel[0].max() * edges[1]
    if first_cell > _PEAK_MASS and first_cell > norms.max() / 2 and covariance.realizations:
        doubts |= blurred_peak(covariance.grid.step)
    # The last third of the lags, less the final cell, which absorbs all that lies beyond it.
    first = int(edges.searchsorted(edges[-1] * 2 / 3))
    if first < len(kernel) - 1:
        length, rates = edges[-2] - edges[first], covariance.rates
        widths = edges[first + 1 : -1] - edges[first:-2]
        mass = sum((widths @ (kernel[first:-1] @ rates)).tolist()) / sum(rates.tolist())
        noise = (length / covariance.duration) ** 0.5
        if mass > max(_LIVE_TAIL * length / edges[-1], _TAIL_SIGMAS * noise):
            doubts |= live_tail(covariance.grid.max_lag, covariance.grid.kind)
    return doubts
