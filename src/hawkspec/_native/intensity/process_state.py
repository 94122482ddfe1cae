"""A Hawkes model as plain arrays, and the state that its past leaves behind."""

import math
from typing import NamedTuple

from hawkspec._native.compiling.jit import Array, inlined, unsigned
from hawkspec._native.intensity.decay import (
    LANES,
    LARGEST_EXPONENT,
    NEGLIGIBLE,
    decay_and_jump,
    decay_factors,
)

# Indices into a State's `clock` and `cursor`.
NOW, PERIOD_START, BOUND = range(3)
CELL, OLDEST, NEWEST = range(3)
SPELL, LATEST = range(2)  # Into a Scaling's.


class Terms(NamedTuple):
    """The exponential part of the kernel."""

    rates: Array  # [m], ascending; fewer than LANES, or a multiple of it.
    jumps: Array  # [j, i, m]; row d is zero, for "no event".
    rises: Array  # [j]: the sum of j's positive jumps.


class Table(NamedTuple):
    """The piecewise-constant part of the kernel. Without one, there are no cells."""

    ends: Array  # [cell]: the lag at which each ends, then infinity.
    values: Array  # [j, cell, i]; a last, zero cell lies beyond the support.
    ceiling: Array  # [j, cell]: bounds the sum over i of the positive values from this cell on.
    before: Array  # [j, cell, i]: the integral up to the cell's start.


class Schedule(NamedTuple):
    """The baseline: piecewise constant, and repeating."""

    ends: Array  # [cell], from the start of a period.
    values: Array  # [cell, i]


class Scaling(NamedTuple):
    """What states multiply the intensity by, in a simulation."""

    ends: Array  # [spell]: of the given states' levels. The last is infinite.
    values: Array  # [spell, i]
    by_source: Array  # [j, i]: after an event of j. Row d holds before the first.
    cursor: Array  # The spell, and the source of the latest event.


class State(NamedTuple):
    clock: Array  # The time, the start of the baseline's period, and a bound on the intensity.
    cursor: Array  # The baseline's cell, and the range of events that are within the table.
    terms: Array  # [i, m]
    scratch: Array  # [2 + d, max(m, d)]
    times: Array  # Of the events within the table,
    sources: Array  # their components,
    cells: Array  # and the cells they have reached.


@inlined
def decay(
    terms: Terms,
    state: Array,
    d: int,
    source: int,
    elapsed: float,
    factors: Array,
    intensity: Array,
) -> float:
    """Add an event of `source` and let `elapsed` pass. Adds the result to `intensity`.

    Returns the sum of the positive terms, which bounds their later sum.
    """
    rates, jumps, ceiling = terms.rates, terms.jumps[unsigned(source)], 0.0
    if len(rates) >= LANES:
        decay_factors(rates, elapsed, factors)
        for i in range(d):
            total, positive = decay_and_jump(state[i], factors, jumps[i])
            intensity[i] += total
            ceiling += positive
        return ceiling
    for m in range(len(rates)):
        kept = factors[m] = math.exp(-min(rates[m] * elapsed, LARGEST_EXPONENT))
        for i in range(d):
            term = (state[i, m] + jumps[i, m]) * kept
            state[i, m] = term if abs(term) >= NEGLIGIBLE else 0.0
            intensity[i] += term
            ceiling += max(term, 0.0)
    return ceiling


@inlined
def look_up(table: Table, state: State, now: float, intensity: Array) -> float:
    """Add the table's part to `intensity`. Returns a bound on that part from now on."""
    ceiling = 0.0
    for n in range(state.cursor[OLDEST], state.cursor[NEWEST]):
        at = unsigned(n)
        age, source, cell = now - state.times[at], unsigned(state.sources[at]), state.cells[at]
        while age >= table.ends[unsigned(cell)]:
            cell += 1
        state.cells[at] = cell
        ceiling += table.ceiling[source, unsigned(cell)]
        for i in range(len(intensity)):
            intensity[i] += table.values[source, unsigned(cell), i]
    return ceiling


@inlined
def has_expired(table: Table, state: State) -> bool:
    """Whether the oldest event has left the table."""
    oldest = state.cursor[OLDEST]
    return oldest < state.cursor[NEWEST] and state.cells[oldest] == len(table.ends) - 1


@inlined
def remember(state: State, now: float, source: int) -> None:
    at = state.cursor[NEWEST]
    state.times[at], state.sources[at], state.cells[at] = now, source, 0
    state.cursor[NEWEST] = at + 1


@inlined
def next_cell(schedule: Schedule, cell: int, period_start: float) -> tuple[int, float]:
    if cell + 1 < len(schedule.ends):
        return cell + 1, period_start
    return 0, period_start + schedule.ends[cell]


@inlined
def apply_jump(terms: Terms, state: Array, source: int) -> None:
    for i in range(len(state)):
        for m in range(len(terms.rates)):
            state[i, m] += terms.jumps[source, i, m]
