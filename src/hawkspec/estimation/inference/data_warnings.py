"""The warnings that need no kernel: of ties, clocks, gaps and too little data."""

import numpy as np

from hawkspec._support.errors import Messages
from hawkspec._support.evidence import FEWEST_TO_TRUST
from hawkspec._support.rounding import on_clock
from hawkspec.events.classes import class_labels
from hawkspec.events.provenance import doubts_of
from hawkspec.events.ties import COARSE_CLOCK, explains
from hawkspec.moments.covariance import Covariance

_MERGED_TIES = 0.2  # Merged events for each that remains, above which it warns.
_MERGED_UNSEEN = 0.1  # Events a tick, from which a lack of ties shows that they were removed.
_BEAT_BELOW = 50  # Ticks a step. With more, one tick changes a bin's width by under 2%.
_ALIGNED = 0.02  # Of a realization: a quarter of the parts on which a profile is tested.


def _jittered(covariance: Covariance) -> bool:
    return all(record.provenance.jittered for record in covariance._records)


def _ties(covariance: Covariance) -> str | None:
    clock, share = covariance.clock, covariance._tied_share
    if not (clock or share) or _jittered(covariance) or covariance._bar:
        return None
    load, most = clock * max(covariance.rates.tolist()), max(covariance.counts.tolist())
    if not share and load > _MERGED_UNSEEN and load * most > FEWEST_TO_TRUST:
        return (
            f"{load:.0%} of the ticks of the {clock:g} s clock hold an event and none holds two, "
            "so ties were merged; that undercounts bursts and lowers the norms. Use finer "
            "timestamps, or the events before merging"
        )
    if load > COARSE_CLOCK and covariance._merged > _MERGED_TIES * covariance.counts.sum():
        return (
            f"{share:.0%} of the events were merged, on a clock of {clock:g} s that is too coarse "
            'to tell events apart. That undercounts bursts and lowers the norms; use ties="auto"'
        )
    if covariance.ties > covariance._merged and load > COARSE_CLOCK and _has_fills(covariance):
        return (
            f"{share:.0%} of the events are tied, more than the clock of {clock:g} s explains, and "
            "it is too coarse to tell the fills of one order from separate events. All were kept, "
            "so fills count as excitation; only finer timestamps or one row an order can mend that"
        )
    return None


def _has_fills(covariance: Covariance) -> bool:
    """By the pairs on one tick and one tick apart, if the grid tells those apart."""
    if covariance._grid.step > 1.5 * covariance.clock:
        return False
    chance = covariance.rates**2 * covariance._grid.step
    same, adjacent = covariance.values[:2].diagonal(axis1=1, axis2=2) + chance
    pairs = (same - covariance.rates).sum() / 2, adjacent.sum()
    return not explains(*(float(own) * covariance.duration for own in pairs))


def _clock(covariance: Covariance) -> str | None:
    clock, step = covariance.clock, covariance._grid.step
    ticks = step / clock if clock else np.inf
    if ticks < 1 - 1e-9:
        return (
            f"the step ({step:g} s) is finer than the data's clock ({clock:g} s), so the shortest "
            f"lags show the clock and not the kernel; use step={on_clock(0, clock):.16g}"
        )
    if ticks < _BEAT_BELOW and abs(ticks - round(ticks)) > 1e-6 and not _jittered(covariance):
        return (
            f"the step ({step:g} s) is no multiple of the data's clock ({clock:g} s), which leaves "
            f"a beat pattern in the kernel; use step={on_clock(step, clock):.16g}"
        )
    return None


def _few_events(covariance: Covariance) -> str | None:
    if min(counts := covariance.counts.tolist()) >= FEWEST_TO_TRUST:
        return None
    fewest, name = min(zip(counts, covariance.names, strict=True))
    which = f"component {name!r}" if covariance.names[1:] else "the data"
    return f"{which} has only {fewest} events, so the estimate is mostly noise"


def _thin_class(covariance: Covariance) -> str | None:
    if not (by_class := covariance._by_class):
        return None
    filled = by_class.counts.reshape(len(covariance.names), -1).any(axis=0)
    if not filled.all():
        label = class_labels(covariance._class_edges or ())[filled.argmin()]
        return f"the class 'marks {label}' has no events, so its kernel is NaN; use other edges"
    fewest, name = min(
        x for x in zip(by_class.counts.tolist(), by_class.names, strict=True) if x[0]
    )
    if fewest >= FEWEST_TO_TRUST:
        return None
    return (
        f"the class {name.removeprefix('0, ')!r} has only {fewest} events, so its kernel is mostly "
        "noise; use fewer classes"
    )


def bars_note(covariance: Covariance) -> str | None:
    if not covariance._bar:
        return None
    who = ", and so is who excites whom there" if len(covariance.names) > 1 else ""
    return (
        f"these are counts, so the kernel's shape within a bin of {covariance._bar:g} s is "
        f"unknown{who}; the branching ratio includes that part"
    )


def misaligned(covariance: Covariance) -> str | None:
    # Whole hours are let pass, since a window in a time zone moves by one with the seasons.
    given = (record for record in covariance._records if not record.provenance.is_session)
    starts = np.array([record.start for record in given if not record.provenance.window] or [0])
    offsets = (starts - starts[0] + 1800) % 3600
    if np.ptp(offsets) <= _ALIGNED * covariance.duration / covariance.realizations:
        return None
    return (
        f"the realizations start up to {np.ptp(offsets):.3g} s apart in the day, which misaligns "
        "their profile; give them one start= or read with hours="
    )


def check_data(covariance: Covariance) -> Messages:
    if not covariance.realizations:
        return {}
    sources = [
        record.provenance
        for record in covariance._records
        if record.provenance.facts or record.provenance.doubts
    ]
    found = {text: text for text in doubts_of(sources)} if sources else {}
    for check in (_ties, _clock, _few_events, _thin_class):
        if text := check(covariance):
            found[check.__name__] = text
    return found
