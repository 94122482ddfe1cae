"""Pair counts at the levels where an event has few others within reach, or in its bin.

The counts that are used, the edges and the history come out as `multitau.correlate` leaves them.
Without this path, a covariance of 1e6 events takes 1.7 to 3.1 times as long on a linear grid with
up to a dozen pairs an event, and 3 times as long on a log grid if the events are steady.
"""

from hawkspec._native.compiling.jit import Array, first_at_least, helper, kernel
from hawkspec._native.counting.buffers import add_into, copy_into, fill
from hawkspec._native.counting.listing import STRETCH, Lists, pair_by_listing
from hawkspec._native.counting.pyramid import pair_in_pyramid, pyramid_end
from hawkspec._native.counting.runs import append_to_runs, copy_runs
from hawkspec._native.counting.targets import Target, count_ends, count_events

_PROBE_EVERY = STRETCH // 4  # Events.


@kernel
def sparse_levels(keys: Array, bits: int, lags: int, levels: int, most_pairs: float) -> int:
    """How many levels, from the finest on, have at most about so many pairs an event."""
    stride = min(_PROBE_EVERY, len(keys) // 8 + 1)
    for level in range(levels):
        pairs = 0
        for n in range(len(keys) - 1, -1, -stride):
            oldest = ((keys[n] >> (bits + level)) - lags) << (bits + level)
            near = n - 64 if n >= 64 and keys[n - 64] < oldest else max(n - STRETCH, 0)
            pairs += n - first_at_least(keys, near, n, oldest)
        if pairs * stride > most_pairs * len(keys):
            return level
    return levels


@helper
def _pair_with_history(
    lists: Lists, keys: Array, level: int, runs: Array, size: int, out: Array
) -> None:
    bits, mask = lists.bits, (1 << lists.bits) - 1
    for key in keys:
        oldest, m = (key >> (bits + level)) - lists.lags, size - 1
        while m >= 0 and runs[0, m] >> bits >= oldest:
            place = ((runs[0, m] >> bits) - oldest) * len(out) + (runs[0, m] & mask)
            out[key & mask, place] += runs[1, m]
            m -= 1
        if m == size - 1:
            break


@helper
def _move_history(lists: Lists, keys: Array, level: int, runs: Array, size: int) -> int:
    oldest = ((keys[-1] >> (lists.bits + level)) - lists.lags) << lists.bits
    size = copy_runs(runs, first_at_least(runs[0], 0, size, oldest), size, runs)
    recent = keys[first_at_least(keys, 0, len(keys), oldest << level) :]
    return append_to_runs(recent, keys[:0], level, lists.bits, runs, 0, size, lists.square[0])


@helper
def _count_stretch(
    lists: Lists, target: Target, keys: Array, listed: int, fine: int, block: int, end: int
) -> None:
    """Of keys that lie in one block, which ends at the bin `end`."""
    d, bits, same_bin, out = lists.d, lists.bits, lists.lags * lists.d, target.pairs[block]
    before, events = lists.square, lists.square[d]
    for i in range(d):
        copy_into(before[i], out[0, i][same_bin : same_bin + d])
    fill(events, 0)
    count_events(keys, keys[:0], bits, events)
    if fine == len(out):
        add_into(target.events[block], events, 1)
    for level in range(fine):
        head, tail = target.near_start[level], target.near_end[block, level]
        count_ends(keys, keys[:0], bits, level, 0, end >> level, head, tail)
        _pair_with_history(lists, keys, level, target.runs[level], target.sizes[level], out[level])
    if listed < fine:
        pair_in_pyramid(keys, bits, listed, fine, lists.pyramid, out)
    pair_by_listing(lists, keys, listed, out)
    # Within a bin, each new pair was counted in one direction only, and no event with itself.
    at_zero = out[0, :, same_bin:]
    for i in range(d):
        at_zero[i, i] += at_zero[i, i] - before[i, i] + events[i]
        for j in range(i):
            one_way, other_way = at_zero[i, j] - before[i, j], at_zero[j, i] - before[j, i]
            at_zero[i, j] += other_way
            at_zero[j, i] += one_way


@kernel
def count_sparse(lists: Lists, target: Target, keys: Array, listed: int, fine: int) -> None:
    """Count the first `fine` levels: the first `listed` by listing pairs, the rest in a pyramid."""
    bits, sizes = lists.bits, target.sizes
    while len(keys):
        block = keys[0] >> (bits + target.block_shift)
        stop = end = (block + 1) << target.block_shift
        if listed < fine:
            stop = min(pyramid_end(keys[0], bits, listed, fine, lists.pyramid), end)
        size = first_at_least(keys, 0, min(len(keys), STRETCH), stop << bits)
        stretch, keys, block = keys[:size], keys[size:], block - target.first_block
        if block >= 0:
            _count_stretch(lists, target, stretch, listed, fine, block, end)
        for level in range(fine):
            sizes[level] = _move_history(lists, stretch, level, target.runs[level], sizes[level])
