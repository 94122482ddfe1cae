"""Many short paths from one state, each on a random stream of its own."""

import math

import numpy as np

from hawkspec._native.compiling.jit import Array, first_at_least, kernel, unsigned
from hawkspec._native.intensity.process_state import (
    LATEST,
    NEWEST,
    OLDEST,
    Scaling,
    Schedule,
    State,
    Table,
    Terms,
    decay,
    has_expired,
    look_up,
    remember,
)
from hawkspec._native.simulation.thinning import choose_source, largest_factor
from hawkspec._native.simulation.uniforms import uniform


@kernel
def thin_paths(
    terms: Terms,
    table: Table,
    known: Schedule,
    ceilings: Array,
    start: Array,
    state: State,
    seeds: Array,
    counts: Array,
    first: Array,
    scaling: Scaling | None,
) -> int:
    """Returns how many paths were finished: fewer than all if one outgrew the state's room.

    `known` is the part of the intensity that no path changes, up to the horizon at its last end.
    `ceilings` bound it from each cell on. `seeds` are used up. With `scaling`, which has one spell,
    each path starts after the same latest event.
    """
    d, cells, tabulated = len(start), len(known.ends), len(table.ends) > 1
    intensity, factors, horizon = state.scratch[0][:d], state.scratch[1], known.ends[cells - 1]
    if scaling is not None:
        latest = scaling.cursor[LATEST]
    for path in range(len(seeds)):
        words, bound = seeds[path], ceilings[0]
        for i in range(d):
            counts[path, i], first[path, i] = 0, np.inf
            for m in range(start.shape[1]):
                state.terms[i, m] = start[i, m]
                bound += max(start[i, m], 0.0)
        state.cursor[OLDEST] = state.cursor[NEWEST] = 0
        now, cell, source = 0.0, 0, d
        if scaling is not None:
            scaling.cursor[LATEST] = latest
        while bound > 0.0:
            if scaling is not None:
                bound *= largest_factor(scaling)
            elapsed, pick = -math.log(uniform(words, 0, 1)) / bound, uniform(words, 0, 1) * bound
            now += elapsed
            if not now < horizon:
                break
            if known.ends[unsigned(cell)] < now:
                cell = first_at_least(known.ends, cell, cells, now)
            for i in range(d):
                intensity[i] = known.values[unsigned(cell), i]
            bound = ceilings[cell] + decay(
                terms, state.terms, d, source, elapsed, factors, intensity
            )
            if tabulated:
                bound += look_up(table, state, now, intensity)
                while has_expired(table, state):
                    state.cursor[OLDEST] += 1
            source = choose_source(intensity, d, pick, scaling)
            if source < d:
                counts[path, source] += 1
                first[path, source] = min(first[path, source], now)
                bound += terms.rises[source]
                if tabulated:
                    if state.cursor[NEWEST] == len(state.times):
                        return path
                    remember(state, now, source)
                    bound += table.ceiling[source, 0]
    return len(seeds)
