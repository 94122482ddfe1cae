"""One component's log-likelihood along a path, with all that its two derivatives need.

Each exponential term keeps three moments of its source's past: the sums over earlier events of
``age**k * exp(-rate * age)`` for k = 0, 1, 2. They are the term's value and, up to sign, its
derivatives in the rate.
"""

import math
from typing import NamedTuple

from hawkspec._native.compiling.jit import (
    Array,
    reordering_helper,
    reordering_inlined,
    reordering_kernel,
    unsigned,
)
from hawkspec._native.intensity.decay import age_moments
from hawkspec._native.likelihood.crossings import steady_step

# Indices into `totals`.
LOGS, BY_LEVEL, EXPOSURE, CLIPPED_EXPOSURE = range(4)


class Row(NamedTuple):
    """The intensity ``level * shape + weights @ moments[0]``, and its slopes in the parameters."""

    rates: Array  # [m]; a multiple of LANES.
    weights: Array  # [m]
    watched: Array  # [m]: the weights, but 0 for terms that together cannot cause clipping.
    ascending: Array  # The terms in order of rate; empty if none can.
    of_source: Array  # [j, m]: 1 where j's events excite the term; row d is zero.
    reach: Array  # [parameter]: its first term, the one after its last, and its row in `slopes`.
    slopes: Array  # [row, k, m]: the derivative of the intensity is these times moments k = 0, 1.


class Sums(NamedTuple):
    totals: Array
    at_events: Array  # [k, m]: the moments over the intensity.
    lost_while_clipped: Array  # [k, m]: how much the moments fell while the intensity was negative.
    curvature: Array  # [parameter, parameter], lower half: outer products of slopes. Level first.


@reordering_helper
def _add_outer(row: Row, moments: Array, shape: float, factor: float, g: Array, out: Array) -> None:
    g[0] = shape
    for p in range(len(row.reach)):
        own, total = unsigned(row.reach[p, 2]), 0.0
        for term in range(row.reach[p, 0], row.reach[p, 1]):
            m = unsigned(term)
            total += row.slopes[own, 0, m] * moments[0, m] + row.slopes[own, 1, m] * moments[1, m]
        g[p + 1] = total
    for p in range(len(out)):
        scaled = factor * g[p]
        for q in range(p + 1):
            out[p, q] += scaled * g[q]


@reordering_inlined
def _add_moments(moments: Array, factor: float, out: Array) -> None:
    for k in range(3):
        for m in range(moments.shape[1]):
            out[k, m] += factor * moments[k, m]


@reordering_helper
def _cross_gap(
    row: Row,
    level: float,
    shape: float,
    span: float,
    moments: Array,
    scratch: Array,
    sums: Sums,
) -> None:
    """Let `span` pass in steps of one sign, and note those on which the intensity is negative."""
    terms = len(row.ascending)
    weights, rates, below, first = scratch[0], scratch[1][:terms], False, True
    while span > 0.0:
        for n in range(terms):
            m = unsigned(row.ascending[n])
            weights[n] = row.weights[m] * moments[0, m]
        step, value, slope = steady_step(level * shape, weights, rates, span)
        if below != (value < 0.0):
            below = not below
            _add_moments(moments, 1.0 if below else -1.0, sums.lost_while_clipped)
            if slope and not first:  # A zero moves with the parameters, which curves the area.
                _add_outer(row, moments, shape, 1.0 / abs(slope), scratch[2], sums.curvature)
        if below:
            sums.totals[CLIPPED_EXPOSURE] += shape * step
        age_moments(row.rates, step, row.weights, moments)
        span, first = span - step, False
    if below:
        _add_moments(moments, -1.0, sums.lost_while_clipped)


@reordering_kernel
def score_events(
    times: Array,
    sources: Array,
    shapes: Array,
    now: float,
    shape: float,
    target: int,
    level: float,
    row: Row,
    moments: Array,
    scratch: Array,
    sums: Sums,
) -> bool:
    """Move `moments` from `now` through the times, adding to `sums`. False at a zero intensity.

    The baseline has the `shape` until the first time, and ``shapes[n]`` from ``times[n]`` on.
    `scratch` is three rows for the terms or the parameters.
    """
    weights, inhibits = row.weights, len(row.ascending) > 0
    for n in range(len(row.ascending)):
        scratch[1, n] = row.rates[row.ascending[n]]
    logs = by_level = exposure = 0.0
    lo = 0
    while lo < len(times):
        elapsed, now, floor = times[lo] - now, times[lo], level * shape
        exposure += shape * elapsed
        if inhibits:
            for m in range(len(weights)):
                term = row.watched[m] * moments[0, m]
                floor += min(term, term * max(1.0 - row.rates[m] * elapsed, 0.0))
        if floor < 0.0:
            _cross_gap(row, level, shape, elapsed, moments, scratch, sums)
            elapsed = 0.0
        excited, shape = age_moments(row.rates, elapsed, weights, moments), shapes[lo]
        hi, own = lo, 0
        while hi < len(times) and times[hi] == now:
            own += sources[hi] == target
            hi += 1
        if own:
            intensity = level * shape + excited
            if not intensity > 0.0:
                return False
            share = own / intensity
            logs, by_level = logs + own * math.log(intensity), by_level + share * shape
            _add_moments(moments, share, sums.at_events)
            _add_outer(row, moments, shape, share / intensity, scratch[2], sums.curvature)
        for n in range(lo, hi):
            marks = row.of_source[unsigned(sources[n])]
            for m in range(len(weights)):
                moments[0, m] += marks[m]
        lo = hi
    sums.totals[LOGS] += logs
    sums.totals[BY_LEVEL] += by_level
    sums.totals[EXPOSURE] += exposure
    return True
