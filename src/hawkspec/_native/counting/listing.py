"""The pairs within one stretch of sparse events.

A spot is ``bin * d + component``, so a pair's place in the counts is a difference of spots. Each
event looks at its last _LANES events at once, and lists those within reach, with no branch to
mispredict. The list fills downwards, over the lanes that were out of reach.

With a plain loop for that, a covariance of 1e6 sparse events takes 1.4 to 1.7 times as long.
"""

import numpy as np
from llvmlite import ir
from numba import types

from hawkspec._native.compiling.jit import Array, helper, inlined, unsigned
from hawkspec._native.compiling.structs import array
from hawkspec._native.compiling.vectors import splat, vector_at
from hawkspec._native.counting.lanes import I32, I64, emitted_by
from hawkspec._native.counting.pyramid import MARGIN
from hawkspec._native.counting.runs import lay_out
from hawkspec._native.counting.targets import Layout

STRETCH = 4096  # Events. With more, their lists would outgrow the first-level cache.
_LANES = 16  # The 32-bit spots in an AVX-512 vector.
_BATCH = 512  # Pairs whose keys are gathered at once: 8 kB, which stay in that cache.
_INDEX_BITS = 16  # Two indices into a stretch share the 32 bits of a list's entry.
_SPOTS, _OLDEST, _OFFSETS, _INDICES = range(4)


class Lists(Layout):
    """Working space of one thread."""

    events: Array = array(np.int32, 2)  # _SPOTS and _INDICES start _LANES before the first event.
    places: Array = array(np.uint32)
    ends: Array = array(np.int64, 2)
    pyramid: Array = array(np.int16, 2)  # [j, bin]
    square: Array = array(np.int64, 2)  # (d + 1, d)

    def __init__(self, lags: int, d: int, pyramid_bins: int) -> None:
        super().__init__(lags, d)
        self.events = np.full((4, _LANES + STRETCH), -(2**31), np.int32)  # Out of all reach.
        self.events[_INDICES] = np.arange(-_LANES, STRETCH)
        self.places = np.empty(STRETCH * 3 // 2, np.uint32)  # One event can have STRETCH pairs.
        self.ends, self.square = np.empty((2, _BATCH), np.int64), np.empty((d + 1, d), np.int64)
        self.pyramid = np.zeros((d, 3 * MARGIN + pyramid_bins), np.int16)


def _emit(builder: ir.IRBuilder, *arguments: ir.Value) -> ir.Value:
    spots, values, at, oldest, offset, places, to = arguments
    vector = ir.VectorType(I32, _LANES)
    spots, values = (
        builder.load(vector_at(builder, data, at, vector), align=4) for data in (spots, values)
    )
    oldest, offset = (splat(builder, builder.trunc(n, I32), _LANES) for n in (oldest, offset))
    builder.store(builder.add(values, offset), vector_at(builder, places, to, vector), align=4)
    within = builder.bitcast(builder.icmp_signed(">=", spots, oldest), ir.IntType(_LANES))
    return builder.ctpop(builder.zext(within, I64))


@emitted_by(_emit, types.int64)
def _list_within(
    spots: Array, values: Array, at: int, oldest: int, offset: int, places: Array, to: int
) -> int:
    """Copy _LANES values, plus `offset`. Returns how many have a spot from `oldest` on."""
    places[to : to + _LANES] = values[at : at + _LANES].astype(np.int64) + offset
    return int((spots[at : at + _LANES] >= oldest).sum())


@inlined
def _list(lists: Lists, values: Array, first: int, stop: int) -> tuple[int, Array]:
    """From the event `first` on, while there is room. Returns the next event, and the list.

    A pair is listed as the earlier event's entry in `values`, plus the later event's offset.
    """
    events, places, top = lists.events, lists.places, len(lists.places)
    spots, oldest, offsets = events[_SPOTS], events[_OLDEST], events[_OFFSETS]
    while first < stop and top > _LANES + STRETCH:
        at, near, n = first, _LANES, unsigned(first)
        while near == _LANES:
            near = _list_within(spots, values, at, oldest[n], offsets[n], places, top - _LANES)
            top, at = top - near, at - _LANES
        first += 1
    return first, places[top:]


@inlined
def _bit_length(value: int) -> int:
    """Read off a float's exponent, which vectorises."""
    return (int(np.float64(2 * value + 1).view(np.int64)) >> 52) - 1023


@helper
def _add_on_levels(lists: Lists, keys: Array, listed: Array, levels: int, out: Array) -> None:
    """Add pairs of indices. Beyond level 0, only the upper half of the lags is used."""
    lags, bits, mask, (_, d, row) = lists.lags, lists.bits, (1 << lists.bits) - 1, out.shape
    lag_bits, flat, later, earlier = _bit_length(lags), out.flat, lists.ends[0], lists.ends[1]
    for n in range(len(listed)):
        later[n] = keys[unsigned(listed[n] >> _INDEX_BITS)]
        earlier[n] = keys[unsigned(listed[n] & ((1 << _INDEX_BITS) - 1))]
    # Keys become places, with no branch. Where levels meet, a pair can be in both.
    for n in range(len(listed)):
        now, then = later[n] >> bits, earlier[n] >> bits
        level = _bit_length((now - then) >> lag_bits)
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


@helper
def pair_by_listing(lists: Lists, keys: Array, levels: int, out: Array) -> None:
    """Add to ``out[level]``, for so many levels, each event's pairs with those before it."""
    events, mask, span, done = lists.events, (1 << lists.bits) - 1, lists.lags * lists.d, 0
    spots, oldest, offsets, flat = (
        events[_SPOTS][_LANES:],
        events[_OLDEST],
        events[_OFFSETS],
        out.flat,
    )
    lay_out(lists, keys, levels - 1, 2**30 // lists.d, spots)  # Spots must fit 32 bits.
    for n in range(len(keys)):
        oldest[n] = spots[n] - (keys[n] & mask) - span
        offsets[n] = n << _INDEX_BITS if levels > 1 else (keys[n] & mask) * out.shape[2] - oldest[n]
    while done < len(keys):
        done, listed = _list(lists, events[_INDICES if levels > 1 else _SPOTS], done, len(keys))
        if levels > 1:
            for first in range(0, len(listed), _BATCH):
                _add_on_levels(lists, keys, listed[first : first + _BATCH], levels, out)
            continue
        for n in range(0, len(listed) - 3, 4):  # LLVM would not unroll this.
            for k in range(4):
                flat[listed[unsigned(n + k)]] += 1
        for n in range(len(listed) // 4 * 4, len(listed)):
            flat[listed[n]] += 1
