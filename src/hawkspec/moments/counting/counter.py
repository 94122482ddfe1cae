"""One thread's pass over a stretch of stamps: bin, merge, correlate."""

import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hawkspec._native.counting import listing, pairs, sparse
from hawkspec._native.counting.correlator import Counts, correlate
from hawkspec._native.counting.fft_pairs import count_by_fft
from hawkspec._native.counting.lanes import LANES, ROW_BYTES
from hawkspec._native.counting.runs import append_runs, merge_sorted
from hawkspec._native.counting.stamps import label_bins
from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Ints
from hawkspec.events.clock import Binner

CHUNK = 2**17
METHOD = pairs.AUTO  # Tests put each of the others here.
SPARSE_PAIRS = 4.0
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
        self.dtype, self.tolist = stamps.dtype, stamps.tolist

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
        self.shape = chunk, longest, d, row, levels
        capacity = chunk + chunk // 4 + 7 * longest
        self.keys = np.empty((min(d, 2), chunk), np.int64)
        self.work = np.zeros((min(levels, 2), 2, capacity), np.int64)
        self.deferred = np.empty((capacity // pairs.STRETCH + _MOST_DEFERRED, 4), np.int64)
        counts = np.zeros(_COUNTS_BYTES + 64 * row, np.uint8)
        slots = np.empty((3, pairs.STRETCH + 7 * (longest + d)), np.int64)
        events = np.full((4, LANES + listing.STRETCH), listing.FAR_BACK, np.int32)
        events[listing.INDICES] = np.arange(-LANES, listing.STRETCH)
        table = np.zeros(listing.TABLE_BYTES + 3 * ROW_BYTES, np.uint8)
        lists = listing.Lists(events, np.empty(listing.LISTED, np.uint32), table)
        self.sparse = lists, np.empty((d + 1, d), np.int64)
        self.scratch = pairs.Scratch(
            counts, counts.view(np.uint16), counts.view(np.uint32), slots, np.empty(d, np.int64)
        )


def _workspace(*shape: int) -> _Workspace:
    kept: _Workspace | None = getattr(_local, "workspace", None)
    if kept is not None and kept.shape == shape:
        return kept
    fresh = _Workspace(*shape)
    _local.workspace = fresh if shape[1] <= _LONGEST_KEPT else None
    return fresh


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
) -> Ints:
    """Of all components, in the order of their bins."""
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
    return space.keys[merge_sorted(space.keys, np.array(bounds)) if parts[1:] else 0, :filled]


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
    bits, lags, chunk = component_bits(d), counts.near_start.shape[1] - 1, max(CHUNK, d)
    space = _workspace(chunk, history.runs.shape[2], d, row, levels)
    runs, flat = space.work[0], counts.pairs.reshape(len(counts.pairs), levels, d * row)
    # Pairs an event up to which listing them beats adding rows.
    few = SPARSE_PAIRS + d + row / 40 if levels == 1 else (SPARSE_PAIRS + d) / 4
    few = few if METHOD == pairs.AUTO and max(d, listing.STRETCH) * row < 2**31 else -1.0
    first = size = level = -1
    for parts in in_time_order(arrays, chunk):
        if cancelled:
            return
        keys = _keys(parts, binner, least, most, space, target)
        least, fine = int(keys[-1]) >> bits, sparse.sparse_levels(keys, bits, lags, levels, few)
        if first >= 0 and fine != level:
            _correlate(space, size, level, bits, history, target)
            first = -1
        if fine:
            blocks = target.block_shift, target.first_block
            sparse.count_sparse(keys, fine, *history, bits, *blocks, counts, flat, *space.sparse)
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
