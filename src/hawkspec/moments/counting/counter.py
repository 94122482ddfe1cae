"""One thread's pass over a stretch of stamps: bin, merge, correlate."""

import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hawkspec._native.counting import pairs
from hawkspec._native.counting.correlator import Counts, correlate
from hawkspec._native.counting.fft_pairs import count_by_fft
from hawkspec._native.counting.runs import append_runs, merge_sorted
from hawkspec._native.counting.stamps import label_bins
from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Ints
from hawkspec.events.clock import Binner

CHUNK = 2**17
METHOD = pairs.AUTO  # Tests put each of the others here.
_COUNTS_BYTES = 2**20
_LONGEST_KEPT = 2**15
_MOST_DEFERRED = 1024
_NOTHING = np.empty(0, np.int64)
_local = threading.local()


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


def in_time_order(arrays: Sequence[Array], size: int) -> Iterator[list[Array]]:
    """Cut all components at the same times, into chunks of at most `size` events."""
    rest, quota = list(arrays), size // len(arrays)
    while sum(map(len, rest)) > size:
        cut = min(array[quota - 1] for array in rest if len(array) > quota)
        ends = [array[:quota].searchsorted(cut, "right") for array in rest] if rest[1:] else [quota]
        yield [array[:end] for array, end in zip(rest, ends, strict=True)]
        rest = [array[end:] for array, end in zip(rest, ends, strict=True)]
    if any(map(len, rest)):
        yield rest


def count_pairs(
    arrays: Sequence[Array],
    binner: Binner,
    bin_range: tuple[int, int],
    history: History,
    target: Target,
    cancelled: Sequence[object] = (),
) -> None:
    """Add the pairs that end in `arrays` to `target`, and move `history` on.

    The stamps must fall in `bin_range`. The pass gives up once `cancelled` is not empty.
    """
    d, bits, (least, most) = len(arrays), component_bits(len(arrays)), bin_range
    longest, chunk = history.runs.shape[2], max(CHUNK, d)
    space = _workspace(chunk, longest, d, target.counts.pairs.shape[3], len(history.sizes))
    runs, bounds = space.work[0], np.zeros(d + 1, np.int64)
    first = size = -1
    for parts in in_time_order(arrays, chunk):
        if cancelled:
            return
        filled = 0
        for component, stamps in enumerate(parts):
            bins = space.keys[0, filled : filled + len(stamps)]
            bounds[component + 1] = filled = filled + len(stamps)
            if len(stamps):
                binner.fill(stamps, bins)
                if not label_bins(
                    bins, least, most, bits, component, target.cell_shift, target.profile
                ):
                    raise InputError("the times were changed after Events borrowed them")
        keys = space.keys[merge_sorted(space.keys, bounds), :filled] if d > 1 else bins
        least = int(keys[-1]) >> bits
        if first < 0:
            first = size = int(history.sizes[0])
            runs[:, :first] = history.runs[0, :, :first]
        size = append_runs(keys, _NOTHING, 0, bits, runs, first, size, space.scratch.latest)
        # Waiting for many more new runs than old ones spreads the cost of the old.
        if size - first >= max(chunk // 4, 6 * first):
            _correlate(space, size, bits, history, target)
            first = -1
    if first >= 0:
        _correlate(space, size, bits, history, target)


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
        _correlate(space, size, bits, history, target)


def _correlate(space: _Workspace, size: int, bits: int, history: History, target: Target) -> None:
    counts = target.counts
    waiting = correlate(
        space.work,
        size,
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
