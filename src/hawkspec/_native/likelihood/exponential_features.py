"""The features of a kernel that is a sum of exponentials, and their integrals.

Each term keeps three moments of its source's past: the sums over earlier events of
``age**k * exp(-rate * age)`` for k = 0, 1, 2. They are the term's value and, up to sign, its
derivatives in the rate. A feature is the intensity's derivative in a parameter.
"""

from typing import NamedTuple

from hawkspec._native.compiling.jit import (
    Array,
    reordering_helper,
    reordering_inlined,
    reordering_kernel,
    unsigned,
)
from hawkspec._native.compiling.vectors import dot
from hawkspec._native.intensity.decay import LANES, age_moments, decay_factors
from hawkspec._native.likelihood.crossings import steady_step
from hawkspec._native.likelihood.level_sums import CROSS, NOTHING, ROOT, SCORE
from hawkspec._native.likelihood.streams import Pieces, Stream

SPAN = 256  # Events at once. A choice: a row of 2 kB fills the vectors, and many fit the cache.
AREA, CLIPPED, BEND = range(3)  # Rows of `Sums.totals`.
GAPS, FACTORS, SCORES, SQUARES, SCALED, WORK_ROWS = range(6)  # Rows of `Scratch.work`.
# Per second. An event with less is impossible: `level_sums` multiplies eight intensities at a time.
_LEAST_INTENSITY = 1e-30


class Terms(NamedTuple):
    """The excitation is ``weights @ moments[0]``. Their number is a multiple of LANES."""

    rates: Array  # [m]
    sources: Array  # [m]
    of_source: Array  # [j, m]: 1 where j's events excite the term.
    weights: Array  # [m]
    gains: Array  # [m]: a factor on the moments at events, but not on their integrals.
    watched: Array  # [m]: the weights, but 0 for terms that together cannot cause clipping.
    ascending: Array  # The terms in order of rate; empty if none can.
    spans: Array  # [parameter]: its first term, the one after its last, its row in `derivatives`.
    derivatives: Array  # [row, k, m]: a feature is these times the moments k = 0, 1.


class Sums(NamedTuple):
    excited: Array  # [event]
    weighted: Array  # [piece, row of weights, parameter]. With no rows, none of these is summed.
    integrals: Array  # [piece, parameter], like the area: where the intensity is positive.
    totals: Array  # [3, piece]
    crossed: Array  # [piece, parameter]: at zeros of the intensity, the features over its slope.
    residuals: Array  # [k, m]: the moments times the score's weights, less their integrals.
    outer: Array  # [parameter, parameter], lower half.
    presence: Array  # [piece]: given, as the weight of each one's integrals in the last two.


class Scratch(NamedTuple):
    moments: Array  # [k, m]. Only this is kept between calls.
    lost: Array  # [k, m]: by how much they fell while the intensity was positive.
    rows: Array  # [3, terms or parameters]
    work: Array  # [WORK_ROWS, SPAN]
    features: Array  # [parameter, SPAN]
    # [few terms, 4, SPAN]. With none, terms go along the vectors instead of events.
    followed: Array


@reordering_inlined
def _put_features(terms: Terms, moments: Array, gains: bool, out: Array) -> None:
    for p in range(len(terms.spans)):
        row, total = unsigned(terms.spans[p, 2]), 0.0
        for term in range(terms.spans[p, 0], terms.spans[p, 1]):
            m = unsigned(term)
            part = (
                terms.derivatives[row, 0, m] * moments[0, m]
                + terms.derivatives[row, 1, m] * moments[1, m]
            )
            total += part * terms.gains[m] if gains else part
        out[p] = total


@reordering_inlined
def _add_moments(moments: Array, factor: float, out: Array) -> None:
    for k in range(3):
        for m in range(moments.shape[1]):
            out[k, m] += factor * moments[k, m]


@reordering_helper
def _cross_gap(
    terms: Terms, baseline: float, span: float, p: int, scratch: Scratch, sums: Sums
) -> None:
    """Let `span` pass in steps of one sign, and note those on which the intensity is negative."""
    count, moments, features = len(terms.ascending), scratch.moments, scratch.rows[2]
    weights, rates, below, first = scratch.rows[0], scratch.rows[1][:count], False, True
    while span > 0.0:
        for n in range(count):
            m = unsigned(terms.ascending[n])
            weights[n] = terms.weights[m] * moments[0, m]
        step, value, slope = steady_step(baseline, weights, rates, span)
        if below != (value < 0.0):
            below = not below
            _add_moments(moments, -1.0 if below else 1.0, scratch.lost)
            if slope and not first:  # A zero moves with the parameters, which curves the area.
                sums.totals[BEND, p] += 1.0 / abs(slope)
                _put_features(terms, moments, False, features)
                for f in range(len(sums.outer)):
                    scaled = features[f] / abs(slope)
                    sums.crossed[p, f] += scaled
                    for g in range(f + 1):
                        sums.outer[f, g] += sums.presence[p] * scaled * features[g]
        if below:
            sums.totals[CLIPPED, p] += step
        age_moments(terms.rates, step, terms.weights, moments)
        span, first = span - step, False
    if below:
        _add_moments(moments, 1.0, scratch.lost)


@reordering_inlined
def _let_pass(
    terms: Terms, baseline: float, span: float, p: int, scratch: Scratch, sums: Sums
) -> None:
    lowest = baseline
    for m in range(len(terms.rates) if len(terms.ascending) else 0):
        term = terms.watched[m] * scratch.moments[0, m]
        lowest += min(term, term * max(1.0 - terms.rates[m] * span, 0.0))
    if lowest < 0.0:
        _cross_gap(terms, baseline, span, p, scratch, sums)
    else:
        age_moments(terms.rates, span, terms.weights, scratch.moments)


@reordering_helper
def _add_sums(first: int, size: int, p: int, weights: Array, scratch: Scratch, sums: Sums) -> None:
    """Of the features of the events from `first` on."""
    features, work, scaled = scratch.features, scratch.work, scratch.work[SCALED]
    squares = work[SQUARES]
    for f in range(len(features)):
        feature = features[f]
        for n in range(size):
            scaled[n] = feature[n] * squares[n]
        for g in range(f + 1):
            sums.outer[f, g] += dot(scaled, features[g], size)
        if len(weights):
            for k in range(sums.weighted.shape[1]):
                sums.weighted[p, k, f] += dot(feature, weights[k, first:], size)
        else:
            sums.weighted[p, SCORE, f] += dot(feature, work[SCORES], size)
            sums.weighted[p, CROSS, f] += dot(feature, squares, size)


@reordering_helper
def _follow_by_terms(
    times: Array,
    sources: Array,
    now: float,
    target: int,
    first: int,
    terms: Terms,
    baseline: float,
    weights: Array,
    p: int,
    scratch: Scratch,
    sums: Sums,
) -> bool:
    """One piece's events, from `now` up to the last. False if one has no intensity."""
    moments, work, lo, size, possible = scratch.moments, scratch.work, 0, 0, True
    while lo < len(times):
        _let_pass(terms, baseline, times[lo] - now, p, scratch, sums)
        now, hi = times[lo], lo
        while hi < len(times) and times[hi] == now:
            hi += 1
            if sources[hi - 1] != target:
                continue
            excited, n = 0.0, first + size
            for m in range(len(terms.rates)):
                excited += terms.weights[m] * terms.gains[m] * moments[0, m]
            sums.excited[n] = excited
            if not sums.weighted.shape[1]:
                first += 1
                continue
            score = weights[SCORE, n] if len(weights) else 1.0 / (baseline + excited)
            possible &= len(weights) > 0 or baseline + excited > _LEAST_INTENSITY
            work[SCORES, size] = score
            work[SQUARES, size] = (weights[ROOT, n] if len(weights) else score) ** 2
            _add_moments(moments, score, sums.residuals)
            _put_features(terms, moments, True, scratch.features[:, size])
            size += 1
            if size == SPAN:
                _add_sums(first, size, p, weights, scratch, sums)
                first, size = first + size, 0
        for n in range(lo, hi):
            jumps = terms.of_source[unsigned(sources[n])]
            for m in range(len(jumps)):
                moments[0, m] += jumps[m]
        lo = hi
    if size:
        _add_sums(first, size, p, weights, scratch, sums)
    return possible


@reordering_helper
def _follow_term(sources: Array, source: int, target: int, work: Array, out: Array) -> int:
    """A term's moments just before the target's events, and how many those are.

    ``out[3]`` carries the moments between calls, and the number of events on the latest time.
    """
    count, age, square, waiting, size = out[3, 0], out[3, 1], out[3, 2], out[3, 3], 0
    for n in range(len(sources)):
        gap, factor = work[GAPS, n], work[FACTORS, n]
        released = waiting if gap > 0.0 else 0.0
        count, waiting = count + released, waiting - released + (sources[n] == source)
        older = age + gap * count
        square, age = (square + gap * (age + older)) * factor, older * factor
        count, at = count * factor + NOTHING, unsigned(size)
        out[0, at], out[1, at], out[2, at] = count, age, square
        size += sources[n] == target
    out[3, 0], out[3, 1], out[3, 2], out[3, 3] = count, age, square, waiting
    return size


@reordering_helper
def _weigh_followed(
    first: int,
    size: int,
    terms: Terms,
    baseline: float,
    weights: Array,
    scratch: Scratch,
    sums: Sums,
) -> bool:
    scores, squares, excited = scratch.work[SCORES], scratch.work[SQUARES], sums.excited[first:]
    followed, impossible = scratch.followed, 0
    if len(weights):
        given, roots = weights[SCORE, first:], weights[ROOT, first:]
        for n in range(size):
            scores[n], squares[n] = given[n], roots[n] * roots[n]
    else:
        for n in range(size):
            impossible += not baseline + excited[n] > _LEAST_INTENSITY
            scores[n] = 1.0 / (baseline + excited[n])
            squares[n] = scores[n] * scores[n]
    for m in range(len(followed)):
        for k in range(3):
            sums.residuals[k, m] += dot(followed[m, k], scores, size)
    for f in range(len(terms.spans)):
        feature, derivatives = scratch.features[f], terms.derivatives[terms.spans[f, 2]]
        for n in range(size):
            feature[n] = 0.0
        for m in range(terms.spans[f, 0], terms.spans[f, 1]):
            a, b = derivatives[0, m] * terms.gains[m], derivatives[1, m] * terms.gains[m]
            counts, ages = followed[m, 0], followed[m, 1]
            for n in range(size):
                feature[n] += a * counts[n] + b * ages[n]
    return not impossible


@reordering_helper
def _follow_by_events(
    times: Array,
    sources: Array,
    now: float,
    target: int,
    first: int,
    terms: Terms,
    baseline: float,
    weights: Array,
    p: int,
    scratch: Scratch,
    sums: Sums,
) -> bool:
    """`_follow_by_terms` for a few terms that cannot cause clipping."""
    work, followed, gaps, possible = scratch.work, scratch.followed, scratch.work[GAPS], True
    for m in range(len(followed)):
        for k in range(4):
            followed[m, 3, k] = scratch.moments[k, m] if k < 3 else 0.0
    for lo in range(0, len(times), SPAN):
        at, later = times[lo : lo + SPAN], times[lo + 1 : lo + SPAN]
        gaps[0], now, size, excited = at[0] - now, at[len(at) - 1], 0, sums.excited[first:]
        for n in range(len(later)):
            gaps[n + 1] = later[n] - at[n]
        for m in range(len(followed)):
            decay_factors(gaps[: len(at) + -len(at) % LANES], terms.rates[m], work[FACTORS])
            size = _follow_term(
                sources[lo : lo + SPAN], terms.sources[m], target, work, followed[m]
            )
            weight, counts = terms.weights[m] * terms.gains[m], followed[m, 0]
            for n in range(size):
                excited[n] = weight * counts[n] + (excited[n] if m else 0.0)
        if sums.weighted.shape[1]:
            possible &= _weigh_followed(first, size, terms, baseline, weights, scratch, sums)
            _add_sums(first, size, p, weights, scratch, sums)
        first += size
    for m in range(len(followed)):
        for k in range(3):
            scratch.moments[k, m] = followed[m, 3, k] + followed[m, 3, 3] * (k == 0)
    return possible


@reordering_kernel
def sum_features(
    stream: Stream,
    pieces: Pieces,
    lo: int,
    hi: int,
    target: int,
    terms: Terms,
    baselines: Array,
    weights: Array,
    scratch: Scratch,
    sums: Sums,
) -> bool:
    """Add to `sums` for the pieces from `lo` up to `hi`. False if some event has no intensity.

    Without `weights`, they are the inverse intensity and its square.
    """
    moments, lost, bounds = scratch.moments, scratch.lost, pieces.bounds
    for n in range(len(terms.ascending)):
        scratch.rows[1, n] = terms.rates[terms.ascending[n]]
    for p in range(lo, hi):
        for m in range(len(terms.rates)):
            for k in range(3):
                lost[k, m] = moments[k, m] = 0.0 if pieces.opens[p] else moments[k, m]
            j = terms.sources[m]
            lost[0, m] += terms.of_source[j, m] * (bounds[j, p + 1] - bounds[j, p])
        times = stream.times[stream.starts[p] : stream.stops[p]]
        sources = stream.sources[stream.starts[p] : stream.stops[p]]
        now, first, baseline = pieces.begins[p], bounds[target, p] - bounds[target, 0], baselines[p]
        piece = times, sources, now, target, first, terms, baseline, weights, p, scratch, sums
        possible = _follow_by_events(*piece) if len(scratch.followed) else _follow_by_terms(*piece)
        if not possible:
            return False
        left = pieces.ends[p] - (times[len(times) - 1] if len(times) else now)
        _let_pass(terms, baseline, left, p, scratch, sums)
        for m in range(len(terms.rates)):  # From what each moment lost to its integral.
            integral = 0.0
            for k in range(3):
                integral = lost[k, m] = (lost[k, m] - moments[k, m] + k * integral) / terms.rates[m]
            sums.totals[AREA, p] += terms.weights[m] * lost[0, m]
        _put_features(terms, lost, False, sums.integrals[p])
        _add_moments(lost, -sums.presence[p], sums.residuals)
    return True
