"""Countless rows on one stamp, cut down to those that decide its events."""

import numpy as np

from hawkspec.reading.selection.rows import Rows, is_price

MOST_HELD = 2**18


def folded(rows: Rows, merging: bool) -> Rows:
    """For mid prices, each group's last quotes; if ties are merged, a row for each component."""
    if rows.kind is not None or rows.states is not None:  # Any row can matter.
        return rows
    kinds = np.zeros(len(rows.time), np.int64) if rows.group is None else 4 * rows.group
    if rows.bid is not None and rows.ask is not None:
        for bit, quotes in enumerate((rows.bid, rows.ask)):
            kinds = kinds + (is_price(quotes) << bit)
    elif not merging and rows.weight is None:
        return rows
    elif rows.side is not None:
        kinds = kinds + rows.side
    from_the_end = np.unique(kinds[::-1], return_index=True)[1]
    fewer = rows.take(kept := np.sort(len(kinds) - 1 - from_the_end))
    if rows.weight is not None:
        return fewer._replace(weight=np.bincount(kinds, rows.weight)[kinds[kept]].astype(np.int64))
    if rows.mark is not None and rows.bid is None:
        return fewer._replace(mark=np.bincount(kinds, rows.mark)[kinds[kept]])
    return fewer
