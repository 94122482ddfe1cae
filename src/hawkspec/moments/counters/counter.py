"""One thread's pass over a stretch of stamps: bin, merge, correlate."""

import threading
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hawkspec._native.counting import byte_table as table
from hawkspec._native.counting import listing, pairs, pyramid, sparse
from hawkspec._native.counting.fft_pairs import count_by_fft
from hawkspec._native.counting.lanes import LANES
from hawkspec._native.counting.multitau import Counts, correlate
from hawkspec._native.counting.runs import append_runs, merge_sorted
from hawkspec._native.counting.stamp_passes import label_bins
from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Ints
from hawkspec.events.clocks import Binner

CHUNK = 2**17
METHOD = pairs.AUTO  # Tests put each of the others here.
SPARSE_PAIRS = 4.0
TABLE = True
# Products of bins an event at a pyramid's base, at most; and events a bin at its top.
PYRAMID_PRODUCTS, _PYRAMID_EVENTS, _PYRAMID_BINS = 20.0, 8, 2**16
_EVENTS_PER_CALL = 2**22  # Between two chances to see Ctrl-C.
_NO_CLASSES = np.empty(0, np.uint8)
_COUNTS_BYTES = 2**20
_LONGEST_KEPT = 2**15
_MOST_DEFERRED = 1024
_NOTHING = np.empty(0, np.int64)
_local = threading.local()


class Classed:
    """Stamps that stand for several components, as their classes say. Cut like an array."""

    def __init__(self, stamps: Array, classes: Array) -> None:
        self.stamps, self.classes, self.searchsorted = stamps, classes, stamps.searchsorted
        self.dtype, self.tolist, self.item = stamps.dtype, stamps.tolist, stamps.item

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, at: int | slice) -> Any:
        return (
            Classed(self.stamps[at], self.classes[at]) if isinstance(at, slice) else self.stamps[at]
        )


Stretch: TypeAlias = Any  # An array of sorted stamps, or `Classed`.


class History(NamedTuple):
    """The runs that later events can still pair with."""

    runs: Ints  # [level, key or weight, n]
    sizes: Ints

    def copy(self) -> "History":
        runs, used = np.empty_like(self.runs), self.sizes.max()
        runs[..., :used] = self.runs[..., :used]
        return History(runs, self.sizes.copy())


class Target(NamedTuple):
    """Where a pass adds what it counts."""

    counts: Counts
    first_block: int
    block_shift: int
    profile: Ints  # [cell, component]; empty for none.
    cell_shift: int


class _Workspace:
    """Buffers that a thread keeps between calls: fresh pages would cost more than the counting."""

    def __init__(self, chunk: int, longest: int, d: int, row: int, levels: int) -> None:
        capacity = chunk + chunk // 4 + 7 * longest
        self.keys = np.empty((min(d, 2), chunk), np.int64)
        self.work = np.zeros((min(levels, 2), 2, capacity), np.int64)
        self.deferred = np.empty((capacity // pairs.STRETCH + _MOST_DEFERRED, 4), np.int64)
        counts = np.zeros(_COUNTS_BYTES + 64 * row, np.uint8)
        slots = np.empty((3, pairs.STRETCH + 7 * (longest + d)), np.int64)
        events = np.full((4, LANES + listing.STRETCH), listing.FAR_BACK, np.int32)
        events[listing.INDICES] = np.arange(-LANES, listing.STRETCH)
        levelled = np.zeros((d, 3 * pyramid.MARGIN + _PYRAMID_BINS // d * (levels > 1)), np.int16)
        listed = np.empty(listing.LISTED, np.uint32), np.empty((2, listing.BATCH), np.int64)
        lists = listing.Lists(events, *listed, levelled)
        self.table = table.Table(longest // d - 1, d)
        self.sparse = lists, np.empty((d + 1, d), np.int64)
        self.scratch = pairs.Scratch(
            counts, counts.view(np.uint16), counts.view(np.uint32), slots, np.empty(d, np.int64)
        )


def _workspace(*shape: int) -> _Workspace:
    """Two are kept, since an untuned estimate or one with drift takes turns on two grids."""
    kept: dict[tuple[int, ...], _Workspace] = vars(_local).setdefault("workspaces", {})
    space = kept.pop(shape, None) or _Workspace(*shape)
    if shape[1] <= _LONGEST_KEPT:
        kept[shape] = space
    if len(kept) > 2:
        del kept[next(iter(kept))]
    return space


def component_bits(d: int) -> int:
    return (d - 1).bit_length()


def in_time_order(arrays: Sequence[Stretch], size: int) -> Iterator[list[Stretch]]:
    """Cut all components at the same times, into chunks of at most `size` events."""
    rest, quota = list(arrays), size // len(arrays)
    while sum(map(len, rest)) > size:
        cut = min(array[quota - 1] for array in rest if len(array) > quota)
        ends = [array[:quota].searchsorted(cut, "right") for array in rest] if rest[1:] else [quota]
        yield [array[:end] for array, end in zip(rest, ends, strict=True)]
        rest = [array[end:] for array, end in zip(rest, ends, strict=True)]
    if any(map(len, rest)):
        yield rest


def _keys(
    parts: Sequence[Stretch],
    binner: Binner,
    least: int,
    most: int,
    space: _Workspace,
    target: Target,
) -> list[int]:
    """Write the parts' keys one after another in the workspace, and return their bounds."""
    d, filled, bounds = target.counts.events.shape[1], 0, [0]
    for n, part in enumerate(parts):
        bins = space.keys[0, filled : filled + len(part)]
        bounds.append(filled := filled + len(part))
        if len(part):
            stamps, classes = (
                (part.stamps, part.classes) if isinstance(part, Classed) else (part, _NO_CLASSES)
            )
            binner.fill(stamps, bins)
            label = component_bits(d), n * (d // len(parts)), classes
            if not label_bins(bins, least, most, *label, target.cell_shift, target.profile):
                raise InputError("the times were changed after Events borrowed them")
    return bounds


def _by_table(bounds: list[int], space: _Workspace, history: History, target: Target) -> list[int]:
    """Count for as long as the table serves, and return the bounds of the keys that are left."""
    keys, cursors = space.keys[0], space.table.cursors
    cursors[:2] = bounds[:-1], bounds[1:]
    runs, sizes, blocks = history.runs[0], history.sizes, (target.block_shift, target.first_block)
    sizes[0] = table.count_by_table(space.table, keys, runs, sizes.item(0), *blocks, target.counts)
    left = [0]
    for lo, hi in zip(cursors[table.NEXT].tolist(), bounds[1:], strict=True):
        if lo < hi:
            keys[left[-1] : left[-1] + hi - lo] = keys[lo:hi]
        left.append(left[-1] + hi - lo)
    return left


def _bins_spanned(keys: Ints, bounds: list[int], bits: int) -> tuple[int, int]:
    """The first and the last."""
    ends = [keys.item(n) for lo, hi in pairwise(bounds) if lo < hi for n in (lo, hi - 1)]
    return min(ends) >> bits, max(ends) >> bits


def _sparse_levels(keys: Ints, bins: int, d: int, counts: Counts) -> tuple[int, int]:
    """How many levels to count by listing pairs, and how many without runs at all."""
    _, levels, _, row = counts.pairs.shape
    if METHOD != pairs.AUTO or max(d, listing.STRETCH) * row >= 2**31:
        return 0, 0
    # Pairs an event up to which listing them beats adding rows.
    few = SPARSE_PAIRS + d + row / 40 if levels == 1 else (SPARSE_PAIRS + d) / 4
    lags = counts.near_start.shape[1] - 1
    listed = sparse.sparse_levels(keys, component_bits(d), lags, levels, few)
    base = max(int(bins * d * d / (PYRAMID_PRODUCTS * len(keys))).bit_length(), 1)
    top = min((bins * _PYRAMID_EVENTS // len(keys)).bit_length(), levels)
    # One level beyond a sparse one has a few times its pairs. With none, there is no bound.
    if listed < max(base - 1, 1) or top <= listed or 1 << max(top - base, 0) > _PYRAMID_BINS // d:
        return listed, listed
    return base, max(top, base)


def count_pairs(
    arrays: Sequence[Stretch],
    binner: Binner,
    bin_range: tuple[int, int],
    history: History,
    target: Target,
    cancelled: Sequence[object] = (),
) -> None:
    """Add the pairs that end in `arrays` to `target`, and move `history` on.

    The stamps must fall in `bin_range`. The pass gives up once `cancelled` is not empty.
    """
    counts, (least, most) = target.counts, bin_range
    _, levels, d, row = counts.pairs.shape
    bits, chunk = component_bits(d), max(CHUNK, d)
    space = _workspace(chunk, history.runs.shape[2], d, row, levels)
    may_use_table = (
        TABLE and METHOD == pairs.AUTO and levels == 1 and not isinstance(arrays[0], Classed)
    )
    while may_use_table and d == 1 and not cancelled:
        stamps, blocks = arrays[0][:_EVENTS_PER_CALL], (target.block_shift, target.first_block)
        done = table.count_stamps(
            space.table,
            stamps,
            binner.binning,
            (least, most),
            space.keys[0],
            history.runs[0],
            history.sizes,
            (*blocks, target.cell_shift),
            counts,
            target.profile,
        )
        if done == len(arrays[0]):
            return
        arrays, least = [arrays[0][done:]], binner.bin_of(stamps.item(done - 1)) if done else least
        if done < len(stamps):
            break
    first = size = level = -1
    for parts in in_time_order(arrays, chunk):
        if cancelled:
            return
        bounds = _keys(parts, binner, least, most, space, target)
        earliest, least = _bins_spanned(space.keys[0], bounds, bits)
        bins = least - earliest + 1
        if may_use_table and d > 1 and first < 0 and table.suits_table(bounds[-1], bins, d, row):
            bounds = _by_table(bounds, space, history, target)
            if not bounds[-1]:
                continue
        merged = merge_sorted(space.keys, np.array(bounds)) if parts[1:] else 0
        keys, runs = space.keys[merged, : bounds[-1]], space.work[0]
        listed, fine = _sparse_levels(keys, bins, d, counts)
        if first >= 0 and fine != level:
            _correlate(space, size, level, bits, history, target)
            first = -1
        if fine:
            blocks = target.block_shift, target.first_block
            flat = counts.pairs.reshape(len(counts.pairs), levels, d * row)
            sparse.count_sparse(
                keys, listed, fine, *history, bits, *blocks, counts, flat, *space.sparse
            )
        if (level := fine) == levels:
            continue
        if first < 0:
            first = size = int(history.sizes[level])
            runs[:, :first] = history.runs[level, :, :first]
        size = append_runs(keys, _NOTHING, level, bits, runs, first, size, space.scratch.latest)
        # Waiting for many more new runs than old ones spreads the cost of the old.
        if size - first >= max(chunk // 4, 6 * first):
            _correlate(space, size, level, bits, history, target)
            first = -1
    if first >= 0:
        _correlate(space, size, level, bits, history, target)


def count_weighted(
    arrays: Sequence[Array],
    weights: Sequence[Ints],
    binner: Binner,
    history: History,
    target: Target,
) -> None:
    """`count_pairs` for stamps that each stand for several events."""
    d, bits = len(arrays), component_bits(len(arrays))
    longest, chunk = history.runs.shape[2], max(CHUNK, d)
    space = _workspace(chunk, longest, d, target.counts.pairs.shape[3], len(history.sizes))
    runs, done = space.work[0], np.zeros(d, np.int64)
    for parts in in_time_order(arrays, chunk):
        sizes = np.array([len(part) for part in parts])
        masses = np.concatenate([weights[j][done[j] : done[j] + sizes[j]] for j in range(d)])
        done += sizes
        bins, owners = np.empty(len(masses), np.int64), np.repeat(np.arange(d), sizes)
        binner.fill(read_only(np.concatenate(parts)), bins)
        if len(target.profile):
            np.add.at(target.profile.reshape(-1), (bins >> target.cell_shift) * d + owners, masses)
        order = np.argsort(keys := bins << bits | owners, kind="stable")
        first = int(history.sizes[0])
        runs[:, :first] = history.runs[0, :, :first]
        latest = space.scratch.latest
        size = append_runs(keys[order], masses[order], 0, bits, runs, first, first, latest)
        _correlate(space, size, 0, bits, history, target)


def _correlate(
    space: _Workspace, size: int, level: int, bits: int, history: History, target: Target
) -> None:
    counts = target.counts
    waiting = correlate(
        space.work,
        size,
        level,
        history.runs,
        history.sizes,
        bits,
        target.block_shift,
        target.first_block,
        METHOD,
        space.scratch,
        counts,
        space.deferred,
    )
    lags = counts.near_start.shape[1] - 1
    for back, lo, hi, block in space.deferred[:waiting].tolist():
        count_by_fft(space.work[0], back, lo, hi, bits, lags, counts.pairs[block, 0])
