"""What can make an estimate doubtful, and what to do about each."""

from collections.abc import Iterator

import numpy as np

from hawkspec._types import Floats
from hawkspec.estimation.seasonality import strong_profile
from hawkspec.moments.covariance import Covariance

Doubt = tuple[str, str]  # Its kind, and the message.

NEAR_CRITICAL = 0.95
_KEPT_TIES, _MERGED_TIES = 0.05, 0.2
_BUSY_TICK = 0.02  # Events per clock tick above which separate events often share one.
_BEAT_BELOW = 50
_FEW_EVENTS = 100
_SHORT_IN_LAGS = 10
_SILENT_SHARE, _SURELY_ACTIVE = 0.1, 500
_LIVE_TAIL, _TAIL_SIGMAS = 0.02, 5.0
LOG_ADVICE = 'grid="log" reaches much longer lags at little cost'


def _clock_doubts(covariance: Covariance) -> Iterator[Doubt]:
    clock, step, share = covariance.clock, covariance.step, covariance._tied_share
    sources = [record.provenance for record in covariance._records]
    jittered = all(source.jittered for source in sources)
    kept = covariance.ties > sum(source.merged for source in sources)
    tied = f"{share:.0%} of the events share their timestamp with the one before"
    if not jittered and share > _MERGED_TIES and clock * covariance.rates.max() > _BUSY_TICK:
        yield (
            "ties",
            (
                f"{tied}, on a clock of {clock:g} s that is too coarse to tell events apart; ties that "
                f"are merged undercount and ties that are kept inflate lag 0. Use finer timestamps if "
                f'you can; else read with ties="jitter" and trust only lags of several times {clock:g} s'
            ),
        )
    elif not jittered and kept and share > _KEPT_TIES:
        yield (
            "ties",
            (
                f"{tied}; these ties count as excitation at lag 0. If they are fills of one order, "
                'merge them (numpy.unique, or read with ties="merge")'
            ),
        )
    ticks = step / clock if clock else np.inf
    if ticks < 1 - 1e-9:
        yield (
            "clock",
            (
                f"the step ({step:g} s) is finer than the data's clock ({clock:g} s), so the shortest "
                f"lags show the clock and not the kernel; use a multiple of {clock:g} s"
            ),
        )
    elif ticks < _BEAT_BELOW and abs(ticks - round(ticks)) > 1e-6 and not jittered:
        yield (
            "clock",
            (
                f"the step ({step:g} s) is no multiple of the data's clock ({clock:g} s), which leaves "
                f"a beat pattern in the kernel; use {round(ticks) * clock:g} s"
            ),
        )


def _silent_share(covariance: Covariance) -> float:
    """The share of the time spent in gaps that would have held hundreds of events."""
    silent = 0.0
    for record in covariance._records:
        day = record.moments
        if not day.profile.all() and (count := day.events.sum()):
            active = np.flatnonzero(day.profile.any(axis=1))
            gaps = (np.diff(active, prepend=-1, append=len(day.profile)) - 1) * day.cell
            long = max(_SURELY_ACTIVE * day.duration / count, covariance.max_lag)
            silent += gaps[gaps > long].sum()
    return silent / covariance.duration


def data_doubts(covariance: Covariance, seasonal: bool) -> Iterator[Doubt]:
    if not covariance.realizations:
        return
    yield from _clock_doubts(covariance)
    if (fewest := covariance.counts.min()) < _FEW_EVENTS:
        name = covariance.names[covariance.counts.argmin()]
        yield "few", f"component {name!r} has only {fewest} events, so its kernels are mostly noise"
    if (
        typical := covariance.duration / covariance.realizations
    ) < _SHORT_IN_LAGS * covariance.max_lag:
        yield (
            "short",
            (
                f"a realization lasts only {typical / covariance.max_lag:.1f} times max_lag, so centring "
                "on its own rate biases the kernel downwards; shorten max_lag"
            ),
        )
    if seasonal:
        return
    if (silent := _silent_share(covariance)) > _SILENT_SHARE:
        yield (
            "silent",
            (
                f"{silent:.0%} of the observed time lies in long gaps without events, which pass for "
                "excitation; keep to trading hours, with hours= or one Events per session"
            ),
        )
    if contrast := strong_profile(covariance):
        yield (
            "seasonal",
            (
                f"the realizations share a strong intraday profile (busiest to quietest {contrast:.1f} "
                "to 1), which passes for excitation; use seasonal=True or a narrower window"
            ),
        )


def kernel_doubts(
    covariance: Covariance, edges: Floats, kernel: Floats, growth: float
) -> Iterator[Doubt]:
    if growth >= NEAR_CRITICAL:
        yield (
            "critical",
            (
                f"the branching ratio ({growth:.3f}) is {'near' if growth < 1 else 'not below'} 1, where "
                "slow changes of the baseline cannot be told from excitation; compare with a narrower "
                "window or seasonal=True"
            ),
        )
    # The last third of the lags, less the final cell, which absorbs all that lies beyond it.
    first = int(edges.searchsorted(edges[-1] * 2 / 3))
    if first < len(kernel) - 1:
        length, rates = edges[-2] - edges[first], covariance.rates
        mass = np.diff(edges[first:-1]) @ kernel[first:-1].sum(axis=1) @ rates / rates.sum()
        noise = (length / covariance.duration) ** 0.5
        if mass > max(_LIVE_TAIL * length / edges[-1], _TAIL_SIGMAS * noise):
            advice = LOG_ADVICE if covariance.grid == "linear" else "raise max_lag"
            yield (
                "tail",
                (
                    f"the kernel has not died out by the last lag ({covariance.max_lag:g} s), so the "
                    f"norms miss its tail; {advice}"
                ),
            )
