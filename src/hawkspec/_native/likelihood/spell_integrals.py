"""Integrals of the features on cells, apart for each set of the states' levels.

A spell is a stretch of one piece in which no level changes. Those of one piece with the same levels
share a row, so a pass reads a table that is far shorter than the events.
"""

from hawkspec._native.compiling.jit import Array, first_at_least, reordering_kernel, unsigned
from hawkspec._native.likelihood.streams import Pieces, Stream


@reordering_kernel
def integrate_piece(
    stream: Stream,
    pieces: Pieces,
    p: int,
    first: int,
    edges: Array,
    ends: Array,
    rows: Array,
    pointers: Array,
    counts: Array,
    out: Array,
) -> None:
    """Add ``out[row, k * d + j]`` for the spells of piece p; rows outside `out` are passed over.

    Its realization's events begin at the index `first`. `counts` is room for the features and d
    more on each side, and `out` has those margins too. They take what enters and leaves the cells.
    """
    times, d, now = stream.times, len(counts) // (len(edges) + 1), pieces.begins[p]
    for f in range(len(counts)):
        counts[f] = 0.0
    for k in range(len(edges)):
        pointers[k] = first_at_least(times, first, stream.stops[p], now - edges[k])
        for n in range(pointers[k], pointers[k - 1] if k else 0):
            counts[k * d + stream.sources[n]] += 1.0
    for spell in range(len(ends)):
        # A spell that is passed over adds zeros to row 0, which keeps branches out of the loops.
        end, is_kept = ends[spell], 0 <= rows[spell] < len(out)
        row, length, kept = out[rows[spell] * is_kept], (end - now) * is_kept, 1.0 * is_kept
        for f in range(len(counts)):
            row[f] += length * counts[f]
        for k in range(len(edges)):
            n, edge = pointers[k], edges[k]
            while end - times[unsigned(n)] > edge:
                since = kept * (end - times[unsigned(n)] - edge)
                left = unsigned(k * d + stream.sources[unsigned(n)])
                entered = left + unsigned(d)
                counts[left], counts[entered] = counts[left] - 1.0, counts[entered] + 1.0
                row[left], row[entered] = row[left] - since, row[entered] + since
                n += 1
            pointers[k] = n
        now = end


@reordering_kernel
def add_rows(
    table: Array, theta: Array, weights: Array, places: Array, dots: Array, out: Array
) -> None:
    """Add each row, times its weight, to ``out[place]`` for each of its places.

    In the same reading of the table, `dots` gets ``table @ theta``.
    """
    for r in range(len(table)):
        row, weight = table[r], weights[r]
        for place in places[r]:
            total, dot = out[place], 0.0
            for f in range(len(row)):
                total[f] += weight * row[f]
                dot += theta[f] * row[f]
            dots[r] = dot
