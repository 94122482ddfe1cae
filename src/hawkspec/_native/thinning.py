"""Ogata's thinning, at a cost per candidate that does not depend on the past."""

import numpy as np

from .jit import Array, inlined, kernel, unsigned
from .process import (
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


@inlined
def _total(values: Array) -> float:
    total = 0.0
    for n in range(len(values)):
        total += values[n]
    return total


@kernel
def thin(
    terms: Terms,
    table: Table,
    schedule: Schedule,
    state: State,
    end: float,
    gaps: Array,
    picks: Array,
    times: Array,
    sources: Array,
) -> int:
    """Try a candidate for each exponential gap and uniform pick, up to `end`. Returns the events.

    The bound in `state` may be infinite: the first candidate is then spent on finding one.
    """
    d, tabulated = len(state.terms), len(table.ends) > 1
    intensity, factors = np.empty(d), np.empty(len(terms.rates))
    now, period_start, bound = state.clock[0], state.clock[1], state.clock[2]
    cell, source, accepted = state.cursor[0], d, 0
    baseline = schedule.values[cell]
    stop, baseline_total = min(period_start + schedule.ends[cell], end), _total(baseline)
    for n in range(len(gaps)):
        elapsed, pick = gaps[n] / bound, picks[n] * bound
        if now + elapsed < stop:
            now += elapsed
        else:  # The bound holds only until the baseline changes.
            elapsed, now, pick = stop - now, stop, np.inf
            if now >= end:
                break
            cell, period_start = next_cell(schedule, cell, period_start)
            baseline = schedule.values[cell]
            stop, baseline_total = min(period_start + schedule.ends[cell], end), _total(baseline)
        for i in range(d):
            intensity[i] = baseline[i]
        bound = baseline_total + decay(terms, state.terms, source, elapsed, factors, intensity)
        if tabulated:
            bound += look_up(table, state, now, intensity)

        source, running = 0, 0.0  # Ends as d for a rejection, with no branch to mispredict.
        for i in range(d):
            running += max(intensity[i], 0.0)
            source += not pick < running
        bound += terms.rises[unsigned(source)]
        times[unsigned(accepted)], sources[unsigned(accepted)] = now, source
        accepted += source < d
        if tabulated:
            while has_expired(table, state):
                state.cursor[1] += 1
            if source < d:
                remember(state, now, source)
                bound += table.ceiling[source, 0]
    apply_jump(terms, state.terms, source)
    state.clock[0], state.clock[1], state.clock[2] = now, period_start, bound
    state.cursor[0] = cell
    return accepted


@kernel
def split_by_source(times: Array, sources: Array, d: int) -> tuple[Array, Array]:
    """The times grouped by component, and where each group ends."""
    ends = np.zeros(d + 1, np.int64)
    for source in sources:
        ends[unsigned(source + 1)] += 1
    for component in range(d):
        ends[component + 1] += ends[component]
    grouped = np.empty(len(times))
    for n in range(len(times)):
        source = unsigned(sources[n])
        grouped[unsigned(ends[source])] = times[n]
        ends[source] += 1
    return grouped, ends[:d]
