"""The state of a compiled tracker, and its kernels. They check what they are given first."""

import math
from collections.abc import Callable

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

LONGEST = 1e10  # Seconds for which power laws hold: three centuries.
TIME, SOURCE, COUNTS = range(3)  # Columns of the ring. The counts are of all earlier events.
BEFORE, AFTER = range(2)


class Following(Struct):
    """Components here are classes of marks: `classes` of them for each one that the user names."""

    baseline_at: Callable[[float], Array]
    update_at: int = number(np.int64)
    intensity_at: int = number(np.int64)
    set_state_at: int = number(np.int64)
    classes: int = number(np.int64)
    marked: int = number(np.int64)
    edges: Array = array(np.float64)
    now: float = number(np.float64)
    raw: float = number(np.float64)  # From here on, a first time is on the history's own clock.
    # The exponentials.
    rates: Array = array(np.float64)
    jumps: Array = array(np.float64, 3)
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

    def make_room(self) -> None:
        self.ring = np.tile(self.ring, (2, 1))  # Every index still finds its event.

    def sample_baseline(self) -> None:
        self.levels[0] = self.baseline_at(self.asked)


sample_baseline = call_back("sample_baseline")


@inlined
def _checked(state: Following, time: float, component: int) -> int:
    """The component's first class."""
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
    own, following = ring[unsigned(state.end & wrap)], ring[unsigned(state.end + 1 & wrap)]
    own[TIME], own[SOURCE] = time, source
    for j in range(COUNTS, len(own)):
        following[j] = own[j] + (j == COUNTS + source)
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


@reordering_kernel
def update(state: Following, time: float, component: int, mark: float) -> None:
    source, terms, has_table = _checked(state, time, component), state.terms, len(state.ends) > 1
    if state.marked:
        if not abs(mark) < math.inf:
            raise ValueError("this model is marked, so update needs a finite mark")
        for edge in state.edges:
            source += mark > edge
    if has_table and state.end - state.oldest + 2 > len(state.ring):
        make_room(state)
    _advance(state, time)
    if state.last >= 0:
        tied = state.codes[AFTER, state.last] if time == state.last_time else 0
        state.codes[AFTER, state.last], state.last_time = max(component, tied), time
    jumps = state.jumps[unsigned(source)]
    for i in range(len(terms)):
        for m in range(terms.shape[1]):
            terms[i, m] += jumps[i, m]
    if has_table:
        support = state.ends[len(state.ends) - 2]
        state.oldest = _first_within(state.ring, state.oldest, 0, state.end, time, support)
        _remember(state, time, source)


@helper
def _from_table(state: Following, time: float, i: int) -> float:
    """Event by event where they are few, and else cell by cell, from running counts."""
    ring, ends, values, oldest, wrap = (
        state.ring,
        state.ends,
        state.values,
        state.oldest,
        len(state.ring) - 1,
    )
    end, cells, cell, total = state.end if time > state.now else state.tied, len(ends) - 1, 0, 0.0
    if end - oldest <= 2 * cells:
        for n in range(end - 1, oldest - 1, -1):
            while time - ring[unsigned(n & wrap), TIME] >= ends[unsigned(cell)]:
                cell += 1
            total += values[unsigned(int(ring[unsigned(n & wrap), SOURCE])), unsigned(cell), i]
        return total
    for cell in range(cells):
        first = _first_within(ring, oldest, min(state.hints[cell], end), end, time, ends[cell])
        later, earlier = ring[unsigned(end & wrap)], ring[unsigned(first & wrap)]
        for j in range(len(values)):
            total += values[j, cell, i] * (later[COUNTS + j] - earlier[COUNTS + j])
        state.hints[cell] = end = first
    return total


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


@reordering_kernel
def intensity(state: Following, time: float, component: int) -> float:
    first, total = _checked(state, time, component), 0.0
    levels = state.levels[unsigned(_baseline_cell(state, time))]
    for i in range(first, first + state.classes):
        own = state.just_before[unsigned(i)]
        if time > state.now:
            _decay_over(state, time - state.now)
            own, terms, factors = 0.0, state.terms[unsigned(i)], state.factors
            for m in range(len(terms)):
                own += terms[m] * factors[m]
        if len(state.ends) > 1:
            own += _from_table(state, time, i)
        total += max(own + levels[unsigned(i)], 0.0)
    for v in range(state.codes.shape[1]):
        level = state.firsts[v] + state.codes[AFTER if time > state.now else BEFORE, v]
        total *= state.by_level[level, max(component, 0)]
    return total
