"""Countless rows on one stamp, cut down to those that decide its events."""

import numpy as np

from hawkspec.reading.assembly.extraction import is_price
from hawkspec.reading.selection.rows import Rows

MOST_HELD = 2**18


def folded(rows: Rows, merging: bool) -> Rows:
    """For mid prices, each group's last quotes; if ties are merged, a row for each component."""
    kinds = np.zeros(len(rows.time), np.int64) if rows.group is None else 4 * rows.group
    if rows.bid is not None and rows.ask is not None:
        for bit, quotes in enumerate((rows.bid, rows.ask)):
            kinds = kinds + (is_price(quotes) << bit)
    elif not merging:
        return rows
    elif rows.side is not None:
        kinds = kinds + rows.side
    from_the_end = np.unique(kinds[::-1], return_index=True)[1]
    return rows.take(np.sort(len(kinds) - 1 - from_the_end))
