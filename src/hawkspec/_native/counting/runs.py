"""Streams of runs.

A key is ``bin << bits | component``. A run is a key with a weight: the number of events of that
component in that bin. Runs are ordered by bin.
"""

from hawkspec._native.compiling.jit import Array, first_at_least, helper, kernel, unsigned


@helper
def _merge_pair(source: Array, lo: int, middle: int, hi: int, target: Array) -> None:
    left, right, at = lo, middle, lo
    # From both ends at once, since each step waits for the one before.
    while middle - left > 1 and hi - right > 1:
        steps, top = min(middle - left, hi - right) // 2, at + (middle - left) + (hi - right)
        for n in range(steps):
            a, b = source[unsigned(left)], source[unsigned(right)]
            y, z = source[unsigned(middle - 1)], source[unsigned(hi - 1)]
            target[unsigned(at + n)], target[unsigned(top - 1 - n)] = min(a, b), max(y, z)
            left, right = left + (a <= b), right + (a > b)
            middle, hi = middle - (y > z), hi - (y <= z)
        at += steps
    while left < middle and right < hi:
        a, b = source[unsigned(left)], source[unsigned(right)]
        target[unsigned(at)] = min(a, b)
        left += a <= b
        right += a > b
        at += 1
    for n in range(left, middle):
        target[unsigned(at + n - left)] = source[unsigned(n)]
    for n in range(right, hi):
        target[unsigned(at + n - right)] = source[unsigned(n)]


@kernel
def merge_sorted(keys: Array, bounds: Array) -> int:
    """Merge the sorted stretches of ``keys[0]`` between `bounds`. Returns the row of the result."""
    count, width, row = len(bounds) - 1, 1, 0
    while width < count:
        for n in range(0, count, 2 * width):
            middle, hi = min(n + width, count), min(n + 2 * width, count)
            _merge_pair(keys[row], bounds[n], bounds[middle], bounds[hi], keys[1 - row])
        width, row = 2 * width, 1 - row
    return row


@helper
def append_to_runs(
    new_keys: Array,
    new_weights: Array,
    halve: int,
    bits: int,
    runs: Array,
    first: int,
    size: int,
    latest: Array,
) -> int:
    """Append to ``runs[:, :size]``, merging equal keys from `first` on. Returns the new size.

    Empty `new_weights` stand for ones. The bin width is doubled `halve` times. `latest` is
    scratch space, one entry a component.
    """
    keys, weights, mask, weighted = runs[0], runs[1], (1 << bits) - 1, len(new_weights) > 0
    # Equal keys can lie apart in the bin that is already begun, and among several components.
    apart = len(new_keys) if bits else 0
    if size > first and not apart:
        apart = first_at_least(new_keys, apart, len(new_keys), (keys[size - 1] + 1) << halve)
    for component in range(len(latest)):
        latest[component] = -1
    for n in range(max(first, size - len(latest)), size):
        latest[keys[n] & mask] = n
    for n in range(apart):
        component = new_keys[n] & mask
        key = new_keys[n] >> (bits + halve) << bits | component
        at = latest[unsigned(component)]
        fresh = int((at < 0) | (keys[unsigned(max(at, 0))] != key))
        at += (size - at) & -fresh
        size += fresh
        keys[unsigned(at)] = key
        kept = weights[unsigned(at)] & (fresh - 1)
        weights[unsigned(at)] = kept + (new_weights[n] if weighted else 1)
        latest[unsigned(component)] = at

    previous, weight, at = -1, 0, size - 1
    for n in range(apart, len(new_keys)):
        key = new_keys[unsigned(n)] >> halve
        fresh = int(key != previous)
        at += fresh
        weight = (weight & (fresh - 1)) + (new_weights[unsigned(n)] if weighted else 1)
        keys[unsigned(at)], weights[unsigned(at)], previous = key, weight, key
    return at + 1


append_runs = kernel(append_to_runs)
