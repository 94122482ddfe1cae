"""The pairs within one stretch of sparse events.

A spot is ``bin * d + component``, so a pair's place in the counts is a difference of spots. Each
event looks at its last LANES events at once, and lists those within reach, with no branch to
mispredict. The list fills downwards, over the lanes that were out of reach.
"""

from typing import NamedTuple

from hawkspec._native.compiling.jit import Array, helper, inlined, unsigned
from hawkspec._native.counting.lanes import LANES, bit_length, list_within

STRETCH = 4096
LISTED = STRETCH + 2048  # One event can have a stretch of pairs.
BATCH = 512
FAR_BACK = -(2**31)
SPOTS, OLDEST, OFFSETS, INDICES = range(4)
_INDEX_BITS = 16


class Lists(NamedTuple):
    """Working space of one thread."""

    events: (
        Array  # (4, LANES + STRETCH) of int32. SPOTS starts with FAR_BACK; INDICES is n - LANES.
    )
    places: Array  # (LISTED,) of uint32
    ends: Array  # (2, BATCH) of int64
    pyramid: Array  # (d, n) of zeroed int16


@helper
def place(keys: Array, bits: int, level: int, lags: int, d: int, spots: Array) -> None:
    shift, mask = bits + level, (1 << bits) - 1
    previous, position = keys[0] >> shift, 0
    if (keys[len(keys) - 1] >> shift) - previous < 2**30 // d:
        for n in range(len(keys)):
            spots[n] = ((keys[n] >> shift) - previous) * d + (keys[n] & mask)
        return
    for n in range(len(keys)):  # Close every gap that no pair spans.
        position += min((keys[n] >> shift) - previous, lags + 1)
        previous, spots[n] = keys[n] >> shift, position * d + (keys[n] & mask)


@inlined
def _list(events: Array, values: Array, first: int, stop: int, places: Array) -> tuple[int, int]:
    """From the event `first` on, while there is room. Returns the next event and the list's top."""
    spots, oldest, offsets, top = events[SPOTS], events[OLDEST], events[OFFSETS], len(places)
    while first < stop and top > LANES + STRETCH:
        at, found = first, LANES
        while found == LANES:
            own = unsigned(first)
            found = list_within(spots, at, oldest[own], values, offsets[own], places, top - LANES)
            top, at = top - found, at - LANES
        first += 1
    return first, top


@helper
def pair_on_one_level(
    keys: Array, bits: int, span: int, row: int, lists: Lists, out: Array
) -> None:
    """Each event with those before it. `out` is the counts with their two axes as one."""
    events, mask, done = lists.events, (1 << bits) - 1, 0
    spots, oldest, offsets = events[SPOTS][LANES:], events[OLDEST], events[OFFSETS]
    for n in range(len(keys)):
        oldest[n] = spots[n] - (keys[n] & mask) - span
        offsets[n] = (keys[n] & mask) * row - oldest[n]
    while done < len(keys):
        done, top = _list(events, events[SPOTS], done, len(keys), lists.places)
        listed = lists.places[top:]
        for n in range(0, len(listed) - 3, 4):
            for k in range(4):
                out[listed[unsigned(n + k)]] += 1
        for n in range(len(listed) // 4 * 4, len(listed)):
            out[listed[n]] += 1


@helper
def pair_on_levels(
    keys: Array, bits: int, levels: int, lags: int, lists: Lists, out: Array
) -> None:
    """The same for ``out[level]``: beyond level 0, only the upper half of the lags is used."""
    events, mask, done, (_, d, row) = lists.events, (1 << bits) - 1, 0, out.shape
    spots, oldest, offsets = events[SPOTS][LANES:], events[OLDEST], events[OFFSETS]
    for n in range(len(keys)):
        oldest[n], offsets[n] = spots[n] - (keys[n] & mask) - lags * d, n << _INDEX_BITS
    lag_bits, flat, later, earlier = bit_length(lags), out.flat, lists.ends[0], lists.ends[1]
    while done < len(keys):
        done, top = _list(events, events[INDICES], done, len(keys), lists.places)
        for first in range(top, len(lists.places), len(later)):
            listed = lists.places[first : first + len(later)]
            for n in range(len(listed)):
                later[n] = keys[unsigned(listed[n] >> _INDEX_BITS)]
                earlier[n] = keys[unsigned(listed[n] & 0xFFFF)]
            # Keys become places, with no branch. Where levels meet, a pair can be in both.
            for n in range(len(listed)):
                now, then = later[n] >> bits, earlier[n] >> bits
                level = bit_length((now - then) >> lag_bits)
                now, then = now >> level, then >> level
                start = (level * d + (later[n] & mask)) * row + (earlier[n] & mask)
                in_next = (level + 1 < levels) & ((now >> 1) - (then >> 1) > lags // 2)
                later[n] = (start + max(lags - now + then, 0) * d) * 2 + (now - then <= lags)
                earlier[n] = (start + d * row + lags // 2 * d) * in_next
            twice = 0
            for n in range(len(listed)):
                flat[unsigned(later[n] >> 1)] += later[n] & 1
                earlier[unsigned(twice)] = place = earlier[n]
                twice += place > 0
            for n in range(twice):
                flat[unsigned(earlier[n])] += 1
