"""What can make an estimate doubtful, and what to do about each.

Each check gives a message, or None if all is well.
"""

import numpy as np

from hawkspec._types import Floats
from hawkspec.estimation.seasonality import strong_profile
from hawkspec.moments.covariance import Covariance

Doubts = dict[str, str]  # Messages by their kind.

_NEAR_CRITICAL = 0.95
_KEPT_TIES, _MERGED_TIES = 0.05, 0.2
_BUSY_TICK = 0.02  # Events per clock tick above which separate events often share one.
_BEAT_BELOW = 50
_FEW_EVENTS = 100
_SHORT_IN_LAGS = 10
_SILENT_SHARE, _SURELY_ACTIVE = 0.1, 500
_LIVE_TAIL, _TAIL_SIGMAS = 0.02, 5.0


def _jittered(covariance: Covariance) -> bool:
    return all(record.provenance.jittered for record in covariance._records)


def _ties(covariance: Covariance) -> str | None:
    if not covariance.ties or _jittered(covariance):
        return None
    clock, share = covariance.clock, covariance._tied_share
    tied = f"{share:.0%} of the events are tied with the one before"
    if share > _MERGED_TIES and clock * covariance.rates.max() > _BUSY_TICK:
        return (
            f"{tied}, on a clock of {clock:g} s that is too coarse to tell events apart: merged "
            "ties undercount, and kept ties inflate lag 0. Use finer timestamps if you can; else "
            f'read with ties="jitter" and trust only lags of several times {clock:g} s'
        )
    merged = sum(record.provenance.merged for record in covariance._records)
    if covariance.ties > merged and share > _KEPT_TIES:
        return (
            f"{tied}, and these ties count as excitation at lag 0. If they are fills of one order, "
            'merge them (numpy.unique, or read with ties="merge")'
        )
    return None


def _clock(covariance: Covariance) -> str | None:
    clock, step = covariance.clock, covariance.step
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


def _few_events(covariance: Covariance) -> str | None:
    fewest, name = min(zip(covariance.counts.tolist(), covariance.names, strict=True))
    if fewest >= _FEW_EVENTS:
        return None
    which = f"component {name!r}" if covariance.names[1:] else "the data"
    return f"{which} has only {fewest} events, so the estimate is mostly noise"


def _short(covariance: Covariance) -> str | None:
    lags = covariance.duration / covariance.realizations / covariance.max_lag
    if lags >= _SHORT_IN_LAGS:
        return None
    return (
        f"a realization lasts only {lags:.1f} times max_lag, so centring on its own rate biases "
        "the kernel downwards; shorten max_lag"
    )


def _silences(covariance: Covariance) -> str | None:
    """Gaps that would have held hundreds of events."""
    silent = 0.0
    for day in (record.moments for record in covariance._records):
        if np.count_nonzero(day.profile[:-1]) < day.profile[:-1].size and day.events.any():
            active = np.flatnonzero(day.profile.any(axis=1))
            gaps = (np.diff(active, prepend=-1, append=len(day.profile)) - 1) * day.cell
            long = max(_SURELY_ACTIVE * day.duration / day.events.sum(), covariance.max_lag)
            silent += gaps[gaps > long].sum()
    if (share := silent / covariance.duration) <= _SILENT_SHARE:
        return None
    return (
        f"{share:.0%} of the observed time lies in long gaps without events, which pass for "
        "excitation; keep to trading hours, with hours= or one Events per session"
    )


def _profile(covariance: Covariance) -> str | None:
    if not (contrast := strong_profile(covariance)):
        return None
    return (
        f"the realizations share a strong intraday profile (busiest to quietest {contrast:.1f} "
        "to 1), which passes for excitation; use seasonal=True or a narrower window"
    )


def data_doubts(covariance: Covariance, seasonal: bool) -> Doubts:
    if not covariance.realizations:
        return {}
    checks = (_ties, _clock, _few_events, _short) + (() if seasonal else (_silences, _profile))
    return {check.__name__: message for check in checks if (message := check(covariance))}


def live_tail(max_lag: float, kind: str, evidence: str = "") -> Doubts:
    advice = 'grid="log" reaches much longer lags at little cost'
    return {
        "tail": f"the kernel has not died out by the last lag ({max_lag:g} s){evidence}, so the "
        f"norms miss its tail; {advice if kind == 'linear' else 'a longer max_lag shows more'}"
    }


def kernel_doubts(covariance: Covariance, edges: Floats, kernel: Floats, growth: float) -> Doubts:
    doubts = {}
    if growth >= _NEAR_CRITICAL:
        doubts["critical"] = (
            f"the branching ratio ({growth:.3f}) is {'near' if growth < 1 else 'not below'} 1, "
            "where slow changes of the baseline cannot be told from excitation; compare with a "
            "narrower window or seasonal=True"
        )
    # The last third of the lags, less the final cell, which absorbs all that lies beyond it.
    first = int(edges.searchsorted(edges[-1] * 2 / 3))
    if first < len(kernel) - 1:
        length, rates = edges[-2] - edges[first], covariance.rates
        widths = edges[first + 1 : -1] - edges[first:-2]
        mass = sum((widths @ (kernel[first:-1] @ rates)).tolist()) / sum(rates.tolist())
        noise = (length / covariance.duration) ** 0.5
        if mass > max(_LIVE_TAIL * length / edges[-1], _TAIL_SIGMAS * noise):
            doubts |= live_tail(covariance.max_lag, covariance.grid)
    return doubts
