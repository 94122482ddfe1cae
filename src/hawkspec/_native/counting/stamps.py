"""Passes over raw timestamps: order, clock, bins."""

import math

import numpy as np

from hawkspec._native.compiling.jit import Array, first_at_least, kernel, unsigned

_CLOCK_SAMPLE = 128


@kernel
def count_disorder_and_ties(stamps: Array) -> tuple[int, int]:
    """Neighbours that are out of order (or NaN), and neighbours that are equal."""
    later = stamps[1:]
    ordered = ties = 0
    for n in range(len(later)):
        ordered += later[n] >= stamps[n]
        ties += later[n] == stamps[n]
    return len(later) - ordered, ties


@kernel
def keep_distinct(stamps: Array, kept: Array) -> int:
    """Copy sorted stamps without their repeats. Returns how many there are."""
    size, previous = 0, stamps[0] - 1
    for stamp in stamps:
        kept[unsigned(size)] = stamp
        size += stamp != previous
        previous = stamp
    return size


@kernel
def integer_clock(stamps: Array, reference: int) -> int:
    """The greatest common divisor of the distances to `reference`, over a spread sample."""
    tick = 0
    for n in range(0, len(stamps), len(stamps) // _CLOCK_SAMPLE + 1):
        # With a neighbour, or regular stamps would show the stride as their clock.
        for stamp in stamps[n : n + 2]:
            tick = math.gcd(stamp - reference, tick)
    return tick


@kernel
def float_clock(stamps: Array, reference: float, spacing: float, slack: float) -> tuple[int, float]:
    """Whether a spread sample lies within `slack` of a grid of `spacing` through `reference`.

    Returns the greatest common divisor in grid units (-1 if off the grid) and the worst miss.
    """
    tick, worst = 0, 0.0
    for n in range(0, len(stamps), len(stamps) // _CLOCK_SAMPLE + 1):
        for stamp in stamps[n : n + 2]:
            nearest = np.rint((stamp - reference) / spacing)
            worst = max(worst, abs(stamp - reference - nearest * spacing))
            if worst > slack:
                return -1, worst
            tick = math.gcd(int(nearest), tick)
    return tick, worst


@kernel
def bin_scaled(stamps: Array, origin: float, scale: float, nudge: float, bins: Array) -> None:
    """Bins of stamps that are floats, or whose unit does not divide the step."""
    for n in range(len(stamps)):
        bins[n] = np.int64((stamps[n] - origin) * scale + nudge)


@kernel
def bin_exactly(stamps: Array, origin: int, step: int, bins: Array) -> None:
    """Integer floor division, as a float estimate and a correction, so that it vectorises."""
    scale = 1.0 / step
    for n in range(len(stamps)):
        elapsed = stamps[n] - origin
        guess = np.int64(elapsed * scale)
        rest = elapsed - guess * step
        bins[n] = guess + (rest >= step) - (rest < 0)


@kernel
def label_bins(
    bins: Array,
    least: int,
    most: int,
    bits: int,
    component: int,
    classes: Array,
    shift: int,
    profile: Array,
) -> bool:
    """Turn one component's bins into keys in place, and count them in cells of 2**shift bins.

    Each event's class, if it has one, is added to `component`. Returns False, with nothing
    done, unless the bins are sorted and within [least, most].
    """
    size = len(bins)
    later = bins[1:]
    disorder = 0
    for n in range(size - 1):
        disorder += later[n] < bins[n]
    if disorder or bins[0] < least or bins[size - 1] > most:
        return False
    if len(classes):
        for n in range(size * (len(profile) > 0)):
            profile[unsigned(bins[n] >> shift), unsigned(component + classes[n])] += 1
        for n in range(size):
            bins[n] = bins[n] << bits | (component + classes[n])
        return True
    lo = 0
    while lo < size and len(profile):
        cell = bins[lo] >> shift
        hi = first_at_least(bins, lo, size, (cell + 1) << shift)
        profile[cell, component] += hi - lo
        lo = hi
    if bits:
        for n in range(size):
            bins[n] = bins[n] << bits | component
    return True
