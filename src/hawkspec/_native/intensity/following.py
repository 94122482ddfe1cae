"""The state of a tracker, and its kernels.

`update`, `set_state` and `intensity` are called by users' compiled code, so they check what they
are given before they write. The other kernels serve `Tracker`, which has checked it.
"""

import math

import numpy as np

from hawkspec._native.compiling.handles import ONLY
from hawkspec._native.compiling.jit import (
    Array,
    helper,
    inlined,
    reordering_inlined,
    reordering_kernel,
    unsigned,
)
from hawkspec._native.compiling.structs import Struct, array, call_back, make_room, number
from hawkspec._native.intensity.decay import decay_and_jump, decay_factors

# Seconds for which a tracker's power laws hold: three centuries. A choice, beyond any use; each
# decade costs a few more terms.
LONGEST = 1e10
TIME, SOURCE, COUNTS = range(3)  # Columns of the ring. The counts are of all earlier events.
BEFORE, AFTER = range(2)  # Just before the time reached, and from it on.
NO_EVENT = -1  # As a source.


class Following(Struct):
    """Components here are classes of marks: `classes` of them for each one that the user names.

    `Present` fills it in, and has the two methods that kernels call back.
    """

    # The addresses of the kernels that users' compiled code calls.
    update_at: int = number(np.int64)
    intensity_at: int = number(np.int64)
    set_state_at: int = number(np.int64)
    # The marks and the clock.
    classes: int = number(np.int64)
    marked: int = number(np.int64)
    edges: Array = array(np.float64)
    now: float = number(np.float64)
    raw: float = number(np.float64)  # From here on, a first time is on the history's own clock.
    unclipped: Array = array(np.float64)  # [i]: what `intensities` found before clipping.
    # The exponentials.
    rates: Array = array(np.float64)
    jumps: Array = array(np.float64, 3)  # [j, i, m]; the last row is zero.
    terms: Array = array(np.float64, 2)  # [i, m], with the events at `now`.
    just_before: Array = array(np.float64)  # [i]: their sums without those.
    factors: Array = array(np.float64)
    elapsed: float = number(np.float64)  # That `factors` holds the decay over.
    # The table, and the events within its support: those from `oldest` up to `end`.
    ends: Array = array(np.float64)
    values: Array = array(np.float64, 3)
    ring: Array = array(np.float64, 2)  # Indices wrap around its length, a power of two.
    oldest: int = number(np.int64)
    tied: int = number(np.int64)  # The first of them at `now`.
    end: int = number(np.int64)
    hints: Array = array(np.int64)  # [cell]: the first event that was within its end, last time.
    # The baseline. Without a period, Python fills `levels` for the time `asked`.
    offset: float = number(np.float64)
    asked: float = number(np.float64)
    period: Array = array(np.float64)  # The ends of its cells.
    levels: Array = array(np.float64, 2)  # [cell, i]
    # The states, with the levels of all in a row. Each one's last level is for a missing value.
    firsts: Array = array(np.int64)  # [state]: its first level; then their number.
    uppers: Array = array(np.float64)  # [level]: the edge above it; NaN for labels.
    by_level: Array = array(np.float64, 2)  # [level, named component]
    codes: Array = array(np.int64, 2)  # [BEFORE or AFTER `now`, state]: its level.
    last: int = number(np.int64)  # The state that is the latest component, or -1.
    last_time: float = number(np.float64)  # Of the latest event.


sample_baseline = call_back("sample_baseline")


@inlined
def _checked(state: Following, time: float, component: int) -> int:
    """Refuse a bad time or component. Returns the component's first class."""
    if math.isnan(time):
        raise ValueError("the time is NaN")
    if time < state.now:
        raise ValueError("the time is earlier than the time already reached")
    if not time < LONGEST or (time >= state.raw and not state.now):
        raise ValueError("a tracker counts seconds from its history's end; subtract that end")
    if component == ONLY and len(state.terms) > state.classes:
        raise ValueError("this model has several components, so give i, the index of one")
    if component != ONLY and not 0 <= component < len(state.terms) // state.classes:
        raise ValueError("the component is out of range: give 0 <= i < components; a mark is mark=")
    return max(component, 0) * state.classes


@inlined
def _decay_over(state: Following, elapsed: float) -> None:
    """A loop asks for the intensity at an event and then adds it, on the same factors."""
    if elapsed != state.elapsed:
        state.elapsed = elapsed
        decay_factors(state.rates, elapsed, state.factors)


@helper
def _first_within(ring: Array, lo: int, hint: int, hi: int, time: float, lag: float) -> int:
    """The first event from `lo` up to `hi` that is younger than `lag`, galloping on from `hint`."""
    wrap, stride = len(ring) - 1, 1
    if lo < hint <= hi and time - ring[unsigned(hint - 1 & wrap), TIME] >= lag:
        lo = hint
    while lo + stride <= hi and time - ring[unsigned(lo + stride - 1 & wrap), TIME] >= lag:
        lo, stride = lo + stride, 2 * stride
    hi = min(hi, lo + stride - 1)
    while lo < hi:
        middle = (lo + hi) >> 1
        if time - ring[unsigned(middle & wrap), TIME] >= lag:
            lo = middle + 1
        else:
            hi = middle
    return lo


@helper
def _remember(state: Following, time: float, source: int) -> None:
    """The ring must have room for this event and for the counts after it."""
    ring, wrap = state.ring, len(state.ring) - 1
    row, next_row = ring[unsigned(state.end & wrap)], ring[unsigned(state.end + 1 & wrap)]
    row[TIME], row[SOURCE] = time, source
    for j in range(COUNTS, len(row)):
        next_row[j] = row[j] + (j == COUNTS + source)
    state.end += 1


@reordering_inlined
def _advance(state: Following, time: float) -> None:
    if time > state.now:
        _decay_over(state, time - state.now)
        terms = state.terms
        state.now, state.tied, nothing = time, state.end, state.jumps[len(terms)]
        for i in range(len(terms)):
            state.just_before[i] = decay_and_jump(terms[i], state.factors, nothing[i])[0]
        for v in range(state.codes.shape[1]):
            state.codes[BEFORE, v] = state.codes[AFTER, v]


@reordering_kernel
def set_state(state: Following, time: float, which: int, value: float) -> None:
    _checked(state, time, 0)
    if not 0 <= which < state.codes.shape[1] or which == state.last:
        raise ValueError('give the index of one of the model\'s states, other than "last"')
    level, missing = state.firsts[which], state.firsts[which + 1] - 1
    if math.isnan(value):
        level = missing
    elif math.isnan(state.uppers[level]):
        if not (0 <= value < missing - level and value == math.floor(value)):
            raise ValueError("this state holds labels: give the index of its level, or NaN")
        level += int(value)
    while value > state.uppers[level]:
        level += 1
    _advance(state, time)
    state.codes[AFTER, which] = level - state.firsts[which]


@reordering_inlined
def _jump(state: Following, source: int) -> None:
    terms, jumps = state.terms, state.jumps[unsigned(source)]
    for i in range(len(terms)):
        for m in range(terms.shape[1]):
            terms[i, m] += jumps[i, m]


@reordering_inlined
def _take(state: Following, time: float, source: int, component: int) -> None:
    has_table = len(state.ends) > 1
    if has_table and state.end - state.oldest + 2 > len(state.ring):
        make_room(state)
    _advance(state, time)
    if state.last >= 0:
        tied = state.codes[AFTER, state.last] if time == state.last_time else 0
        state.codes[AFTER, state.last], state.last_time = max(component, tied), time
    _jump(state, source)
    if has_table:
        support = state.ends[len(state.ends) - 2]
        state.oldest = _first_within(state.ring, state.oldest, 0, state.end, time, support)
        _remember(state, time, source)


@reordering_kernel
def update(state: Following, time: float, component: int, mark: float) -> None:
    source = _checked(state, time, component)
    if state.marked:
        if not abs(mark) < math.inf:
            raise ValueError("this model is marked, so update needs a finite mark")
        for edge in state.edges:
            source += mark > edge
    _take(state, time, source, component)


@reordering_kernel
def take(state: Following, time: float, source: int) -> None:
    """One event, or for NO_EVENT only the passing of time."""
    if source == NO_EVENT:
        _advance(state, time)
    else:
        _take(state, time, source, source // state.classes)


@reordering_kernel
def take_many(state: Following, times: Array, sources: Array, old: int) -> None:
    """The first `old` events only go into the exponentials. Some later time must follow them."""
    terms, pending = state.terms, len(state.terms)  # Each jump is added with the next decay.
    for n in range(min(old, len(times))):
        _decay_over(state, times[n] - state.now)
        for i in range(len(terms)):
            decay_and_jump(terms[i], state.factors, state.jumps[unsigned(pending), i])
        state.now, pending = times[n], sources[n]
    _jump(state, pending)
    for n in range(max(old, 0), len(times)):
        _take(state, times[n], sources[n], sources[n] // state.classes)


@reordering_inlined
def _add_table(state: Following, time: float, side: int, first: int, count: int) -> None:
    """Add the table's part to `count` of `unclipped`, from `first` on.

    It goes event by event where they are few, and else cell by cell, from running counts.
    """
    ring, ends, values, out = state.ring, state.ends, state.values, state.unclipped
    oldest, wrap, cells, cell = state.oldest, len(ring) - 1, len(ends) - 1, 0
    end = state.end if side == AFTER else state.tied
    if end - oldest <= 2 * cells:
        for n in range(end - 1, oldest - 1, -1):
            event = ring[unsigned(n & wrap)]
            while time - event[TIME] >= ends[unsigned(cell)]:
                cell += 1
            effects = values[unsigned(int(event[SOURCE])), unsigned(cell)]
            for i in range(count):
                out[unsigned(first + i)] += effects[unsigned(first + i)]
        return
    for cell in range(cells):
        start = _first_within(ring, oldest, min(state.hints[cell], end), end, time, ends[cell])
        later, earlier = ring[unsigned(end & wrap)], ring[unsigned(start & wrap)]
        for j in range(len(values)):
            events = later[COUNTS + j] - earlier[COUNTS + j]
            for i in range(count):
                out[unsigned(first + i)] += values[j, cell, unsigned(first + i)] * events
        state.hints[cell] = end = start


@inlined
def _baseline_cell(state: Following, time: float) -> int:
    period, lo, hi = state.period, 0, len(state.period) - 1
    if hi < 0:
        state.asked = state.offset + time
        sample_baseline(state)
    phase = (state.offset + time) % period[hi] if hi > 0 else 0.0
    while lo < hi:
        middle = (lo + hi) >> 1
        lo, hi = (middle + 1, hi) if period[unsigned(middle)] <= phase else (lo, middle)
    return lo


@reordering_inlined
def _excited(state: Following, time: float, side: int, i: int) -> float:
    """The sum of the exponentials. Only AFTER includes the events at `now`."""
    if side == BEFORE:
        return state.just_before[unsigned(i)]
    _decay_over(state, time - state.now)
    total, terms, factors = 0.0, state.terms[unsigned(i)], state.factors
    for m in range(len(terms)):
        total += terms[m] * factors[m]
    return total


@inlined
def _factor(state: Following, side: int, component: int) -> float:
    """What the states multiply a named component by."""
    factor = 1.0
    for v in range(state.codes.shape[1]):
        factor *= state.by_level[state.firsts[v] + state.codes[side, v], component]
    return factor


@reordering_kernel
def intensity(state: Following, time: float, component: int) -> float:
    """Of one named component, just before `time`."""
    first, side = _checked(state, time, component), AFTER if time > state.now else BEFORE
    levels, total = state.levels[unsigned(_baseline_cell(state, time))], 0.0
    for i in range(first, first + state.classes):
        rate = _excited(state, time, side, i) + levels[unsigned(i)]
        if len(state.ends) > 1:
            state.unclipped[unsigned(i)] = rate
            _add_table(state, time, side, i, 1)  # With a count of 1, its inner loops vanish.
            rate = state.unclipped[unsigned(i)]
        total += max(rate, 0.0)
    return total * _factor(state, side, max(component, 0))


@reordering_kernel
def intensities(state: Following, time: float, side: int, out: Array) -> None:
    """Of all named components, in one pass over the table. `out` must be zero."""
    levels, rates = state.levels[_baseline_cell(state, time)], state.unclipped
    for i in range(len(rates)):
        rates[i] = _excited(state, time, side, i) + levels[i]
    _add_table(state, time, side, 0, len(rates))
    for i in range(len(rates)):
        component = i // state.classes
        out[component] += max(rates[i], 0.0) * _factor(state, side, component)
