"""Sorted keys and runs: merging them, and laying them out on bins."""

from hawkspec._native.compiling.jit import Array, first_at_least, helper, kernel, unsigned
from hawkspec._native.counting.buffers import copy_into, fill
from hawkspec._native.counting.targets import Layout


@helper
def _merge_pair(source: Array, lo: int, middle: int, hi: int, target: Array) -> None:
    left, right, at = lo, middle, lo
    # From both ends at once, since each step waits for the one before. From one end, a covariance
    # of 2 to 10 sparse components takes 1.1 to 1.3 times as long.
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
    copy_into(target[at:], source[left:middle] if left < middle else source[right:hi])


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

    The bin width is doubled `halve` times. `latest` is scratch space, one entry a component.
    """
    keys, weights, mask, weighted = runs[0], runs[1], (1 << bits) - 1, len(new_weights) > 0
    # Equal keys can lie apart in the bin that is already begun, and among several components.
    apart = len(new_keys) if bits else 0
    if size > first and not apart:
        apart = first_at_least(new_keys, apart, len(new_keys), (keys[size - 1] + 1) << halve)
    fill(latest, -1)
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

    # LLVM unrolls this loop reliably only if it counts from 0, and that halves its time.
    new_keys, new_weights = new_keys[apart:], new_weights[apart:]
    previous, weight, at = -1, 0, size - 1
    for n in range(len(new_keys)):
        key = new_keys[n] >> halve
        fresh = int(key != previous)
        at += fresh
        weight = (weight & (fresh - 1)) + (new_weights[n] if weighted else 1)
        keys[unsigned(at)], weights[unsigned(at)], previous = key, weight, key
    return at + 1


append_runs = kernel(append_to_runs)


@helper
def copy_runs(source: Array, lo: int, hi: int, target: Array) -> int:
    """To the start of `target`, which may be `source`. Returns how many they are."""
    for n in range(lo, hi):
        target[0, n - lo], target[1, n - lo] = source[0, n], source[1, n]
    return hi - lo


@helper
def lay_out(layout: Layout, keys: Array, level: int, most_bins: int, spots: Array) -> None:
    """Fill in each key's spot, ``position * d + component``, on the bins of `level`.

    If the keys span over `most_bins`, every gap that no pair spans is closed. That does not
    vectorise: doing it always makes a covariance of 10 sparse components 1.3 times slower.
    """
    shift, mask, d, lags = layout.bits + level, (1 << layout.bits) - 1, layout.d, layout.lags
    previous, position = keys[0] >> shift, 0
    if (keys[-1] >> shift) - previous <= most_bins:
        for n in range(len(keys)):
            spots[n] = ((keys[n] >> shift) - previous) * d + (keys[n] & mask)
        return
    for n in range(len(keys)):
        position += min((keys[n] >> shift) - previous, lags + 1)
        previous, spots[n] = keys[n] >> shift, position * d + (keys[n] & mask)
