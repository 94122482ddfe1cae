"""From pair counts to sums of products of centred counts."""

from hawkspec._native.compiling.jit import Array, helper, kernel, unsigned
from hawkspec._native.counting.buffers import add_into, fill
from hawkspec._native.counting.targets import LOG_FIRST_LAG, Counts, History, count_ends


@helper
def unseen_part(span: float, bins: int) -> float:
    """Of the last of so many bins, for an observation that lasts `span` of them."""
    return 1.0 - min(max(span - (bins - 1), 0.0), 1.0)


@helper
def centre_block(
    pairs: Array,
    events: Array,
    before: Array,
    after: Array,
    begin: int,
    end: int,
    cut: float,
    totals: Array,
    span: float,
    skipped: int,
    out: Array,
) -> None:
    """``out[k - skipped, i, j]``: the sum over the bins t of a block of ``x_i[t] * x_j[t - k]``.

    x is a bin's count less the mean, ``totals / span``, for the part of the bin that was observed.
    The block runs from bin `begin` up to `end`, and its last bin lacks the part `cut`.
    ``after[k, j]`` counts the events k bins before `end`, and `before` those k bins before `begin`;
    or, if that is 0, those in bin k.
    """
    d, lags = len(events), len(before) - 1
    for i in range(d):
        for j in range(d):
            mean_i, mean_j = totals[i] / span, totals[j] / span
            later, earlier = events[i], events[j]
            for k in range(min(lags + 1, len(out) + skipped, end)):
                if k and begin:
                    earlier += before[unsigned(k), j] - after[unsigned(k), j]
                elif k:
                    later -= before[unsigned(k - 1), i]
                    earlier -= after[unsigned(k), j]
                as_later, as_earlier = 1.0 * later, 1.0 * earlier
                overlap = 1.0 * end - max(begin, k)
                if cut:
                    as_later -= 0.0 if k else cut * after[1, i]
                    as_earlier -= cut * after[unsigned(k + 1), j]
                    overlap -= cut if k else cut * (2.0 - cut)
                if k >= skipped:
                    out[unsigned(k - skipped), i, j] = (
                        pairs[i, unsigned((lags - k) * d + j)]
                        - mean_j * (as_later - mean_i * overlap)
                        - mean_i * as_earlier
                    )


@kernel
def centre(
    counts: Counts,
    history: History,
    bits: int,
    edges: Array,
    span: float,
    totals: Array,
    pairs: Array,
    tail: Array,
    sums: Array,
) -> None:
    """Fill ``sums[block, row, i, j]`` by `centre_block`. One more block stands for the whole.

    Block b covers the finest bins from ``edges[b]`` up to ``edges[b + 1]``. The realization lasts
    `span` steps, and its events are added to `totals`. Rows run through level 0, then each other
    level from LOG_FIRST_LAG on. `pairs` (d, row) and `tail` (lags + 2, d) are scratch.
    """
    blocks, lags, first_row = len(sums) - 1, len(tail) - 2, 0
    for block in range(blocks):
        add_into(totals, counts.events[block], 1)
    for level, size in enumerate(history.sizes):
        origin, stop = edges[0] >> level, ((edges[blocks] - 1) >> level) + 1
        skipped, bins, runs = (
            LOG_FIRST_LAG if level else 0,
            span / (1 << level),
            history.runs[level],
        )
        fill(tail, 0)
        fill(pairs, 0)
        observed = tail[: stop - origin + 1]
        count_ends(runs[0][:size], runs[1][:size], bits, 0, 0, stop, tail[:0], observed)
        for block in range(blocks + 1):
            counted, events, before, after = pairs, totals, counts.near_start[level], tail
            begin, end, cut = 0, stop - origin, unseen_part(bins, stop - origin)
            if block < blocks:
                counted, events = counts.pairs[block, level], counts.events[block]
                add_into(pairs, counted, 1)
            if 0 < block < blocks:
                begin, before = (edges[block] >> level) - origin, counts.near_end[block - 1, level]
            if block < blocks - 1:
                end, after = (edges[block + 1] >> level) - origin, counts.near_end[block, level]
                cut = 0.0
            out = sums[block, first_row:]
            centre_block(
                counted, events, before, after, begin, end, cut, totals, bins, skipped, out
            )
        first_row += lags + 1 - skipped
