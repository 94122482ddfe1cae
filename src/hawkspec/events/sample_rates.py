"""Clocks that tick at a rate such as 30 kHz, whose period is no short decimal."""

import math

import numpy as np

from hawkspec._support.types import Array, Floats

_SAMPLE = 256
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


def _by_euclid(gaps: list[float], rounding: float) -> float:
    """The gaps' common divisor, or 0 once the errors that division gathers have swamped it."""
    divisor, error = gaps[0], rounding
    for gap in gaps[1:]:
        larger, larger_error, rest, rest_error = gap, rounding, divisor, error
        while rest > 2 * rest_error:
            if rest < 1000 * rest_error:
                return 0.0
            times = round(larger / rest)
            next_one = abs(larger - times * rest), larger_error + times * rest_error
            larger, larger_error, (rest, rest_error) = rest, rest_error, next_one
        if larger < 1000 * rest_error:
            return 0.0
        ticks = round(gap / larger)
        divisor, error = gap / ticks, rounding / ticks
    return divisor


def sample_period(stamps: Array, per_second: int, rounding: float) -> float:
    """In seconds, or 0. The stamps may miss the ticks by `rounding` seconds."""
    elapsed = (stamps[1:_SAMPLE] - stamps[0]) / per_second
    if len(elapsed) < 30 or elapsed[-1] <= 0:
        return 0.0
    if rounding > 1e-10:  # Too coarse for Euclid, so the usual rates are tried.
        rates = _COMMON_RATES[_COMMON_RATES * rounding * _LEAST_PERIOD <= 1]
        rates = rates[_misses(elapsed[elapsed > 0][:6], rates) <= 1.01 * rounding]
    else:
        gaps = np.sort(elapsed[1:] - elapsed[:-1])
        gaps = gaps[gaps.searchsorted(4 * rounding) :]
        if not len(gaps) or not (
            period := _by_euclid(gaps[:: len(gaps) // 12 + 1].tolist(), 2 * rounding)
        ):
            return 0.0
        rate = round(gaps[-1] / period) / gaps[-1]
        rates = np.array([round(rate) or rate, round(elapsed[-1] * rate) / elapsed[-1]])
    if len(np.unique(elapsed)) < 30:
        return 0.0
    spread = (stamps[:: len(stamps) // _SAMPLE + 1] - stamps[0]) / per_second
    fitting = rates[_misses(np.append(elapsed, spread), rates) <= 2 * rounding]
    return 1 / float(fitting[0] if rounding <= 1e-10 else fitting.min()) if len(fitting) else 0.0


def coarsest_tick(stamps: Array, per_second: int, decimal_tick: float) -> float:
    """In seconds: a sample rate's period if the stamps show one, else `decimal_tick`."""
    if decimal_tick > 1e-5 or not len(stamps):
        return decimal_tick
    floats = stamps.dtype.kind == "f"
    noise = 2 * math.ulp(max(abs(stamps[0]), abs(stamps[-1]))) / per_second if floats else 0.0
    return max(sample_period(stamps, per_second, decimal_tick + noise), decimal_tick)
