"""Which columns hold the best quotes and their sizes."""

import itertools

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec.reading.read_options import Column, Options
from hawkspec.reading.selection.columns import MOST_SEARCHED, QUOTE, SIZE, Columns

BID = QUOTE.format(side="bid", short="bp?")
_ASK = QUOTE.format(side="(ask|offer|ofr)", short="ap?")
_QUEUE = "(best|l1)?{side}" + SIZE + "0*[01]?|{side}s0" + SIZE + "|{short}(s|sz|size|q|v)"


def quote_columns(columns: Columns, options: Options) -> tuple[int, ...]:
    """Of the bid and of the ask."""

    def candidates(given: Column | None, option: str, pattern: str) -> list[int]:
        if given is not None:
            return [columns.given(given, option)]
        found = columns.named(pattern)
        # Where a book's levels count from 0, level 1 is not the best.
        return [n for n in found if n not in columns.named(".*1")] or found

    bids, asks = candidates(options.bid, "bid", BID), candidates(options.ask, "ask", _ASK)
    if not (columns.names or bids or asks) and (pair := quotes_by_content(columns)):
        return pair
    return columns.only(bids, "the bid", "bid"), columns.only(asks, "the ask", "ask")


def quotes_by_content(columns: Columns) -> tuple[int, int] | None:
    """The one pair of columns whose values stay within a percent of each other."""
    levels = {}
    for column in columns.every[:MOST_SEARCHED]:
        if column not in columns.time and len(np.unique(values := columns.numbers(column))) > 1:
            level = np.median(values[values != 0])
            if np.mean(np.abs(values / level - 1) < 0.2) > 0.8:
                levels[column] = level
    pairs = [
        (a, b)
        for a, b in itertools.combinations(levels, 2)
        if abs(levels[a] / levels[b] - 1) < 0.01
    ]
    return pairs[0] if len(pairs) == 1 else None


def size_columns(columns: Columns, user: str) -> tuple[int, int]:
    """Of the best bid and of the best ask."""
    bid = columns.named(_QUEUE.format(side="bid", short="b"))
    ask = columns.named(_QUEUE.format(side="(ask|offer|ofr)", short="a"))
    if not (bid and ask):
        raise InputError(
            f"{columns.table.name}: {user} needs the sizes of the best quotes, in columns named "
            f"like bid_size and ask_size, but has {columns.describe()}"
        )
    return bid[0], ask[0]
