"""From pair counts to sums of products of centred counts."""

from hawkspec._native.compiling.jit import Array, helper, kernel, unsigned
from hawkspec._native.counting.correlator import Counts


@helper
def _tail(runs: Array, size: int, bits: int, last: int, length: int, tail: Array) -> None:
    """``tail[j, k]``: the events k bins before the last of a realization's `length` bins."""
    for j in range(tail.shape[0]):
        for k in range(tail.shape[1]):
            tail[j, k] = 0.0
    for n in range(size):
        distance = last - (runs[0, n] >> bits)
        if distance < min(tail.shape[1], length):
            tail[runs[0, n] & ((1 << bits) - 1), distance] += runs[1, n]


@helper
def _margins(
    counts: Counts,
    level: int,
    block: int,
    is_last: bool,
    cut: float,
    tail: Array,
    later: Array,
    earlier: Array,
) -> None:
    """For each component and lag, the events that can be a pair's later and its earlier member."""
    for j in range(len(tail)):
        as_later = as_earlier = counts.events[block, j]
        later[j, 0] = earlier[j, 0] = as_later - cut * tail[j, 0]
        for k in range(1, tail.shape[1]):
            if block:
                as_earlier += counts.near_end[block - 1, level, unsigned(k), j]
            else:
                as_later -= counts.near_start[level, unsigned(k - 1), j]
            if is_last:
                as_earlier -= int(tail[j, unsigned(k - 1)])
            else:
                as_earlier -= counts.near_end[block, level, unsigned(k), j]
            later[j, unsigned(k)] = as_later
            earlier[j, unsigned(k)] = as_earlier - cut * tail[j, unsigned(k)]


@kernel
def centre(
    counts: Counts,
    history: Array,
    history_sizes: Array,
    bits: int,
    edges: Array,
    span: float,
    rates: Array,
    first_lag: int,
    scratch: Array,
    sums: Array,
) -> None:
    """Fill ``sums[block, row, i, j]`` with the sum over bins t of ``x_i[t] * x_j[t - k]``.

    x is a bin's count less the mean count for the part of the bin that was observed. Block b covers
    the finest bins from ``edges[b]`` up to ``edges[b + 1]``. The realization lasts `span` steps and
    has `rates` events a step. Rows run through level 0, then each other level from `first_lag` on.
    `scratch` has the shape (3, d, lags + 1).
    """
    blocks, rows, d = sums.shape[:3]
    tail, later, earlier = scratch[0], scratch[1], scratch[2]
    lags, first_row = tail.shape[1] - 1, 0
    for level in range(len(history)):
        origin, last = edges[0] >> level, (edges[blocks] - 1) >> level
        unseen = 1.0 - min(max(span / (1 << level) - (last - origin), 0.0), 1.0)
        _tail(history[level], history_sizes[level], bits, last, last - origin + 1, tail)
        skipped = first_lag if level else 0
        for block in range(blocks):
            is_last = block == blocks - 1
            begin = (edges[block] >> level) - origin
            end = (last + 1 if is_last else edges[block + 1] >> level) - origin
            cut = unseen if is_last else 0.0
            _margins(counts, level, block, is_last, cut, tail, later, earlier)
            for i in range(d):
                pairs, mean_i = counts.pairs[block, level, i], rates[i] * (1 << level)
                for j in range(d):
                    mean_j = rates[j] * (1 << level)
                    for k in range(skipped, min(lags + 1, rows - first_row + skipped, end)):
                        overlap = end - max(begin, k) - (cut if k else cut * (2.0 - cut))
                        sums[block, unsigned(first_row + k - skipped), i, j] = (
                            pairs[unsigned((lags - k) * d + j)]
                            - mean_j * (later[i, unsigned(k)] - mean_i * overlap)
                            - mean_i * earlier[j, unsigned(k)]
                        )
        first_row += lags + 1 - skipped
