"""A tabulated kernel along a path, at a cost that does not grow with the events in its support."""

import math

from hawkspec._native.compiling.jit import Array, reordering_kernel, unsigned


@reordering_kernel
def follow_table(
    ends: Array,
    lines: Array,
    times: Array,
    sources: Array,
    steps: Array,
    hints: Array,
    out: Array,
) -> None:
    """``out[n]``: the effects just before each step, and then their integrals since the one before.

    On a cell the kernel's integral is a line in the lag. ``lines[j, cell]`` has its slope for each
    target and then its intercepts; the last row is zero. An event touches only those steps at which
    it has reached another cell. `out` and `hints` must be zero.
    """
    d, beyond, first = out.shape[1] // 2, len(ends) - 1, 0
    for event in range(len(times)):
        time, by_cell = times[event], lines[unsigned(sources[event])]
        while first < len(steps) and steps[first] <= time:
            first += 1
        n, cell, old = first, 0, by_cell[beyond + 1]
        while n < len(steps):
            lag, changes = steps[unsigned(n)] - time, out[unsigned(n)]
            while lag >= ends[unsigned(cell)]:
                cell += 1
            new = by_cell[unsigned(cell)]
            for i in range(2 * d):
                changes[i] += new[i] - old[i]
            for i in range(d):
                changes[d + i] += (new[i] - old[i]) * lag
            if cell == beyond:
                break
            n, old, end = max(n + 1, hints[unsigned(cell)]), new, ends[unsigned(cell)]
            while n < len(steps) and steps[unsigned(n)] - time < end:
                n += 1
            hints[unsigned(cell)] = n
    for n in range(1, len(steps)):
        for i in range(d):
            out[n, d + i] += out[n - 1, i] * (steps[n] - steps[n - 1])
            out[n, i] += out[n - 1, i]


@reordering_kernel
def add_clipped(
    edges: Array,
    rises: Array,
    times: Array,
    sources: Array,
    steps: Array,
    level: Array,
    pointers: Array,
    keys: Array,
    winners: Array,
    out: Array,
) -> None:
    """To ``out[n]``, add what clipping at zero adds to the integral up to step n + 1.

    An event of j that passes edge k raises the intensity by ``rises[j, k]``. At the first step that
    is `level`, and `pointers` are the next events to pass each edge; the last time is infinite. A
    tournament picks the next passing: `winners` has twice the length of `keys`, a power of two.
    """
    leaves, now = len(keys), steps[0]
    for k in range(leaves):
        keys[k] = times[pointers[k]] + edges[k] if k < len(edges) else math.inf
        winners[leaves + k] = k
    for node in range(leaves - 1, 0, -1):
        left, right = winners[2 * node], winners[2 * node + 1]
        winners[node] = left if keys[left] <= keys[right] else right
    for n in range(len(out)):
        row, end = out[n], steps[n + 1]
        while True:
            k = winners[1]
            until = min(keys[unsigned(k)], end)
            for i in range(len(level)):
                row[i] -= min(level[i], 0.0) * (until - now)
            now = until
            if not now < end:
                break
            event = pointers[unsigned(k)]
            rise = rises[unsigned(sources[unsigned(event)]), unsigned(k)]
            for i in range(len(level)):
                level[i] += rise[i]
            key, node = times[unsigned(event + 1)] + edges[unsigned(k)], leaves + k
            pointers[unsigned(k)], keys[unsigned(k)] = event + 1, key
            while node > 1:
                other = winners[unsigned(node ^ 1)]
                rival, node = keys[unsigned(other)], node >> 1
                k, key = other if rival < key else k, min(key, rival)
                winners[unsigned(node)] = k
