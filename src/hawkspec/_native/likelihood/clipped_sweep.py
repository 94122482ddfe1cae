"""`sweep` for kernels that inhibit: the integral of the intensity's positive part, exactly.

Time is cut wherever an event comes, the baseline changes or an earlier event enters another cell of
the table. Between cuts the intensity is a constant plus exponentials, cut again at its zeros.
"""

import math

from hawkspec._native.compiling.jit import Array, helper, inlined, kernel
from hawkspec._native.intensity.decay import LANES, LARGEST_EXPONENT, decay_factors
from hawkspec._native.intensity.process_state import (
    CELL,
    NEWEST,
    NOW,
    OLDEST,
    PERIOD_START,
    Schedule,
    State,
    Table,
    Terms,
    decay,
    has_expired,
    look_up,
    next_cell,
)
from hawkspec._native.likelihood.crossings import steady_step
from hawkspec._native.likelihood.sweep import take_tied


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
def _area_by_cells(
    table: Table,
    state: State,
    i: int,
    now: float,
    span: float,
    level: float,
    weights: Array,
    rates: Array,
    waits: Array,
    owners: Array,
) -> float:
    """`_area` from one change of cell to the next, which a heap puts in order."""
    lost, size, factors = 0.0, 0, state.scratch[1]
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


@kernel
def clipped_sweep(
    terms: Terms,
    table: Table,
    schedule: Schedule,
    state: State,
    settled: Array,
    times: Array,
    sources: Array,
    intensity: Array,
    compensator: Array,
    waits: Array,
    owners: Array,
) -> None:
    """As `sweep`, but `compensator` leaves out where the intensity is negative.

    `waits` and `owners[:, 2]` are room for each event within the table.
    """
    d, rates = len(state.terms), terms.rates
    spare, factors, weights = state.scratch[0], state.scratch[1], state.scratch[2]
    now, period_start, cell = state.clock[NOW], state.clock[PERIOD_START], state.cursor[CELL]
    lo = 0
    while lo < len(times):
        while True:
            change = period_start + schedule.ends[cell]
            stop = min(change, times[lo])
            for i in range(d if stop > now else 0):
                level, span = schedule.values[cell, i], stop - now
                lowest, mean = _table_range(table, state, i, now, span)
                floor = partial = level + lowest
                for m in range(len(rates)):
                    weights[m] = state.terms[i, m]
                    partial += weights[m]
                    floor = min(floor, partial)
                if floor >= 0.0:
                    settled[i] += _area(level + mean, weights, rates, span, factors)
                else:
                    settled[i] += _area_by_cells(
                        table, state, i, now, span, level, weights, rates, waits, owners
                    )
            for i in range(d):
                spare[i] = 0.0
            decay(terms, state.terms, d, d, stop - now, factors, spare)
            now = stop
            look_up(table, state, now, spare[:d])
            while has_expired(table, state):
                state.cursor[OLDEST] += 1
            if change > times[lo]:
                break
            cell, period_start = next_cell(schedule, cell, period_start)
        for i in range(d):
            intensity[lo, i], compensator[lo, i] = schedule.values[cell, i] + spare[i], settled[i]
        lo = take_tied(terms, table, state, times, sources, lo, intensity, compensator)
    state.clock[NOW], state.clock[PERIOD_START], state.cursor[CELL] = now, period_start, cell
