"""The likelihood of a kernel that is constant on cells.

The intensity at an event is its baseline plus ``values @ counts``, where `counts` has, for each
source and cell, the earlier events whose lag lies in that cell. One pointer for each edge moves
forward through each source, so a row of counts is made, used and forgotten.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from hawkspec._native.compiling.jit import (
    Array,
    compiled_as,
    first_at_least,
    helper,
    inlined,
    reordering_inlined,
    reordering_kernel,
    unsigned,
)
from hawkspec._native.compiling.vectors import splat, vector_at

LOOKAHEAD = 16
ROWS_AT_ONCE = 4


class Sources(NamedTuple):
    times: Array  # Of each component in turn, each followed by LOOKAHEAD infinities.
    starts: Array  # [j]: where each begins, and then the end.
    edges: Array  # Cell k holds the lags from edges[k] up to edges[k + 1]; the first is 0.


def _emit_count(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    data = context.make_array(sig.args[0])(context, builder, args[0]).data
    doubles = ir.VectorType(ir.DoubleType(), LOOKAHEAD)
    ahead = builder.load(vector_at(builder, data, args[1], doubles), align=8)
    passed = builder.fcmp_ordered("<=", ahead, splat(builder, args[2], LOOKAHEAD))
    bits = builder.bitcast(passed, ir.IntType(LOOKAHEAD))
    return builder.ctpop(builder.zext(bits, ir.IntType(64)))


@compiled_as(lambda *kinds: (types.int64(*kinds), _emit_count))
def count_ahead(times: Array, at: int, bound: float) -> int:
    """How many of the next LOOKAHEAD times are at most `bound`."""
    return int((times[at : at + LOOKAHEAD] <= bound).sum())


@helper
def _seek(sources: Sources, now: float, pointers: Array) -> None:
    """``pointers[j, k]``: a place at or before j's first event with a lag below edge k."""
    for j in range(len(pointers)):
        lo, hi = sources.starts[j], sources.starts[j + 1]
        for k in range(len(sources.edges)):
            hi = pointers[j, k] = first_at_least(sources.times, lo, hi, now - sources.edges[k])


@inlined
def _count(sources: Sources, target: int, at: int, pointers: Array, row: Array) -> None:
    """The counts before the event ``times[at]``. Of ties, only its own earlier ones count."""
    times, edges, cells = sources.times, sources.edges, len(sources.edges) - 1
    now = times[unsigned(at)]
    for j in range(len(pointers)):
        own, counts = pointers[j], row[j * cells :]
        for k in range(1, cells + 1):
            place, bound = own[k], now - edges[k]
            passed = count_ahead(times, place, bound)
            while passed == LOOKAHEAD:
                place += LOOKAHEAD
                passed = count_ahead(times, place, bound)
            own[k] = place + passed
        place = max(own[0], own[1])
        while times[unsigned(place)] < now:
            place += 1
        own[0] = at if j == target else place
        for k in range(cells):
            counts[k] = own[k] - own[k + 1]


@reordering_inlined
def _dot(values: Array, row: Array) -> float:
    total = 0.0
    for p in range(len(values)):
        total += values[p] * row[p]
    return total


@reordering_kernel
def excite(
    sources: Sources,
    target: int,
    first: int,
    values: Array,
    pointers: Array,
    row: Array,
    out: Array,
) -> None:
    """The kernel's part of the intensity at the target's events, from its `first` on."""
    begin = sources.starts[target] + first
    _seek(sources, sources.times[begin], pointers)
    for n in range(len(out)):
        _count(sources, target, begin + n, pointers, row)
        out[n] = _dot(values, row)


@reordering_kernel
def weigh(
    sources: Sources,
    target: int,
    bounds: Array,
    values: Array,
    baseline: Array,
    pointers: Array,
    row: Array,
    weights: Array,
    sums: Array,
) -> None:
    """Put each event's inverse intensity w in `weights`. Piece s has the events from ``bounds[s]``.

    ``sums[s]`` gains three rows: counts times w, that times baseline times w, and its square.
    """
    begin = sources.starts[target]
    _seek(sources, sources.times[begin + bounds[0]], pointers)
    for s in range(len(sums)):
        slopes, crossed, squares = sums[s, 0], sums[s, 1], sums[s, 2]
        for n in range(bounds[s], bounds[s + 1]):
            _count(sources, target, begin + n, pointers, row)
            weight = weights[n] = 1.0 / (baseline[n] + _dot(values, row))
            share = baseline[n] * weight
            for p in range(len(values)):
                slope = row[p] * weight
                slopes[p] += slope
                crossed[p] += slope * share
                squares[p] += slope * slope


@reordering_kernel
def add_outer_products(
    sources: Sources,
    target: int,
    picks: Array,
    weights: Array,
    others: Array,
    shares: Array,
    centres: Array,
    owners: Array,
    pointers: Array,
    rows: Array,
    out: Array,
) -> None:
    """Add to the lower half of `out` the outer product of each picked event's slopes.

    They are its counts and then its `others`, weighted, less its share of its owner's centre.
    """
    begin, size = sources.starts[target], len(out)
    counted = size - others.shape[1]
    _seek(sources, sources.times[begin + picks[0]], pointers)
    for lo in range(0, len(picks), ROWS_AT_ONCE):
        for r in range(ROWS_AT_ONCE):
            n, row = min(lo + r, len(picks) - 1), rows[r]
            _count(sources, target, begin + picks[n], pointers, row)
            for q in range(size - counted):
                row[counted + q] = others[n, q]
            used, centre = 1.0 * (lo + r < len(picks)), centres[owners[n]]
            weight, share = used * weights[n], used * shares[n]
            for p in range(size):
                row[p] = row[p] * weight - share * centre[p]
        a, b, c, e = rows[0], rows[1], rows[2], rows[3]
        for p in range(size):
            if a[p] or b[p] or c[p] or e[p]:  # Fine cells are mostly empty.
                line, ap, bp, cp, ep = out[p], a[p], b[p], c[p], e[p]
                for q in range(p + 1):
                    line[q] += ap * a[q] + bp * b[q] + cp * c[q] + ep * e[q]


@reordering_kernel
def expose(sources: Sources, ends: Array, pointers: Array, out: Array) -> None:
    """``out[n]``: the integral of the counts from the start up to ``ends[n]``."""
    times, edges, cells = sources.times, sources.edges, len(sources.edges) - 1
    for n in range(len(ends)):
        _seek(sources, ends[n], pointers)
        for j in range(len(pointers)):
            for k in range(cells):
                total = (pointers[j, k + 1] - sources.starts[j]) * (edges[k + 1] - edges[k])
                for at in range(pointers[j, k + 1], pointers[j, k]):
                    total += ends[n] - edges[k] - times[at]
                out[n, j * cells + k] = total


@reordering_kernel
def fit_levels(
    bounds: Array, shapes: Array, excited: Array, exposures: Array, prior: float, levels: Array
) -> None:
    """Each stretch's likeliest factor on the baseline `shapes`, given `prior` more immigrants."""
    for s in range(len(levels)):
        # From below, Newton's method on the reciprocal of the slope rises to the root.
        level, change = prior / exposures[s], math.inf
        while change > 1e-10 * level:
            slope, bend = prior / level, prior / level**2
            for n in range(bounds[s], bounds[s + 1]):
                share = shapes[n] / (level * shapes[n] + excited[n])
                slope, bend = slope + share, bend + share * share
            change = slope * (slope / exposures[s] - 1.0) / bend
            level += change
        levels[s] = level
