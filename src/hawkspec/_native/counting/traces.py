"""Each component's exponentially decaying trace, summed at every other's events."""

import math

from hawkspec._native.compiling.jit import Array, kernel, reordering_kernel, unsigned

_LARGEST_GROWTH = 30.0
_NEGLIGIBLE = 1e-100  # Its square is still a normal number, which keeps arithmetic fast.


@reordering_kernel
def add_traces(
    times: Array,
    owners: Array,
    weights: Array,
    rate: float,
    origin: float,
    traces: Array,
    sums: Array,
    squares: Array,
) -> float:
    """At each event of i, add the traces just before it to ``sums[i]``, and their squares.

    `traces` holds the values at `origin`, so that only one factor changes from event to event; its
    last item is the trace of all events. Returns the new origin.
    """
    lo, size = 0, len(traces)
    while lo < len(times):
        now, hi = times[unsigned(lo)], lo
        factor = math.exp(-min(rate * (now - origin), 200.0))
        if rate * (now - origin) > _LARGEST_GROWTH:
            for j in range(size):
                decayed = traces[j] * factor
                traces[j] = decayed if decayed > _NEGLIGIBLE else 0.0
            origin, factor = now, 1.0
        while hi < len(times) and times[unsigned(hi)] == now:
            first, second = sums[unsigned(owners[hi])], squares[unsigned(owners[hi])]
            scale = weights[hi] * factor
            for j in range(size):
                first[j] += scale * traces[j]
            for j in range(size):
                second[j] += scale * factor * traces[j] * traces[j]
            hi += 1
        for n in range(lo, hi):
            traces[unsigned(owners[n])] += weights[n] / factor
            traces[size - 1] += weights[n] / factor
        lo = hi
    return origin


@kernel
def add_coincidences(times: Array, owners: Array, weights: Array, out: Array) -> None:
    """The products of the weights on each stamp, every event with itself included."""
    lo = 0
    for n in range(len(times)):
        lo = lo if times[lo] == times[n] else n
        out[owners[n], owners[n]] += weights[n] ** 2
        for m in range(lo, n):
            out[owners[n], owners[m]] += weights[n] * weights[m]
            out[owners[m], owners[n]] += weights[n] * weights[m]
