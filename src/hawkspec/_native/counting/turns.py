"""The large rises and falls of a count of events, less a steady rate."""

from hawkspec._native.compiling.jit import Array, kernel

# From a peak, so many events are passed at once where they clearly rise. One at a time, `estimate`
# on 1e6 events with a break takes 1.5 times as long.
_STRIDE = 32


@kernel
def find_turns(
    stamps: Array,
    weights: Array,
    start: float,
    length: float,
    rate: float,
    fall: float,
    rise: float,
    out: Array,
) -> int:
    """Write the first and the last event of each rise into a row of `out`, and return the rows.

    A rise ends once the count has fallen by `fall`, and a fall once it has risen by `rise`. Index
    -1 stands for `start`, and one past the last event for the end. `weights` may be empty.
    """
    rows, events, is_rising = 0, 0.0, False
    lowest = highest = 0.0
    first = last = -1
    n = 0
    while True:
        if last == n - 1 and is_rising and not len(weights):
            while n + _STRIDE < len(stamps):
                if rate * (stamps[n + _STRIDE - 1] - stamps[n - 1]) > min(fall, _STRIDE) / 2:
                    break
                n, events = n + _STRIDE, events + _STRIDE
            last, highest = n - 1, events - rate * (stamps[n - 1] - start)
        level = events - rate * (stamps[n] - start if n < len(stamps) else length)
        if is_rising and level < highest - fall:
            out[rows, 0], out[rows, 1] = first, last
            rows, is_rising, lowest, first = rows + 1, False, level, n
        elif not is_rising and level < lowest - (fall if first < 0 else 0.0):
            lowest, first = level, n
        if n == len(stamps):
            break
        weight = weights[n] if len(weights) else 1
        events, level = events + weight, level + weight
        if level > (highest if is_rising else lowest + rise):
            is_rising, highest, last = True, level, n
        n += 1
    if is_rising:
        out[rows, 0], out[rows, 1] = first, len(stamps)
    return rows + is_rising


@kernel
def longest_run(times: Array, size: int, runs: int, start: float) -> float:
    """The longest time that `size` events take, among so many runs from `start` on."""
    longest, before = 0.0, start
    for n in range(size - 1, min(len(times), size * runs), size):
        longest, before = max(longest, float(times[n] - before)), times[n]
    return longest


@kernel
def share_of_long_gaps(times: Array, factor: float) -> float:
    """The share of the time in gaps over `factor` times their mean."""
    span = float(times[-1] - times[0])
    least, total = factor * span / len(times), 0.0
    for n in range(1, len(times)):
        gap = float(times[n] - times[n - 1])
        total += gap if gap > least else 0.0
    return total / span if span else 0.0
