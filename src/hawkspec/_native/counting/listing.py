"""The pairs within one stretch of sparse events.

A spot is ``bin * d + component``, so a pair's place in the counts is a difference of spots. Each
event looks at its last LANES events at once, and lists those within reach, with no branch to
mispredict. The list fills downwards, over the lanes that were out of reach.
"""

from typing import NamedTuple

from hawkspec._native.compiling.jit import Array, helper, inlined, unsigned
from hawkspec._native.counting.lanes import LANES, ROW_BYTES, bit_length, list_within, sum_byte_rows

STRETCH = 4096
LISTED = STRETCH + 2048  # One event can have a stretch of pairs.
TABLE_BYTES = 2**17
FAR_BACK = -(2**31)
SPOTS, OLDEST, OFFSETS, INDICES = range(4)
_INDEX_BITS = 16
_ROWS_AT_ONCE = 768


class Lists(NamedTuple):
    """Working space of one thread."""

    events: (
        Array  # (4, LANES + STRETCH) of int32. SPOTS starts with FAR_BACK; INDICES is n - LANES.
    )
    places: Array  # (LISTED,) of uint32
    table: Array  # (TABLE_BYTES + 3 * ROW_BYTES,) of zeroed bytes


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
    events, mask, done, d = lists.events, (1 << bits) - 1, 0, out.shape[1]
    spots, oldest, offsets = events[SPOTS][LANES:], events[OLDEST], events[OFFSETS]
    for n in range(len(keys)):
        oldest[n], offsets[n] = spots[n] - (keys[n] & mask) - lags * d, n << _INDEX_BITS
    lag_bits = bit_length(lags)
    while done < len(keys):
        done, top = _list(events, events[INDICES], done, len(keys), lists.places)
        for pair in lists.places[top:]:
            later, earlier = keys[unsigned(pair >> _INDEX_BITS)], keys[unsigned(pair & 0xFFFF)]
            i, j, now, then = unsigned(later & mask), earlier & mask, later >> bits, earlier >> bits
            level = bit_length((now - then) >> lag_bits)
            now, then = now >> level, then >> level
            if now - then >= lags:  # Where levels meet, a pair can be in both, or in neither.
                if level + 1 < levels and (now >> 1) - (then >> 1) > lags // 2:
                    out[level + 1, i, lags // 2 * d + j] += 1
                if now - then > lags:
                    continue
            out[unsigned(level), i, unsigned((lags - now + then) * d + j)] += 1


@helper
def pair_by_rows(size: int, lags: int, lists: Lists, out: Array) -> bool:
    """For one component and a short row of lags, with lag 0 both ways. False if bytes overflow."""
    spots, table = lists.events[SPOTS][LANES : LANES + size], lists.table
    if spots[size - 1] >= TABLE_BYTES:
        return False
    own, sums, totals = table[lags:], table[len(table) - ROW_BYTES :], lists.places
    fits = True
    for n in range(size - 254):
        fits &= spots[n] != spots[unsigned(n + 254)]
    for n in range(size):
        own[unsigned(spots[n])] += 1
    for k in range(lags):
        totals[k] = 0
    for first in range(0, size, _ROWS_AT_ONCE):
        sum_byte_rows(table, spots[first : first + _ROWS_AT_ONCE], sums)
        for k in range(lags):
            totals[k] += sums[k]
            fits &= sums[k] < 255
    same = 0
    for n in range(size - 1):
        same += spots[n] == spots[unsigned(n + 1)]
    gap, tied = 2, same
    while tied and fits:
        later, tied = spots[gap:], 0
        for n in range(len(later)):
            tied += spots[n] == later[n]
        gap, same = gap + 1, same + tied
    for n in range(spots[size - 1] + 1):
        own[n] = 0
    for k in range(lags * fits):
        out[k] += totals[k]
    out[lags] += (size + 2 * same) * fits
    return fits
