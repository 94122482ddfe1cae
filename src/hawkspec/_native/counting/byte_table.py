"""Pair counts on a linear grid, from a table of bytes: the fastest way where bins hold few events.

``cells[(bin - first + lags) * d + j]`` counts component j's events, so the row that ends at an
event's bin holds its pairs. The components need no merging. The table moves through the events a
stretch at a time, and is all zeros between calls.

Without it, `estimate` on 1e6 events takes 1.6 times as long at 40 lags, and twice as long with 2 to
10 components. `Plan.fit` takes 2.8 times as long at 40 lags, and 17 times at 1,000.
"""

import numpy as np

from hawkspec._native.compiling.jit import Array, first_at_least, helper, kernel, unsigned
from hawkspec._native.compiling.structs import array, number
from hawkspec._native.compiling.vectors import LINE_BYTES, aligned
from hawkspec._native.counting.buffers import add_into, copy_into, fill
from hawkspec._native.counting.lanes import HAS_AVX512
from hawkspec._native.counting.row_sums import add_rows, padded_row
from hawkspec._native.counting.stamp_passes import Binning, count_cells, in_order, to_bins
from hawkspec._native.counting.targets import Layout, Target, count_ends

# Rows of `cursors`. NEXT and END bound each component's keys, and STOP ends those of this stretch.
# OLD is how many events the stretch's first bin already had.
NEXT, END, STOP, OLD = range(4)
DONE = 2**62  # A bin beyond all others.
_STRETCH_EVENTS = 2**12  # Their spots take 16 kB,
_STRETCH_CELLS = 3 * 2**13  # and with so many cells they about fill a first-level cache.
CHUNK = 2 * _STRETCH_EVENTS  # Events binned at once, so that their keys stay in the cache.
# Rough costs, in units of adding one lane of a row with AVX-512. Only speed depends on them.
_LANE = 1 if HAS_AVX512 else 2
_CELL = 2.2  # Passing one cell of the table.
_FLUSH = 12  # Widening one lane of a sum before it can overflow.
_RUN_EVENT = 256  # Merging an event into a run.
_RUN = 512  # Laying a run out.
_RUN_LANE = 1.5  # Adding one lane of a run's row, with its weight.
_LISTED_EVENT = 170  # Looking for an event's neighbours, where pairs are listed.
_LISTED_PAIR = 55  # Adding one of those pairs.
_MERGED_EVENT = 120  # Putting an event in order among other components'.
_FFT_CELL = 2000  # Transforming one cell.
FEW_LANES = 2**17  # So few in all take less time than the Python around any other method.
# From so many lanes a row, and events a stretch, rows are summed from the starts of cache lines.
_WORTH_ALIGNING = 8 * LINE_BYTES
_BUCKET = _STRETCH_EVENTS // LINE_BYTES  # The rows of a stretch at one place in a line, on average.


class Table(Layout):
    first: int = number(np.int64)  # The stretch's first bin.
    cells: Array = array(np.uint8)
    cursors: Array = array(np.int64, 2)
    spots: Array = array(np.uint32, 2)  # [j, n]: where the row of each event of the stretch starts.
    buckets: Array = array(np.uint32, 2)  # Those starts by place in a cache line; then how many.
    sums: Array = array(np.uint16)

    def __init__(self, lags: int, d: int) -> None:
        super().__init__(lags, d)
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
    listing = _LISTED_EVENT + _LISTED_PAIR * row / cells + (_MERGED_EVENT if d > 1 else 0)
    is_cheapest = cells >= 1 and _LANE * row + _CELL * cells < min(listing, _FFT_CELL * cells)
    return is_cheapest or events * row <= FEW_LANES


@helper
def _next_bin(table: Table, keys: Array) -> int:
    """Of the earliest event that is still to be counted, or DONE."""
    cursors, first = table.cursors, DONE
    for j in range(cursors.shape[1]):
        if cursors[NEXT, j] < cursors[END, j]:
            first = min(first, keys[cursors[NEXT, j]] >> table.bits)
    return first


@helper
def _repeats(spots: Array, gap: int) -> int:
    repeats = np.int32(0)  # As narrow as the spots, so that a vector holds as many.
    for n in range(len(spots) - gap):
        repeats = np.int32(repeats + (spots[n] == spots[unsigned(n + gap)]))
    return int(repeats)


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
        # No bin has more than `gap` events if none shares its spot with the one so many later.
        gap, repeats = 0, 1
        while repeats:
            gap += 1 + gap // 4
            repeats = _repeats(spots, gap)
            if gap == 1:
                runs += len(spots) - repeats
        events, peak = events + len(spots), max(peak, gap + cursors[OLD, j])
        if len(spots):
            last = max(last, keys[cursors[STOP, j] - 1] >> bits)
    return events, runs, last, peak


@helper
def _add_aligned_rows(table: Table, spots: Array, batch: int, out: Array) -> None:
    """Loads that straddle cache lines take twice as long. So rows that start at the same place in a
    line are summed from the line's start, and only their sum is shifted. Without this, a
    covariance takes 1.2 times as long at 1,000 lags, and 1.6 times at 4,000.
    """
    cells, buckets, sums, n = table.cells, table.buckets, table.sums, 0
    for leftover in range(LINE_BYTES):
        # Sum each bucket as it fills. When the spots run out, sum what is left in each.
        while n < len(spots) or buckets[leftover, _BUCKET]:
            place, size = leftover, int(buckets[leftover, _BUCKET])
            while n < len(spots):
                spot = spots[unsigned(n)]
                place, n = spot & (LINE_BYTES - 1), n + 1
                size = buckets[unsigned(place), _BUCKET] + 1
                buckets[unsigned(place), unsigned(size - 1)] = spot - place
                buckets[unsigned(place), _BUCKET] = size
                if size == batch:
                    break
            shifted = sums[LINE_BYTES - place :]
            add_rows(cells, buckets[place], None, 0, size, shifted, len(out) + LINE_BYTES)
            buckets[place, _BUCKET] = 0
    add_into(out, sums[LINE_BYTES : LINE_BYTES + len(out)], 1)
    fill(sums, 0)


@helper
def count_stretch(table: Table, keys: Array, stop: int, row: int, out: Array) -> int:
    """Add to `out`, unless that is empty, the pairs of a stretch that ends by the bin `stop`.

    Returns its last bin; or -1, with nothing done, if bytes would overflow or if merging ties into
    runs would be faster for rows of `row` lanes.
    """
    events, runs, last, peak = _place(table, keys, stop)
    cells, cursors, lags, d = table.cells, table.cursors, table.lags, table.d
    carried = np.uint8(0)
    for n in range(lags * d):
        carried = max(carried, cells[n])
    peak = max(peak, int(carried))
    by_runs = events * _RUN_EVENT + (runs + 16) * (_RUN + _RUN_LANE * row)
    if not events or peak > 255 or events * row * (1 + _FLUSH / 255 * peak) > by_runs:
        return -1
    for j in range(d):
        spots, own_bin = table.spots[j], cells[unsigned(lags * d + j) :]
        for n in range(cursors[STOP, j] - cursors[NEXT, j]):
            own_bin[spots[n]] += 1
    batch = 255 // peak
    for i in range(len(out)):
        size, old = cursors[STOP, i] - cursors[NEXT, i], cursors[OLD, i]
        if min(out.shape[1], size) >= _WORTH_ALIGNING and size < 2**16 // peak:
            _add_aligned_rows(table, table.spots[i, :size], min(batch, _BUCKET), out[i])
        else:
            for lo in range(0, size, batch):
                add_rows(
                    cells, table.spots[i], None, lo, min(lo + batch, size), out[i], out.shape[1]
                )
        if old:  # The old events of a begun bin had not seen the new.
            for j in range(d):
                out[i, lags * d + j] += old * (int(cells[lags * d + j]) - cursors[OLD, j])
    return last


@helper
def slide(table: Table, keys: Array, last: int) -> bool:
    """Move on to the next event's bin. If there is none, move to `last` and return False."""
    cells, cursors, lags, d = table.cells, table.cursors, table.lags, table.d
    copy_into(cursors[NEXT], cursors[STOP])
    following, filled = _next_bin(table, keys), (last - table.first + lags + 1) * d
    table.first = last if following == DONE else following
    kept = max(last + lags + 1 - table.first, 0) * d
    copy_into(cells, cells[filled - kept : filled])
    fill(cells[kept:filled], 0)
    return following != DONE


@helper
def count_keys(table: Table, target: Target, keys: Array) -> None:
    """Count each component's keys from NEXT towards END, for as long as the table serves.

    The target comes out as `multitau.correlate` leaves it.
    """
    cells, cursors, lags, bits, d = table.cells, table.cursors, table.lags, table.bits, table.d
    table.first, runs, shift, more = (
        _next_bin(table, keys),
        target.runs[0],
        target.block_shift,
        True,
    )
    for weight in runs[1, : target.sizes[0]]:
        if weight > 255:
            return
    for n in range(target.sizes[0]):
        at = ((runs[0, n] >> bits) - table.first + lags) * d + (runs[0, n] & ((1 << bits) - 1))
        if at >= 0:
            cells[at] = runs[1, n]
    while more:
        block, end = (
            (table.first >> shift) - target.first_block,
            (table.first >> shift) + 1 << shift,
        )
        out = target.pairs[block, 0] if block >= 0 else runs[:0]
        last = count_stretch(table, keys, end, target.pairs.shape[3], out)
        if last < 0:
            break
        for j in range(len(out)):
            counted, tail = keys[cursors[NEXT, j] : cursors[STOP, j]], target.near_end[block, 0]
            count_ends(counted, keys[:0], bits, 0, 0, end, target.near_start[0], tail)
            target.events[block, j] += len(counted)
        more = slide(table, keys, last)
    size = 0
    for back in range(lags + 1):
        for j in range(d):
            runs[0, size] = (table.first - lags + back) << bits | j
            runs[1, size], cells[back * d + j] = cells[back * d + j], 0
            size += runs[1, size] > 0
    target.sizes[0] = size


count_by_table = kernel(count_keys)


@kernel
def count_stamps(
    table: Table,
    target: Target,
    stamps: Array,
    binning: Binning,
    least: int,
    most: int,
    keys: Array,
) -> int:
    """`count_keys` for one component in the bins from `least` to `most`, with no Python between.

    Returns how many stamps it counted: it stops where the table does not serve, or the order is
    wrong. Without it, `estimate` on 1e6 events at 40 lags takes 1.07 times as long.
    """
    cursors, done = table.cursors, 0
    while done < len(stamps):
        bins = keys[: min(len(stamps) - done, 2 * CHUNK)]
        to_bins(stamps[done : done + len(bins)], binning, bins)
        suits = suits_table(len(bins), bins[-1] - bins[0] + 1, 1, target.pairs.shape[3])
        if not (suits and in_order(bins, least, most)):
            break
        cursors[NEXT, 0], cursors[END, 0], least = 0, len(bins), bins[-1]
        count_keys(table, target, bins)
        count_cells(bins[: cursors[NEXT, 0]], target.cell_shift, 0, target.profile)
        done += cursors[NEXT, 0]
        if cursors[NEXT, 0] < len(bins):
            break
    return done
