"""The intensity and its integral along an observed path."""

from hawkspec._native.compiling.jit import (
    Array,
    inlined,
    reordering_helper,
    reordering_kernel,
    unsigned,
)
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
    apply_jump,
    decay,
    has_expired,
    look_up,
    next_cell,
    remember,
)


@reordering_helper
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


@inlined
def take_tied(
    terms: Terms,
    table: Table,
    state: State,
    times: Array,
    sources: Array,
    lo: int,
    intensity: Array,
    compensator: Array,
) -> int:
    """Give all at ``times[lo]`` its results, and add their events. Returns the next index."""
    d, hi = len(state.terms), lo
    while hi < len(times) and times[hi] == times[lo]:
        for i in range(d):
            intensity[hi, i], compensator[hi, i] = intensity[lo, i], compensator[lo, i]
        if sources[hi] < d:
            apply_jump(terms, state.terms, sources[hi])
            if len(table.ends) > 1:
                remember(state, times[lo], sources[hi])
        hi += 1
    return hi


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
        lo = take_tied(terms, table, state, times, sources, lo, intensity, compensator)
    state.clock[NOW], state.clock[PERIOD_START], state.cursor[CELL] = now, period_start, cell
