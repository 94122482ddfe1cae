"""The time scales at which links are looked for: powers of two, over all that the data can show."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats
from hawkspec.events.realization import Events

_REACH = 3.0  # Time scales, within which an exponential has 95% of its norm.
_SCALES_IN_A_DAY, _SLOWEST_SWING = 100, 10
_SLOW_GAPS, _SLOW_SECONDS = 10, 10.0
_SHORT_GAPS, _SAMPLED_GAPS = 0.01, 200_000
_FEW_COMPONENTS = 8
_MOST_SCALES = 32


class Scales(NamedTuple):
    times: Floats  # Rising.
    tested: int  # How many of them can make a link. The rest only follow a drifting baseline.
    slow: Array  # Whether a drift and a kernel look the same at each.
    shared: Array  # Whether all events together may follow a drift at each.
    clock: float
    length: float  # Of a typical realization.
    common: bool = False  # Whether they may follow a hidden input too, at any scale,
    suspected: bool = False  # and whether the user says that there is one.


def _short_gap(day: Events) -> float:
    gaps = np.diff(np.sort(np.concatenate(day._first(_SAMPLED_GAPS).times)))
    return float(np.quantile(gaps[gaps > 0], _SHORT_GAPS)) if gaps.any() else np.inf


def choose_scales(days: Sequence[Events], max_lag: float | None) -> Scales:
    if not (sizes := [day._size for day in days]) or max(sizes) < 2:
        found = "no realization has two events" if any(sizes) else "there are no events in the data"
        raise InputError(found)
    length = float(np.average([day.duration for day in days], weights=sizes))
    if max_lag is not None and max_lag >= length / 2:
        raise InputError(
            f"max_lag ({max_lag:g} s) must be well within the data, whose realizations last "
            f"{length:g} s; shorten max_lag, or check the unit of the times"
        )
    busiest = days[int(np.argmax(sizes))]
    if not np.isfinite(shortest := max(_short_gap(busiest), busiest._tick / 2)):
        raise InputError("all events have one time; check the time column")
    gap = sum(day.duration for day in days) / sum(int(day.counts.sum()) for day in days)
    # Many short realizations together show a kernel that takes up much of each.
    together = sum(day.duration for day in days) / _SCALES_IN_A_DAY
    longest = min(together, length / (2 * _REACH), max(_SLOW_GAPS * gap, _SLOW_SECONDS))
    slowest = max(length / _SCALES_IN_A_DAY, longest) if max_lag is None else max_lag / _REACH
    top = round(math.log2(max(slowest, busiest._tick / 2)))
    bottom = max(min(math.floor(math.log2(shortest)), top), top - _MOST_SCALES)
    if busiest._tick:
        bottom = min(bottom, max(math.floor(math.log2(busiest._tick / 2)), bottom - 1))
    beyond = np.arange(top + 1, math.log2(length / _SLOWEST_SWING), 2)[:4]
    times = 2.0 ** np.append(np.arange(bottom, top + 1), beyond)
    swing = min(_SLOW_SECONDS, together)
    # Many components together follow a swing more closely, and are less like any one source.
    slow, shared = (
        (times >= max(_SLOW_GAPS * gap, least)) | (times > 2.0**top)
        for least in (swing, swing * min(_FEW_COMPONENTS / len(busiest.names), 1) ** 2)
    )
    return Scales(times, top + 1 - bottom, slow, shared, busiest._tick, length)
