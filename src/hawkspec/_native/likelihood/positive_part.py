"""The integral of an intensity's positive part between two events, exactly.

Time is cut wherever an earlier event enters another cell of the table. Between cuts the intensity
is a constant plus exponentials, which is cut again at its zeros.
"""

import math

from hawkspec._native.compiling.jit import Array, helper, inlined
from hawkspec._native.intensity.decay import LANES, LARGEST_EXPONENT, decay_factors
from hawkspec._native.intensity.process_state import NEWEST, OLDEST, State, Table
from hawkspec._native.likelihood.crossings import steady_step


@helper
def _area(constant: float, weights: Array, rates: Array, span: float, factors: Array) -> float:
    """Of the positive part of a constant plus exponentials. Decays `weights` over the span."""
    area = 0.0
    while span > 0.0:
        step = steady_step(constant, weights, rates, span)[0]
        if len(rates) >= LANES:
            decay_factors(rates, step, factors)
        else:
            for m in range(len(rates)):
                factors[m] = math.exp(-min(rates[m] * step, LARGEST_EXPONENT))
        piece = constant * step
        for m in range(len(rates)):
            piece += weights[m] * (1.0 - factors[m]) / rates[m]
            weights[m] *= factors[m]
        area, span = area + max(piece, 0.0), span - step
    return area


@inlined
def _add_exactly(total: float, lost: float, term: float) -> tuple[float, float]:
    """The sum, and all that rounding took from it: a tall, brief cell must leave no trace."""
    added = total + term
    part = added - total
    return added, lost + ((total - (added - part)) + (term - part))


@helper
def _sink(waits: Array, owners: Array, at: int, size: int) -> None:
    """Restore the heap below `at`."""
    wait, event, cell = waits[at], owners[at, 0], owners[at, 1]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and waits[child + 1] < waits[child]
        if wait <= waits[child]:
            break
        waits[at], owners[at, 0], owners[at, 1] = waits[child], owners[child, 0], owners[child, 1]
        at = child
    waits[at], owners[at, 0], owners[at, 1] = wait, event, cell


@helper
def _table_range(
    table: Table, state: State, i: int, now: float, span: float
) -> tuple[float, float]:
    """A lower bound on the table's effect on i during the span, and its mean."""
    lowest = integral = 0.0
    for n in range(state.cursor[OLDEST], state.cursor[NEWEST]):
        age, source, cell = now - state.times[n], state.sources[n], state.cells[n]
        least, since = table.values[source, cell, i], 0.0
        while table.ends[cell] - age < span:
            wait = table.ends[cell] - age
            integral += table.values[source, cell, i] * (wait - since)
            cell, since = cell + 1, wait
            least = min(least, table.values[source, cell, i])
        integral += table.values[source, cell, i] * (span - since)
        lowest += least
    return lowest, integral / span


@helper
def positive_area(
    rates: Array,
    table: Table,
    state: State,
    i: int,
    now: float,
    span: float,
    level: float,
    waits: Array,
    owners: Array,
) -> float:
    """Of component i, whose baseline is `level`, over a span from `now` that holds no event.

    `waits` and `owners` are room for a heap, which puts the events' changes of cell in order.
    """
    factors, weights = state.scratch[1], state.scratch[2]
    lowest, mean = _table_range(table, state, i, now, span)
    floor = partial = level + lowest
    for m in range(len(rates)):
        weights[m] = state.terms[i, m]
        partial += weights[m]
        floor = min(floor, partial)
    if floor >= 0.0:  # Nothing is clipped, so the table's mean serves as well as its cells.
        return _area(level + mean, weights, rates, span, factors)

    lost, size = 0.0, 0
    for n in range(state.cursor[OLDEST], state.cursor[NEWEST]):
        cell = state.cells[n]
        level, lost = _add_exactly(level, lost, table.values[state.sources[n], cell, i])
        wait = table.ends[cell] - (now - state.times[n])
        if wait < span:
            waits[size], owners[size, 0], owners[size, 1] = wait, n, cell
            size += 1
    for at in range(size // 2 - 1, -1, -1):
        _sink(waits, owners, at, size)
    area = since = 0.0
    while size and waits[0] < span:
        area += _area(level + lost, weights, rates, waits[0] - since, factors)
        since, n, cell = waits[0], owners[0, 0], owners[0, 1]
        level, lost = _add_exactly(level, lost, -table.values[state.sources[n], cell, i])
        level, lost = _add_exactly(level, lost, table.values[state.sources[n], cell + 1, i])
        waits[0], owners[0, 1] = table.ends[cell + 1] - (now - state.times[n]), cell + 1
        _sink(waits, owners, 0, size)
    return area + _area(level + lost, weights, rates, span - since, factors)
