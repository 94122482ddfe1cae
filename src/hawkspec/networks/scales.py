"""The time scales at which links are looked for: powers of two, over all that the data can show."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats
from hawkspec.events.realization import Events

_REACH = 3.0  # Time scales, within which an exponential has 95% of its norm.
_MOST_SCALES = 32  # Octaves, which span over nine decades. It bounds the time and the memory.
# The rest are choices. These trade the reach of the search against taking a drift for links.
_SCALES_IN_A_DAY = 100  # The data lasts that many of the slowest tested scale,
_SLOWEST_SWING = 10  # and a realization that many of the slowest scale of a drift.
_SLOW_GAPS = 10  # A scale is slow from that many mean gaps between events,
_SLOW_SECONDS = 10.0  # and from that many seconds.
_FEW_COMPONENTS = 8  # With more, all events together may follow faster swings.
# These trade the fastest links against time.
_SHORT_GAPS = 0.01  # The quantile of the gaps at which the scales begin.
_SAMPLED_GAPS = 200_000  # Events that it is taken from.


class Scales(NamedTuple):
    times: Floats  # Rising.
    tested: int  # How many of them can make a link. The rest only follow a drifting baseline.
    slow: Array  # Whether a drift and a kernel look the same at each of the tested ones.
    shared: Array  # Whether all events together may follow a drift, at each of them all.
    clock: float
    length: float  # Of a typical realization.
    common: bool = False  # Whether they may follow a hidden input too, at any scale,
    suspected: bool = False  # and whether the user says that there is one.


def _short_gap(day: Events) -> float:
    gaps = np.diff(np.sort(np.concatenate(day._first(_SAMPLED_GAPS).times)))
    return float(np.quantile(gaps[gaps > 0], _SHORT_GAPS)) if gaps.any() else np.inf


def choose_scales(days: Sequence[Events], max_lag: float | None) -> Scales:
    if not (sizes := [day._size for day in days]) or max(sizes) < 2:
        raise InputError(
            "no realization has two events" if any(sizes) else "there are no events in the data"
        )
    durations = [day.duration for day in days]
    length = float(np.average(durations, weights=sizes))
    if max_lag is not None and max_lag >= length / 2:
        raise InputError(
            f"max_lag ({max_lag:g} s) must be well within the data, whose realizations last "
            f"{length:g} s; shorten max_lag, or check the unit of the times"
        )
    busiest = days[sizes.index(max(sizes))]
    clock = busiest._tick
    if not np.isfinite(shortest := max(_short_gap(busiest), clock / 2)):
        raise InputError("all events have one time; check the time column")
    gaps = _SLOW_GAPS * (sum(durations) / sum(day.counts.sum() for day in days))
    # Many short realizations together show a kernel that takes up much of each.
    together = sum(durations) / _SCALES_IN_A_DAY
    longest = min(together, length / (2 * _REACH), max(gaps, _SLOW_SECONDS))
    slowest = max(length / _SCALES_IN_A_DAY, longest) if max_lag is None else max_lag / _REACH
    # From here on, scales are their powers of two.
    top = round(math.log2(max(slowest, clock / 2)))
    bottom = max(min(math.floor(math.log2(shortest)), top), top - _MOST_SCALES)
    if clock and 2**bottom > clock / 2:  # One faster scale, unless it is lost within a tick.
        bottom -= 1
    beyond = np.arange(top + 1, math.log2(length / _SLOWEST_SWING), 2)[:4]
    tested = 2.0 ** np.arange(bottom, top + 1)
    times, swing = np.append(tested, 2**beyond), min(_SLOW_SECONDS, together)
    # Many components together follow a swing more closely, and are less like any one source.
    shared_swing = swing * min(_FEW_COMPONENTS / len(busiest.names), 1) ** 2
    shared = (times >= max(gaps, shared_swing)) | (times > tested[-1])
    return Scales(times, len(tested), tested >= max(gaps, swing), shared, clock, length)
