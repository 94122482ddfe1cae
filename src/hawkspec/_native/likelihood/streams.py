"""The events of several realizations as one stream, cut into pieces of time."""

import math
from typing import NamedTuple

from hawkspec._native.compiling.jit import Array, first_at_least, kernel, unsigned
from hawkspec._native.intensity.decay import LANES

# Infinite times after each realization, so that a search may compare two vectors at once.
PADDING = 2 * LANES


class Pieces(NamedTuple):
    """Each lies within one realization, and holds the events from its begin up to its end."""

    begins: Array  # In seconds since that realization's start.
    ends: Array
    opens: Array  # Whether it is that realization's first.
    bounds: Array  # [j, piece]: the index of component j's first event in it; then one more.


class Stream(NamedTuple):
    times: Array
    sources: Array
    starts: Array  # [piece]: the index of its first event,
    stops: Array  # and that after its last.
    places: Array  # Where each event of the batch went. May be empty.


@kernel
def find_bounds(times: Array, days: Array, pieces: Pieces) -> None:
    """Component j's events of realization r are ``times[days[j, r] : days[j, r + 1]]``."""
    for j in range(len(days)):
        day = -1
        for p in range(len(pieces.begins)):
            day += pieces.opens[p]
            lo, hi = days[j, day], days[j, day + 1]
            pieces.bounds[j, p] = first_at_least(times, lo, hi, pieces.begins[p])
        pieces.bounds[j, -1] = days[j, -1]


@kernel
def merge(
    times: Array,
    labels: Array,
    pieces: Pieces,
    chosen: Array,
    cursors: Array,
    heads: Array,
    stream: Stream,
) -> None:
    """Put the `chosen` components' events in order. Without `labels`, a source is a component."""
    at, count = 0, len(pieces.begins)
    for p in range(count):
        stream.starts[p], size = at, 0
        for k in range(len(chosen)):
            lo, hi = pieces.bounds[chosen[k], p], pieces.bounds[chosen[k], p + 1]
            cursors[0, k], cursors[1, k], size = lo, hi, size + hi - lo
            heads[k] = times[lo] if lo < hi else math.inf
        for place in range(at, at + size):
            first, earliest = 0, heads[0]
            for k in range(1, len(chosen)):
                first, earliest = k if heads[k] < earliest else first, min(heads[k], earliest)
            taken = unsigned(first)
            n = cursors[0, taken]
            stream.times[unsigned(place)] = earliest
            stream.sources[unsigned(place)] = labels[unsigned(n)] if len(labels) else chosen[taken]
            if len(stream.places):
                stream.places[unsigned(n)] = place
            cursors[0, taken] = n + 1
            heads[taken] = times[unsigned(n + 1)] if n + 1 < cursors[1, taken] else math.inf
        at = stream.stops[p] = at + size
        if p + 1 == count or pieces.opens[p + 1]:
            for place in range(at, at + PADDING):
                stream.times[place], stream.sources[place] = math.inf, 0
            at += PADDING
