"""Streams of runs.

A key is ``bin << bits | component``. A run is a key with a weight: the number of events of that
component in that bin. Runs are ordered by bin.
"""

from .jit import Array, inlined, kernel, unsigned


@inlined
def _merge_pair(source: Array, lo: int, middle: int, hi: int, target: Array) -> None:
    left, right, at = lo, middle, lo
    while left < middle and right < hi:
        a, b = source[unsigned(left)], source[unsigned(right)]
        target[unsigned(at)] = min(a, b)
        left += a <= b
        right += a > b
        at += 1
    for n in range(left, middle):
        target[unsigned(at + n - left)] = source[unsigned(n)]
    for n in range(right, hi):
        target[unsigned(n)] = source[unsigned(n)]


@kernel
def merge_sorted(keys: Array, bounds: Array, spare: Array) -> Array:
    """Merge the sorted stretches between `bounds`. The result is in `keys` or in `spare`."""
    count = len(bounds) - 1
    width = 1
    while width < count:
        for n in range(0, count, 2 * width):
            middle, hi = min(n + width, count), min(n + 2 * width, count)
            _merge_pair(keys, bounds[n], bounds[middle], bounds[hi], spare)
        keys, spare = spare, keys
        width *= 2
    return keys[: bounds[count]]


@kernel
def append_runs(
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

    Empty `new_weights` stand for ones. `halve` is 1 to double the bin width, else 0.
    `latest` is scratch space, one entry a component.
    """
    keys, weights = runs[0], runs[1]
    weighted = len(new_weights) > 0
    if bits == 0:
        previous = keys[size - 1] if size > first else -1
        weight = weights[size - 1] if size > first else 0
        for n in range(len(new_keys)):
            key = new_keys[n] >> halve
            fresh = int(key != previous)
            size += fresh
            weight = (weight & (fresh - 1)) + (new_weights[n] if weighted else 1)
            keys[unsigned(size - 1)] = key
            weights[unsigned(size - 1)] = weight
            previous = key
        return size

    mask = (1 << bits) - 1
    for component in range(len(latest)):
        latest[component] = -1
    for n in range(max(first, size - len(latest)), size):
        latest[keys[n] & mask] = n
    for n in range(len(new_keys)):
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
    return size
