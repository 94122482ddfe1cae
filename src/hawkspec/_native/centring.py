"""From pair counts to sums of products of centred counts."""

import numpy as np

from .correlator import Counts
from .jit import Array, kernel


@kernel
def centre(
    counts: Counts,
    history: Array,
    history_sizes: Array,
    bits: int,
    edges: Array,
    span: float,
    first_lag: int,
    sums: Array,
    total: Array,
) -> None:
    """Fill ``sums[block, row, i, j]`` with the sum over bins t of ``x_i[t] * x_j[t - k]``.

    x is a bin's count less the mean count for the part of the bin that was observed. Block b covers
    the finest bins ``edges[b]`` to ``edges[b + 1] - 1``, and the realization lasts `span` steps.
    Rows run through the lags of level 0, then from `first_lag` on through those of each other level.
    """
    blocks, rows, d = sums.shape[:3]
    lags, mask = counts.near_start.shape[1] - 1, (1 << bits) - 1
    mean, later, earlier = np.empty(d), np.empty(d), np.empty(d)
    first_row = 0
    for level in range(len(history)):
        origin, last = edges[0] >> level, (edges[blocks] - 1) >> level
        level_span = span / (1 << level)
        unseen = 1.0 - min(max(level_span - (last - origin), 0.0), 1.0)
        for j in range(d):
            mean[j] = 0.0
            for block in range(blocks):
                mean[j] += counts.events[block, j]
            mean[j] /= level_span
        tail = np.zeros((lags + 1, d))  # Events k bins before the last one.
        for n in range(history_sizes[level]):
            distance = last - (history[level, 0, n] >> bits)
            if distance <= min(lags, last - origin):
                tail[distance, history[level, 0, n] & mask] += history[level, 1, n]

        skipped = first_lag if level else 0
        for block in range(blocks):
            is_last = block == blocks - 1
            begin = (edges[block] >> level) - origin
            end = (last + 1 if is_last else edges[block + 1] >> level) - origin
            for j in range(d):
                later[j] = earlier[j] = counts.events[block, j]
            for k in range(min(lags + 1, rows - first_row + skipped, end)):
                for j in range(d if k else 0):
                    if block:
                        earlier[j] += counts.near_end[block - 1, level, k, j]
                    else:
                        later[j] -= counts.near_start[level, k - 1, j]
                    earlier[j] -= tail[k - 1, j] if is_last else counts.near_end[block, level, k, j]
                if k < skipped:
                    continue
                cut = unseen if is_last else 0.0
                overlap = end - max(begin, k) - (cut if k else cut * (2.0 - cut))
                row = first_row + k - skipped
                for i in range(d):
                    with_mean = later[i] - (0.0 if k else cut * tail[0, i]) - mean[i] * overlap
                    for j in range(d):
                        value = (
                            counts.pairs[block, level, i, (lags - k) * d + j]
                            - mean[j] * with_mean
                            - mean[i] * (earlier[j] - cut * tail[k, j])
                        )
                        sums[block, row, i, j] = value
                        total[row, i, j] += value
        first_row += lags + 1 - skipped
