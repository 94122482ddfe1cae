"""Clocks that tick at a rate such as 30 kHz, whose period is no short decimal."""

import math

import numpy as np

from hawkspec._native.counting.stamp_passes import common_divisor
from hawkspec._support.types import Array, Floats

_SAMPLE = 256  # Stamps. So many cannot all fall on a period by chance.
_LEAST_PERIOD = 8  # In roundings. Chance stamps would fit anything finer.
_COMMON_RATES = np.array(
    [
        *range(1000, 200_001, 1000),
        *2 ** np.arange(4, 18),
        *(24, 30, 60, 120, 240, 300, 600),
        *(11_025, 22_050, 44_100, 88_200, 24_414.0625, 48_828.125),
    ]
)


def _misses(elapsed: Floats, rate: float | Floats) -> Floats:
    ticks = np.multiply.outer(rate, elapsed)
    return np.abs(ticks - np.rint(ticks)).max(axis=-1) / rate


def sample_period(stamps: Array, per_second: int, rounding: float) -> float:
    """In seconds, or 0. The stamps may miss the ticks by `rounding` seconds."""
    head = stamps[:_SAMPLE]
    if len(head) <= 30 or head.item(-1) <= head.item(0):
        return 0.0
    if rounding <= 1e-10:
        gaps = head[1:] - head[:-1]
        gaps = gaps if per_second == 1 and gaps.dtype.kind == "f" else gaps / per_second
        gaps.sort()
        if not (period := common_divisor(gaps, 2 * rounding)):
            return 0.0
    elapsed = (head[1:] - head[0]) / per_second
    if rounding > 1e-10:  # Too coarse for Euclid, so the usual rates are tried.
        rates = _COMMON_RATES[_COMMON_RATES * rounding * _LEAST_PERIOD <= 1]
        rates = rates[_misses(elapsed[elapsed > 0][:6], rates) <= 1.01 * rounding]
    else:
        rate = round(gaps[-1] / period) / gaps[-1]
        rates = np.array([round(rate) or rate, round(elapsed[-1] * rate) / elapsed[-1]])
    if not len(rates) or len(np.unique(elapsed)) < 30:
        return 0.0
    spread = (stamps[:: len(stamps) // _SAMPLE + 1] - stamps[0]) / per_second
    fitting = rates[_misses(np.append(elapsed, spread), rates) <= 2 * rounding]
    return 1 / float(fitting[0] if rounding <= 1e-10 else fitting.min()) if len(fitting) else 0.0


def coarsest_tick(stamps: Array, per_second: int, decimal_tick: float) -> float:
    """In seconds: a sample rate's period if the stamps show one, else `decimal_tick`."""
    if decimal_tick > 1e-5 or not len(stamps):
        return decimal_tick
    floats = stamps.dtype.kind == "f"
    noise = 2 * math.ulp(max(-stamps.item(0), stamps.item(-1))) / per_second if floats else 0.0
    return max(sample_period(stamps, per_second, decimal_tick + noise), decimal_tick)
