"""The intensity and its integral along an observed path, and the likelihood's gradient."""

import math

from .decay import NEGLIGIBLE, decay_factors
from .jit import Array, helper, reordering_kernel, unsigned
from .process import (
    CELL,
    NEWEST,
    NOW,
    OLDEST,
    PERIOD_START,
    Schedule,
    State,
    Table,
    Terms,
    apply_jump,
    decay,
    has_expired,
    look_up,
    next_cell,
    remember,
)


@helper
def _integrate_table(table: Table, state: State, now: float, settled: Array, out: Array) -> None:
    """Add the table's integral to `out`, moving that of expired events into `settled`."""
    while has_expired(table, state):
        for i in range(len(out)):
            settled[i] += table.before[state.sources[state.cursor[OLDEST]], -1, i]
        state.cursor[OLDEST] += 1
    for n in range(state.cursor[OLDEST], state.cursor[NEWEST]):
        source, cell = unsigned(state.sources[n]), state.cells[n]
        inside = now - state.times[n] - (table.ends[cell - 1] if cell else 0.0)
        for i in range(len(out)):
            out[i] += table.before[source, cell, i] + inside * table.values[source, cell, i]


@reordering_kernel
def sweep(
    terms: Terms,
    table: Table,
    schedule: Schedule,
    state: State,
    settled: Array,
    times: Array,
    sources: Array,
    intensity: Array,
    compensator: Array,
) -> None:
    """The unclipped intensity just before each of the sorted `times`, and its integral so far.

    A time with a source below d is an event; the others are only looked at. Events at one time do
    not excite each other, so such a group must not be split between calls. `settled` carries the
    integral from call to call.
    """
    d, rates, tabulated = len(state.terms), terms.rates, len(table.ends) > 1
    factors, previous = state.scratch[1], state.scratch[2:]
    now, period_start, cell = state.clock[NOW], state.clock[PERIOD_START], state.cursor[CELL]
    lo = 0
    while lo < len(times):
        elapsed = times[lo] - now
        while True:
            change = period_start + schedule.ends[cell]
            for i in range(d):
                settled[i] += schedule.values[cell, i] * (min(change, times[lo]) - now)
            now = min(change, times[lo])
            if change > times[lo]:
                break
            cell, period_start = next_cell(schedule, cell, period_start)
        for i in range(d):
            intensity[lo, i], compensator[lo, i] = schedule.values[cell, i], 0.0
            for m in range(len(rates)):
                previous[i, m] = state.terms[i, m]
        decay(terms, state.terms, d, d, elapsed, factors, intensity[lo])
        if tabulated:
            look_up(table, state, now, intensity[lo])
            _integrate_table(table, state, now, settled, compensator[lo])
        for i in range(d):
            spent = 0.0
            for m in range(len(rates)):
                spent += previous[i, m] * (1.0 - factors[m]) / rates[m]
            settled[i] += spent
            compensator[lo, i] += settled[i]

        hi = lo
        while hi < len(times) and times[hi] == now:
            for i in range(d):
                intensity[hi, i], compensator[hi, i] = intensity[lo, i], compensator[lo, i]
            if sources[hi] < d:
                apply_jump(terms, state.terms, sources[hi])
                if tabulated:
                    remember(state, now, sources[hi])
            hi += 1
        lo = hi
    state.clock[NOW], state.clock[PERIOD_START], state.cursor[CELL] = now, period_start, cell


@reordering_kernel
def score_events(
    times: Array,
    sources: Array,
    now: float,
    target: int,
    shape: Array,
    spans: Array,
    level: float,
    floor: float,
    terms: Array,
    of_source: Array,
    state: Array,
    gradient: Array,
) -> tuple[float, float]:
    """The sum of the log intensity over the events of `target`, and its derivative in `level`.

    The intensity is ``level * shape[n]`` plus exponentials with the rates ``terms[0]`` and the
    weights ``terms[1]``; ``of_source[j]`` marks those that j excites. `state` carries their decayed
    counts, their decayed sums of ages, and a spare row. `gradient` gains the derivatives in rates
    and weights. Where ``spans[n]`` is not zero, the time is a probe that stands for so many
    seconds, and what is clipped there is taken off the likelihood. Below `floor` the logarithm goes
    on as a parabola, so a search can step there.
    """
    rates, weights, count, age = terms[0], terms[1], state[0], state[1]
    by_rate, by_weight, factors = gradient[0], gradient[1], state[2]
    total = by_level = 0.0
    lo = 0
    while lo < len(times):
        elapsed, now, excited = times[lo] - now, times[lo], 0.0
        decay_factors(rates, elapsed, factors)
        for m in range(len(rates)):
            alive = count[m] >= NEGLIGIBLE
            age[m] = (age[m] + elapsed * count[m]) * factors[m] if alive else 0.0
            count[m] = count[m] * factors[m] if alive else 0.0
            excited += weights[m] * count[m]
        hi = lo
        while hi < len(times) and times[hi] == now:
            intensity, slope = level * shape[hi] + excited, 0.0
            if sources[hi] == target:
                shortfall = min(intensity / floor - 1.0, 0.0)
                total += math.log(max(intensity, floor)) + shortfall - shortfall**2 / 2
                slope = (1.0 - shortfall) / max(intensity, floor)
            elif intensity < 0.0:
                total, slope = total + spans[hi] * intensity, spans[hi]
            if slope:
                by_level += slope * shape[hi]
                for m in range(len(rates)):
                    by_weight[m] += slope * count[m]
                    by_rate[m] -= slope * weights[m] * age[m]
            hi += 1
        for n in range(lo, hi):
            marks = of_source[sources[n]]
            for m in range(len(rates)):
                count[m] += marks[m]
        lo = hi
    return total, by_level
