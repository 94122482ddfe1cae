"""A stretch of a realization, as a realization of its own."""

import math
from dataclasses import replace

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec.events.realization import Observation, Provenance

_ROUNDING = 1e-9  # Of the duration, or of a bin.


def between(day: Observation, begin: float, end: float, *, closed: bool = False) -> Observation:
    """From `begin` up to `end`, in seconds since the start. If `closed`, to the last event."""
    stamps, start, offsets = day.stamps, day.start, [at * day.per_second for at in (begin, end)]
    states = day.states
    if isinstance(start, int):
        if all(math.isclose(at, round(at), rel_tol=1e-14) for at in offsets):
            offsets = [round(at) for at in offsets]
        else:
            stamps = stamps._replace(arrays=day.times, unit="s", kind="numbers")
            states = tuple(own._replace(when=day.seconds(own.when)) for own in states)
            start, offsets = 0.0, [begin, end]
    cuts = bounds = [start + at for at in offsets]
    if isinstance(start, float):  # A stamp that only rounding keeps from a bound is on it.
        cuts = [at - 2.0**-51 * max(abs(start), abs(at)) - day.clock.slack for at in bounds]
    parts = [slice(*own.searchsorted(cuts).tolist()) for own in stamps.arrays]
    stamps = stamps.cut([slice(own.start, None) for own in parts] if closed else parts)
    states = tuple(own.within(cuts[0], bounds[1]) for own in states)
    if stamps.merged:  # Where they lay is not kept, so a part has its share of them.
        share = sum(map(len, stamps.arrays)) / day.size
        stamps = stamps._replace(merged=round(share * stamps.merged))
    return Observation(stamps, bounds[0], bounds[1], day.provenance, states, day.offset + begin)


def _source(whole: Observation, part: Observation, begin: float, end: float) -> Provenance | None:
    """Where the merged rows lay is not kept, so a part has its share of them."""
    if not (source := whole.provenance):
        return None
    share = part.size / max(whole.size, 1)
    merged = round(share * source.merged)
    return source._replace(
        label=f"{source.label}, {begin:g} to {end:g} s",
        tied=round(share * source.tied) if source.jittered else merged + part.stamps.ties,
        merged=merged,
        facts=(),
        span=(),
        rows=(0, 0),
    )


def checked_part(day: Observation, begin: float, end: float) -> Observation:
    """`between` for users."""
    if not begin < min(end, day.duration) or end > day.duration * (1 + _ROUNDING):
        raise InputError(
            f"between takes seconds since the start, from 0 to {day.duration:g} with start before "
            f"end, not {begin:g} and {end:g}"
        )
    bar = day.stamps.bar
    if bar and any(abs(at / bar - round(at / bar)) > _ROUNDING * at / bar for at in (begin, end)):
        raise InputError(f"these are counts, so between must cut on their bins of {bar:g} s")
    closed = end >= day.duration
    if day.stamps.unit == "ns":
        begin, end = round(begin, 9), round(end, 9)
    part = between(day, begin, end, closed=closed)
    first, last = part.stamps.extent() or (part.start, part.end)
    ties = sum(int((np.diff(own) == 0).sum()) for own in part.stamps.arrays)
    part = replace(
        part,
        stamps=part.stamps._replace(ties=ties if day.stamps.ties else 0),
        start=min(part.start, first),
        end=max(part.end, last),
    )
    return replace(part, provenance=_source(day, part, begin, end))
