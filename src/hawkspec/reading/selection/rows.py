"""Rows of a file as arrays: a time, and whatever else the kind of event needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Array, Floats

NO_KIND, SIDELESS_TRADE = -1, -2
ASK_SIZE, BID_SIZE, TRADE_PRICE, TRADE_SIZE = range(4)  # The columns of `queue`.
# A row of `states` has the bid, the ask and their sizes; then each state's number and label.
QUOTE_SLOTS = 4
NO_NEWS, FROM_QUOTES = np.inf, -np.inf  # In place of a number. NaN is a missing value.
_NO_PRICE = 9e18  # Integer feeds mark a missing price with the largest int64.


def is_price(quotes: Floats) -> Array:
    return (np.abs(quotes) < _NO_PRICE) & (quotes != 0)


class Rows(NamedTuple):
    """Parallel arrays; those that the kind of event does not need are None."""

    time: Array
    group: Array | None = None
    side: Array | None = None
    bid: Array | None = None
    ask: Array | None = None
    mark: Array | None = None
    weight: Array | None = None
    kind: Array | None = None  # For the book: an index into QUEUE_EVENTS, or one of those above.
    queue: Array | None = None  # [row, column]: if kinds are to follow from the queues' changes.
    states: Array | None = None
    idle: Array | None = None  # Rows that are no events, and are kept for their states.

    def take(self, which: slice | Array) -> "Rows":
        return Rows(*(None if array is None else array[which] for array in self))  # type: ignore[arg-type]

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        arrays = (
            None if same[0] is None else np.concatenate(same) for same in zip(*parts, strict=True)
        )
        return Rows(*arrays)  # type: ignore[arg-type]
