"""What every method of counting adds to, and how it numbers events.

A key is ``bin << bits | component``. A run is a key with a weight: the number of events of that
component in that bin. Keys and runs are ordered by bin, and empty weights stand for ones.

Level l of a grid has bins of 2**l steps and counts pairs at lags 0..lags of them. A linear grid is
the case of one level. Time is cut into blocks, and a pair belongs to the block of its later event.
"""

from typing import NamedTuple

import numpy as np

from hawkspec._native.compiling.jit import Array, helper, unsigned
from hawkspec._native.compiling.structs import Struct, number

# Bins. Each level of a log grid beyond the finest adds the lags from here to twice this, less one,
# so a bin is at most an eighth of its lag. Saved files depend on it.
LOG_FIRST_LAG = 8
LOG_LAST_LAG = 2 * LOG_FIRST_LAG - 1


def component_bits(d: int) -> int:
    return (d - 1).bit_length()


class Layout(Struct):
    """The base of each method's buffers."""

    lags: int = number(np.int64)  # The last one of a level.
    d: int = number(np.int64)
    bits: int = number(np.int64)

    def __init__(self, lags: int, d: int) -> None:
        super().__init__()
        self.lags, self.d, self.bits = lags, d, component_bits(d)


class Counts(NamedTuple):
    """Pairs by block, and the events that centring them takes."""

    pairs: Array  # [block, level, i, (lags - k) * d + j]
    events: Array  # [block, j]
    near_end: Array  # [block, level, k, j]: events k bins before the next block's first.
    near_start: Array  # [level, k, j]: events in bin k of the realization.


class History(NamedTuple):
    """The runs that later events can still pair with."""

    runs: Array  # [level, key or weight, n]
    sizes: Array


class Target(NamedTuple):
    """All that a pass over some events changes: the fields of `Counts` and `History`, and more."""

    pairs: Array
    events: Array
    near_end: Array
    near_start: Array
    runs: Array
    sizes: Array
    profile: Array  # [cell, j]; empty for none.
    cell_shift: int  # A cell has 2**this steps,
    block_shift: int  # and a block 2**this.
    first_block: int  # Earlier events only enter the history.


@helper
def count_events(keys: Array, weights: Array, bits: int, events: Array) -> None:
    """Add each component's events."""
    if bits:
        for n in range(len(keys)):
            events[unsigned(keys[n] & ((1 << bits) - 1))] += weights[n] if len(weights) else 1
        return
    total = len(keys) - len(weights)
    for n in range(len(weights)):
        total += weights[n]
    events[0] += total


@helper
def count_ends(
    keys: Array,
    weights: Array,
    bits: int,
    level: int,
    start: int,
    end: int,
    head: Array,
    tail: Array,
) -> None:
    """Add to ``head[k, j]`` the events in the bin ``start + k``, and to `tail` in ``end - k``.

    The bins are those of `level`, and all keys lie from `start` up to `end`.
    """
    shift, mask = bits + level, (1 << bits) - 1
    for n in range(len(keys)):
        k = (keys[n] >> shift) - start
        if k >= len(head):
            break
        head[k, keys[n] & mask] += weights[n] if len(weights) else 1
    for n in range(len(keys) - 1, -1, -1):
        k = end - (keys[n] >> shift)
        if k >= len(tail):
            break
        tail[k, keys[n] & mask] += weights[n] if len(weights) else 1
