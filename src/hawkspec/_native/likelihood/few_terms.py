"""`score_events` for a few terms that only excite, with vectors along time."""

import math

from hawkspec._native.compiling.jit import Array, reordering_helper, reordering_kernel, unsigned
from hawkspec._native.intensity.decay import decay_factors
from hawkspec._native.likelihood.scores import BY_LEVEL, EXPOSURE, LOGS, Row, Sums

SPAN = 256  # Times at once.
GAPS, FACTORS, INTENSITIES, SHARES, WORK_ROWS = range(5)
_FLOOR = 1e-100  # Keeps a term that has died out from turning denormal.
_MULTIPLIED = 8  # Intensities, before one logarithm is taken.


@reordering_helper
def _dot(first: Array, second: Array, size: int) -> float:
    total = 0.0
    for n in range(size):
        total += first[n] * second[n]
    return total


@reordering_helper
def _follow(
    gaps: Array, factors: Array, marks: Array, sources: Array, state: Array, out: Array
) -> None:
    """A term's three moments just before each time. ``state[3]`` holds the events on the latest."""
    count, age, square, waiting = state[0], state[1], state[2], state[3]
    for n in range(len(sources)):
        gap, factor = gaps[n], factors[n]
        released = waiting if gap > 0.0 else 0.0
        count, waiting = count + released, waiting - released + marks[unsigned(sources[n])]
        older = age + gap * count
        square, age, count = (
            (square + gap * (age + older)) * factor,
            older * factor,
            count * factor + _FLOOR,
        )
        out[0, n], out[1, n], out[2, n] = count, age, square
    state[0], state[1], state[2], state[3] = count, age, square, waiting


@reordering_helper
def _add_sums(
    size: int,
    shapes: Array,
    shares: Array,
    row: Row,
    terms: Array,
    followed: Array,
    slopes: Array,
    sums: Sums,
) -> None:
    by_level = 0.0
    for n in range(size):
        slopes[0, n] = shapes[n] * shares[n]
        by_level += shapes[n] * shares[n]
    sums.totals[BY_LEVEL] += by_level
    for p in range(len(row.reach)):
        slope, own = slopes[p + 1], row.slopes[row.reach[p, 2]]
        for n in range(size):
            slope[n] = 0.0
        for t in range(len(terms)):
            if row.reach[p, 0] <= terms[t] < row.reach[p, 1]:
                a, b, counts, ages = (
                    own[0, terms[t]],
                    own[1, terms[t]],
                    followed[t, 0],
                    followed[t, 1],
                )
                for n in range(size):
                    slope[n] += (a * counts[n] + b * ages[n]) * shares[n]
    for t in range(len(terms)):
        for k in range(3):
            sums.at_events[k, terms[t]] += _dot(followed[t, k], shares, size)
    for p in range(len(slopes)):
        for q in range(p + 1):
            sums.curvature[p, q] += _dot(slopes[p], slopes[q], size)


@reordering_kernel
def score_few_terms(
    times: Array,
    sources: Array,
    shapes: Array,
    now: float,
    shape: float,
    target: int,
    level: float,
    row: Row,
    terms: Array,
    moments: Array,
    scratch: tuple[Array, ...],
    sums: Sums,
) -> bool:
    """`terms` are those in use. The scratch is (WORK_ROWS, SPAN), (terms, 3, SPAN), (parameters,
    SPAN) and (terms, 4).
    """
    work, followed, slopes, states = scratch
    gaps, factors, intensities, shares = work[GAPS], work[FACTORS], work[INTENSITIES], work[SHARES]
    for t in range(len(terms)):
        for k in range(4):
            states[t, k] = moments[k, terms[t]] if k < 3 else 0.0
    for lo in range(0, len(times), SPAN):
        at, who, level_shapes = (
            times[lo : lo + SPAN],
            sources[lo : lo + SPAN],
            shapes[lo : lo + SPAN],
        )
        size, later = len(at), at[1:]
        gaps[0], exposure = at[0] - now, shape * (at[0] - now)
        for n in range(size - 1):
            gaps[n + 1] = later[n] - at[n]
            exposure += level_shapes[n] * (later[n] - at[n])
        now, shape = at[size - 1], level_shapes[size - 1]
        for n in range(size):
            intensities[n] = level * level_shapes[n]
        for t in range(len(terms)):
            decay_factors(gaps, row.rates[terms[t]], factors)
            _follow(gaps, factors, row.of_source[:, terms[t]], who, states[t], followed[t])
            weight, counts = row.weights[terms[t]], followed[t, 0]
            for n in range(size):
                intensities[n] += weight * counts[n]
        impossible = 0
        for n in range(size):
            own = who[n] == target
            impossible += own and not intensities[n] > 1e-30
            intensities[n] = intensities[n] if own else 1.0
            shares[n] = own / intensities[n]
        if impossible:
            return False
        for n in range(size, SPAN):
            intensities[n] = 1.0
        for first in range(0, SPAN, _MULTIPLIED):
            product = 1.0
            for n in range(_MULTIPLIED):
                product *= intensities[unsigned(first + n)]
            sums.totals[LOGS] += math.log(product)
        _add_sums(size, level_shapes, shares, row, terms, followed, slopes, sums)
        sums.totals[EXPOSURE] += exposure
    for t in range(len(terms)):
        for k in range(3):
            moments[k, terms[t]] = states[t, k] + states[t, 3] * (k == 0)
    return True
