"""Countless rows on one stamp, cut down to those that decide its events."""

import numpy as np

from hawkspec.reading.selection.rows import Rows, is_price

# Rows of one stamp that are held before they are folded. A choice: far more than the fills of any
# order, in a few megabytes.
MOST_HELD = 2**18


def folded(rows: Rows, merging: bool) -> Rows:
    """For mid prices, each group's last quotes; if ties are merged, a row for each component."""
    if rows.kind is not None or rows.states is not None:  # Any row can matter.
        return rows
    kinds = np.zeros(len(rows), np.int64) if rows.group is None else 4 * rows.group
    if rows.bid is not None and rows.ask is not None:
        kinds += is_price(rows.bid) + 2 * is_price(rows.ask)
    elif not merging and rows.weight is None:
        return rows
    elif rows.side is not None:
        kinds += rows.side
    from_the_end = np.unique(kinds[::-1], return_index=True)[1]
    fewer = rows[kept := np.sort(len(kinds) - 1 - from_the_end)]
    if rows.weight is not None:
        fewer.weight = np.bincount(kinds, rows.weight)[kinds[kept]].astype(np.int64)
    elif rows.mark is not None and rows.bid is None:
        fewer.mark = np.bincount(kinds, rows.mark)[kinds[kept]]
    return fewer
