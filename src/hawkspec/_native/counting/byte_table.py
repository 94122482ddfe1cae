"""Pair counts on a linear grid, from a table of bytes: the fastest way where bins hold few events.

``cells[(bin - first + lags) * d + j]`` counts component j's events, so the row that ends at an
event's bin holds its pairs. The components need no merging. The table moves through the events a
stretch at a time, and is all zeros between calls.
"""

import numpy as np
from numba.core.codegen import get_host_cpu_features

from hawkspec._native.compiling.jit import Array, first_at_least, helper, kernel, unsigned
from hawkspec._native.compiling.structs import Struct, array, number
from hawkspec._native.compiling.vectors import LINE_BYTES, aligned
from hawkspec._native.counting.multitau import Counts
from hawkspec._native.counting.row_sums import add_plain_rows, padded_row, zero_bytes
from hawkspec._native.counting.sparse import count_edges
from hawkspec._native.counting.stamp_passes import Binning, count_cells, in_order, to_bins

# Rows of `cursors`. NEXT and END bound each component's keys, and STOP ends those of this stretch.
# OLD is how many events the stretch's first bin already had.
NEXT, END, STOP, OLD = range(4)
DONE = 2**62
_STRETCH_CELLS, _STRETCH_EVENTS = 3 * 2**13, 2**12  # Together they fit the first-level cache.
# Costs in units of adding one lane of a row with 512-bit vectors. Only speed depends on them.
_LANE = 1 if "+avx512bw" in get_host_cpu_features() else 2
_FLUSH, _RUN_EVENT, _RUN, _RUN_LANE = 12, 256, 512, 1.5
_CELL, _LISTED_EVENT, _LISTED_PAIR, _MERGED_EVENT, _FFT_CELL = 2.2, 170, 55, 120, 2000
FEW_LANES = 2**17  # So few in all take less time than the Python around any other method.
_CHUNK = 2**14
_ALIGNED_LANES, _ALIGNED_EVENTS, _BUCKET = 512, 8 * LINE_BYTES, 64


class Table(Struct):
    lags: int = number(np.int64)
    bits: int = number(np.int64)
    first: int = number(np.int64)  # The stretch's first bin.
    cells: Array = array(np.uint8)
    cursors: Array = array(np.int64, 2)
    spots: Array = array(np.uint32, 2)  # [j, n]: where the row of each event of the stretch starts.
    buckets: Array = array(np.uint32, 2)  # Those starts by place in a cache line; then how many.
    sums: Array = array(np.uint16)

    def __init__(self, lags: int, d: int) -> None:
        super().__init__()
        self.lags, self.bits = lags, (d - 1).bit_length()
        row = padded_row((lags + 1) * d) + 2 * LINE_BYTES
        self.cells = aligned(np.zeros(_STRETCH_CELLS + 2 * row, np.uint8))
        self.buckets = np.zeros((LINE_BYTES, _BUCKET + 1), np.uint32)
        self.sums = np.zeros(row, np.uint16)
        self.cursors = np.zeros((4, d), np.int64)
        self.spots = np.empty((d, max(_STRETCH_EVENTS // d, 256)), np.uint32)


@helper
def suits_table(events: int, bins: int, d: int, row: int) -> bool:
    """Sparser events are better listed, and denser ones merged into runs or left to the FFT."""
    cells = bins * d / events  # For each event.
    listing = _LISTED_EVENT + _MERGED_EVENT * (d > 1) + _LISTED_PAIR * row / cells
    is_cheapest = cells >= 1 and _LANE * row + _CELL * cells < min(listing, _FFT_CELL * cells)
    return is_cheapest or events * row <= FEW_LANES


@helper
def next_bin(table: Table, keys: Array) -> int:
    """Of the earliest event that is still to be counted, or DONE."""
    cursors, first = table.cursors, DONE
    for j in range(cursors.shape[1]):
        if cursors[NEXT, j] < cursors[END, j]:
            first = min(first, keys[cursors[NEXT, j]] >> table.bits)
    return first


@helper
def _repeats(spots: Array, gap: int) -> int:
    found = np.int32(0)  # As narrow as the spots, so that a vector holds as many.
    for n in range(len(spots) - gap):
        found = np.int32(found + (spots[n] == spots[unsigned(n + gap)]))
    return int(found)


@helper
def _place(table: Table, keys: Array, stop: int) -> tuple[int, int, int, int]:
    """Fill STOP, OLD and `spots` for a stretch that ends by the bin `stop`.

    Returns its events, its runs, its last bin, and a bound on the counts that it will leave.
    """
    cursors, first, bits, (d, room) = table.cursors, table.first, table.bits, table.spots.shape
    stop, events, runs, last, peak = min(stop, first + _STRETCH_CELLS // d), 0, 0, first, 0
    for j in range(d):
        if cursors[NEXT, j] + room < cursors[END, j]:
            stop = min(stop, keys[cursors[NEXT, j] + room] >> bits)
    for j in range(d):
        lo, cursors[OLD, j] = cursors[NEXT, j], table.cells[table.lags * d + j]
        cursors[STOP, j] = first_at_least(keys, lo, min(cursors[END, j], lo + room), stop << bits)
        spots = table.spots[j, : cursors[STOP, j] - lo]
        for n in range(len(spots)):
            spots[n] = ((keys[unsigned(lo + n)] >> bits) - first) * d
        most, repeats = 0, 1
        while repeats:
            most += 1 + most // 4
            repeats = _repeats(spots, most)
            runs += (len(spots) - repeats) * (most == 1)
        events, peak = events + len(spots), max(peak, most + cursors[OLD, j])
        if len(spots):
            last = max(last, keys[cursors[STOP, j] - 1] >> bits)
    return events, runs, last, peak


@helper
def _add_aligned_rows(table: Table, spots: Array, batch: int, out: Array) -> None:
    """Loads that straddle cache lines take twice as long. So rows that start at the same place in a
    line are summed from the line's start, and only their sum is shifted.
    """
    cells, buckets, sums, n = table.cells, table.buckets, table.sums, 0
    for place in range(LINE_BYTES):
        while n < len(spots) or buckets[place, _BUCKET]:
            own, size = place, int(buckets[place, _BUCKET])
            while n < len(spots):
                spot = spots[unsigned(n)]
                own, n = spot & (LINE_BYTES - 1), n + 1
                size = buckets[unsigned(own), _BUCKET] + 1
                buckets[unsigned(own), unsigned(size - 1)] = spot - own
                buckets[unsigned(own), _BUCKET] = size
                if size == batch:
                    break
            shifted = sums[LINE_BYTES - own : 2 * LINE_BYTES - own + len(out)]
            add_plain_rows(cells, buckets[own], shifted, 0, size)
            buckets[own, _BUCKET] = 0
    for k in range(len(out)):
        out[k] += sums[unsigned(LINE_BYTES + k)]
    for k in range(len(sums)):
        sums[k] = 0


@helper
def count_stretch(table: Table, keys: Array, stop: int, row: int, out: Array) -> int:
    """Add to `out`, unless that is empty, the pairs of a stretch that ends by the bin `stop`.

    Returns its last bin; or -1, with nothing done, if bytes would overflow or if merging ties into
    runs would be faster for rows of `row` lanes.
    """
    events, runs, last, peak = _place(table, keys, stop)
    cells, cursors, lags, d = table.cells, table.cursors, table.lags, len(table.spots)
    carried = np.uint8(0)
    for n in range(lags * d):
        carried = max(carried, cells[n])
    peak = max(peak, int(carried))
    by_runs = events * _RUN_EVENT + (runs + 16) * (_RUN + _RUN_LANE * row)
    if not events or peak > 255 or events * row * (1 + _FLUSH / 255 * peak) > by_runs:
        return -1
    for j in range(d):
        spots, own = table.spots[j], cells[unsigned(lags * d + j) :]
        for n in range(cursors[STOP, j] - cursors[NEXT, j]):
            own[spots[n]] += 1
    batch = 255 // peak
    for i in range(len(out)):
        size, old = cursors[STOP, i] - cursors[NEXT, i], cursors[OLD, i]
        if out.shape[1] >= _ALIGNED_LANES and _ALIGNED_EVENTS <= size < 2**16 // peak:
            _add_aligned_rows(table, table.spots[i, :size], min(batch, _BUCKET), out[i])
        else:
            for lo in range(0, size, batch):
                add_plain_rows(cells, table.spots[i], out[i], lo, min(lo + batch, size))
        for j in range(d * (old > 0)):  # The old events of a begun bin had not seen the new.
            out[i, lags * d + j] += old * (int(cells[lags * d + j]) - cursors[OLD, j])
    return last


@helper
def slide(table: Table, keys: Array, last: int) -> bool:
    """Move on to the next event's bin. If there is none, move to `last` and return False."""
    cells, cursors, lags, d = table.cells, table.cursors, table.lags, len(table.spots)
    for j in range(d):
        cursors[NEXT, j] = cursors[STOP, j]
    following, filled = next_bin(table, keys), (last - table.first + lags + 1) * d
    table.first = last if following == DONE else following
    kept = max(last + lags + 1 - table.first, 0) * d
    for n in range(kept):
        cells[n] = cells[unsigned(filled - kept + n)]
    zero_bytes(cells, kept, filled)
    return following != DONE


@helper
def count_keys(
    table: Table, keys: Array, runs: Array, size: int, shift: int, first_block: int, counts: Counts
) -> int:
    """Count each component's keys from NEXT towards END, for as long as the table serves.

    The counts, the edges and the `size` runs of history come out as `correlator.correlate` leaves
    them. Returns the new size.
    """
    cells, cursors, lags, bits = table.cells, table.cursors, table.lags, table.bits
    table.first, d, more = next_bin(table, keys), len(table.spots), True
    for n in range(size):
        if runs[1, n] > 255:
            return size
    for n in range(size):
        at = ((runs[0, n] >> bits) - table.first + lags) * d + (runs[0, n] & ((1 << bits) - 1))
        if at >= 0:
            cells[at] = runs[1, n]
    while more:
        block, end = (table.first >> shift) - first_block, (table.first >> shift) + 1 << shift
        out = counts.pairs[block, 0] if block >= 0 else runs[:0]
        last = count_stretch(table, keys, end, counts.pairs.shape[3], out)
        if last < 0:
            break
        for j in range(len(out)):
            own = keys[cursors[NEXT, j] : cursors[STOP, j]]
            count_edges(own, bits, 0, end, counts.near_start[0], counts.near_end[block, 0])
            counts.events[block, j] += len(own)
        more = slide(table, keys, last)
    size = 0
    for back in range(lags + 1):
        for j in range(d):
            runs[0, size] = (table.first - lags + back) << bits | j
            runs[1, size], cells[back * d + j] = cells[back * d + j], 0
            size += runs[1, size] > 0
    return size


count_by_table = kernel(count_keys)


@kernel
def count_stamps(
    table: Table,
    stamps: Array,
    binning: Binning,
    bin_range: tuple[int, int],
    keys: Array,
    runs: Array,
    sizes: Array,
    shifts: tuple[int, int, int],
    counts: Counts,
    profile: Array,
) -> int:
    """`count_keys` for one component, binned in chunks that stay in the cache.

    `shifts` are that of the blocks, the first block, and that of the profile's cells. Returns how
    many stamps it counted: it stops where the table does not serve, or the order is wrong.
    """
    (least, most), cursors, done = bin_range, table.cursors, 0
    while done < len(stamps):
        bins = keys[: min(len(stamps) - done, len(keys), _CHUNK)]
        to_bins(stamps[done : done + len(bins)], binning, bins)
        suits = suits_table(len(bins), bins[len(bins) - 1] - bins[0] + 1, 1, counts.pairs.shape[3])
        if not (suits and in_order(bins, least, most)):
            break
        cursors[NEXT, 0], cursors[END, 0], least = 0, len(bins), bins[len(bins) - 1]
        sizes[0] = count_keys(table, bins, runs, sizes[0], shifts[0], shifts[1], counts)
        count_cells(bins[: cursors[NEXT, 0]], shifts[2], 0, profile)
        done += cursors[NEXT, 0]
        if cursors[NEXT, 0] < len(bins):
            break
    return done
