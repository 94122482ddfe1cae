"""A tabulated kernel along a path, at a cost that does not grow with the events in its support."""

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
        time, own = times[event], lines[unsigned(sources[event])]
        while first < len(steps) and steps[first] <= time:
            first += 1
        n, cell, old = first, 0, own[beyond + 1]
        while n < len(steps):
            lag, changes = steps[unsigned(n)] - time, out[unsigned(n)]
            while lag >= ends[unsigned(cell)]:
                cell += 1
            new = own[unsigned(cell)]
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
