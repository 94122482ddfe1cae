"""Ogata's thinning, at a cost per candidate that does not depend on the past."""

import math

import numpy as np

from hawkspec._native.compiling.jit import Array, inlined, kernel, unsigned
from hawkspec._native.intensity.decay import LANES, SMALL, decayed_sum
from hawkspec._native.intensity.process_state import (
    BOUND,
    CELL,
    LATEST,
    NOW,
    OLDEST,
    PERIOD_START,
    SPELL,
    Scaling,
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

MOST_UNROLLED = 2  # Components. Each number up to this one costs a compile of `thin`.


@inlined
def _factor(scaling: Scaling, i: int) -> float:
    return scaling.values[scaling.cursor[SPELL], i] * scaling.by_source[scaling.cursor[LATEST], i]


@inlined
def largest_factor(scaling: Scaling) -> float:
    """Never zero, so that an infinite bound stays one."""
    largest = 1e-100
    for i in range(scaling.values.shape[1]):
        largest = max(largest, _factor(scaling, i))
    return largest


@inlined
def choose_source(intensity: Array, d: int, pick: float, scaling: Scaling | None) -> int:
    """The component in whose share of the intensity `pick` lies, or d for a rejection.

    It counts the shares below, which leaves no branch to mispredict.
    """
    source, running = 0, 0.0
    for i in range(d):
        if scaling is not None:
            intensity[i] *= _factor(scaling, i)
        running += max(intensity[i], 0.0)
        source += not pick < running
    if scaling is not None:  # noqa: SIM102 (only a test on its own is compiled away)
        if source < d:
            scaling.cursor[LATEST] = source
    return source


@inlined
def _total(values: Array) -> float:
    total = 0.0
    for n in range(len(values)):
        total += values[n]
    return total


@kernel
def thin(
    unrolled: tuple[int, ...],
    terms: Terms,
    table: Table,
    schedule: Schedule,
    state: State,
    end: float,
    logs: Array,
    picks: Array,
    times: Array,
    sources: Array,
    scaling: Scaling | None,
) -> int:
    """Try a candidate for each log-uniform and uniform number, up to `end`. Returns the events.

    The bound in `state` may be infinite: the first candidate is then spent on finding one.
    `unrolled` has min(d, MOST_UNROLLED + 1) items. A tuple's length is part of its type, so a small
    d is known when compiling, and the loops over components vanish. Without `scaling`, so does
    its code.
    """
    d = len(unrolled) if len(unrolled) <= MOST_UNROLLED else len(state.terms)
    tabulated = len(table.ends) > 1
    intensity, factors = state.scratch[0][:d], state.scratch[1]
    now, period_start, bound = state.clock[NOW], state.clock[PERIOD_START], state.clock[BOUND]
    cell, source, accepted = state.cursor[CELL], d, 0
    baseline = schedule.values[cell]
    stop, baseline_total = min(period_start + schedule.ends[cell], end), _total(baseline)
    for n in range(len(times)):
        if scaling is not None:
            while scaling.ends[scaling.cursor[SPELL]] <= now:
                scaling.cursor[SPELL] += 1
            stop = min(stop, scaling.ends[scaling.cursor[SPELL]])
            bound *= largest_factor(scaling)
        elapsed, pick = -logs[n] / bound, picks[n] * bound
        if now + elapsed < stop:
            now += elapsed
        else:  # The bound holds only until the baseline or a state changes.
            elapsed, now, pick = stop - now, stop, np.inf
            if now >= end:
                break
            if now >= period_start + schedule.ends[cell]:
                cell, period_start = next_cell(schedule, cell, period_start)
            baseline = schedule.values[cell]
            stop, baseline_total = min(period_start + schedule.ends[cell], end), _total(baseline)
        for i in range(d):
            intensity[i] = baseline[i]
        bound = baseline_total + decay(terms, state.terms, d, source, elapsed, factors, intensity)
        if tabulated:
            bound += look_up(table, state, now, intensity)
        source = choose_source(intensity, d, pick, scaling)
        bound += terms.rises[unsigned(source)]
        times[unsigned(accepted)], sources[unsigned(accepted)] = now, source
        accepted += source < d
        if tabulated:
            while has_expired(table, state):
                state.cursor[OLDEST] += 1
            if source < d:
                remember(state, now, source)
                bound += table.ceiling[source, 0]
    apply_jump(terms, state.terms, source)
    state.clock[NOW], state.clock[PERIOD_START], state.clock[BOUND] = now, period_start, bound
    state.cursor[CELL] = cell
    return accepted


@kernel
def thin_one_term(
    baseline: float,
    jump: float,
    rate: float,
    state: State,
    end: float,
    logs: Array,
    picks: Array,
    times: Array,
) -> int:
    """`thin` for one component, a constant baseline and one positive exponential, in registers."""
    now, excited, accepted = state.clock[NOW], state.terms[0, 0], 0
    for n in range(len(times)):
        bound, pick = baseline + excited, picks[n]
        minus_elapsed = logs[n] / bound
        now -= minus_elapsed
        if not now < end:
            now = end
            break
        excited *= math.exp(rate * minus_elapsed)
        keep = pick * bound - baseline < excited
        times[unsigned(accepted)] = now
        accepted += keep
        excited = excited + jump if keep else excited
    state.clock[NOW], state.terms[0, 0] = now, excited
    return accepted


@kernel
def thin_one_sum(
    baseline: float, terms: Terms, state: State, end: float, logs: Array, picks: Array, times: Array
) -> int:
    """`thin` for one component, a constant baseline and a falling kernel of whole vectors."""
    now, bound, accepted, keep = state.clock[NOW], state.clock[BOUND], 0, False
    values, jumps, rise = state.terms[0], terms.jumps[0, 0], terms.rises[0]
    raised, slow = baseline + rise, 0
    while slow < len(values) and terms.rates[slow + LANES - 1] < SMALL * baseline:
        slow += LANES
    brief = SMALL / terms.rates[max(slow - 1, 0)]
    for n in range(len(times)):
        elapsed, pick = -logs[n] / bound, picks[n] * bound - baseline
        now += elapsed
        if not now < end:
            now = end
            break
        excited = decayed_sum(
            values, terms.rates, jumps, 1.0 * keep, elapsed, slow if elapsed < brief else 0
        )
        keep = pick < excited
        times[unsigned(accepted)] = now
        accepted += keep
        bound = excited + (raised if keep else baseline)
    apply_jump(terms, state.terms, 1 - keep)
    state.clock[NOW], state.clock[BOUND] = now, bound
    return accepted


@kernel
def split_by_source(times: Array, sources: Array, grouped: Array, ends: Array) -> None:
    """Group the times by component, and note where each group ends. `grouped` is one longer."""
    size = 0
    for component in range(len(ends)):
        for n in range(len(times)):
            grouped[unsigned(size)] = times[n]
            size += sources[n] == component
        ends[component] = size
