"""The intensity and its integral along an observed path."""

from hawkspec._native.compiling.jit import Array, reordering_helper, reordering_kernel, unsigned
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
from hawkspec._native.likelihood.positive_part import positive_area


@reordering_helper
def _add_open_integrals(table: Table, state: State, now: float, out: Array) -> None:
    """The table's integral so far, for the events that are still within it."""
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
    waits: Array | None = None,
    owners: Array | None = None,
) -> None:
    """The unclipped intensity just before each of the sorted `times`, and its integral so far.

    A time with a source below d is an event; the others are only looked at. Events at one time do
    not excite each other, so such a group must not be split between calls. `settled` carries the
    integral from call to call.

    With `waits` and ``owners[:, 2]``, which are room for each event within the table, the integral
    leaves out where the intensity is negative. Numba compiles only the branch that a call takes.
    """
    d, rates, tabulated = len(state.terms), terms.rates, len(table.ends) > 1
    factors, previous = state.scratch[1], state.scratch[2:]
    now, period_start, cell = state.clock[NOW], state.clock[PERIOD_START], state.cursor[CELL]
    lo = 0
    while lo < len(times):
        # Up to the next time. Clipping depends on the baseline, so it stops at each change of that.
        since = now
        while True:
            change = period_start + schedule.ends[cell]
            stop, has_arrived = min(change, times[lo]), change > times[lo]
            for i in range(d):
                level = schedule.values[cell, i]
                if waits is None or owners is None:
                    settled[i] += level * (stop - now)
                elif stop > now:
                    settled[i] += positive_area(
                        rates, table, state, i, now, stop - now, level, waits, owners
                    )
            now = stop
            if has_arrived:
                break
            cell, period_start = next_cell(schedule, cell, period_start)
            if waits is not None:
                break

        for i in range(d):
            intensity[lo, i] = schedule.values[cell, i]
            for m in range(len(rates)):
                previous[i, m] = state.terms[i, m]
        decay(terms, state.terms, d, d, now - since, factors, intensity[lo])
        if tabulated:
            look_up(table, state, now, intensity[lo])
            while has_expired(table, state):
                if waits is None:
                    for i in range(d):
                        settled[i] += table.before[state.sources[state.cursor[OLDEST]], -1, i]
                state.cursor[OLDEST] += 1
        if not has_arrived:
            continue

        for i in range(d):
            if waits is None:
                spent = 0.0
                for m in range(len(rates)):
                    spent += previous[i, m] * (1.0 - factors[m]) / rates[m]
                settled[i] += spent
            compensator[lo, i] = settled[i]
        if waits is None and tabulated:
            _add_open_integrals(table, state, now, compensator[lo])

        first = lo
        while lo < len(times) and times[lo] == now:
            for i in range(d):
                intensity[lo, i], compensator[lo, i] = intensity[first, i], compensator[first, i]
            if sources[lo] < d:
                apply_jump(terms, state.terms, sources[lo])
                if tabulated:
                    remember(state, now, sources[lo])
            lo += 1
    state.clock[NOW], state.clock[PERIOD_START], state.cursor[CELL] = now, period_start, cell
