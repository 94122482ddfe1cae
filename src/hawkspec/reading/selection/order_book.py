"""Best quotes that come in a file of their own, beside the messages."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.reading.formats.opening import open_table
from hawkspec.reading.paths import archive_of, partner
from hawkspec.reading.read_options import BOOK_STATES, Options
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.row_stages import Chunk, converted
from hawkspec.reading.vendors._interface import BookFile


class OrderBook:
    """The stage that follows the best quotes of an order book, row for row with its messages."""

    taken: Floats  # For the latest chunk: bids and asks, and their sizes if states need them.

    def __init__(self, source: Path, messages: Columns, book: BookFile, options: Options) -> None:
        source = archive_of(source)
        member = messages.table.path.removeprefix(f"{source}/")
        if not book.pair.search(source.name) and (match := book.pair.search(member)):
            name = member[: match.start("kind")] + book.book_kind + member[match.end("kind") :]
            table = open_table(source, replace(options, member=name))
        else:
            table = open_table(partner(source, messages.vendor, book, book.book_kind), options)
        columns = Columns(table)
        named = [columns.named(f"(best)?{side}(price|px)?1?") for side in ("bid", "ask")]
        quotes = [found[0] for found in named] if all(named) else [book.bid, book.ask]
        if set(options.states) & set(BOOK_STATES) - {"spread"}:
            quotes += [column + book.size_offset for column in quotes]
        if max(quotes) >= table.width:
            raise InputError(f"{table.name} lacks the ask and bid columns of an order book")
        columns.read_numbers(*quotes)

        def read(chunk: Chunk) -> Floats:
            values = np.array([*map(chunk.numbers, quotes)])
            values[np.abs(values) == book.no_price] = np.nan
            return values

        self._name, self._vendor = table.name, messages.vendor.name
        self._batches = converted(table, table.batches(columns.types), read)
        self._waiting: Floats = np.empty((len(quotes), 0))

    def __call__(self, chunk: Chunk) -> None:
        while self._waiting.shape[1] < chunk.size:
            if (quotes := next(self._batches, None)) is None:
                raise self._mismatch("fewer")
            self._waiting = np.hstack([self._waiting, quotes])
        self.taken, self._waiting = np.hsplit(self._waiting, [chunk.size])

    def finish(self) -> None:
        if self._waiting.size or any(quotes.size for quotes in self._batches):
            raise self._mismatch("more")

    def _mismatch(self, which: str) -> InputError:
        return InputError(
            f"{self._name} has {which} rows than its message file; a {self._vendor} pair must "
            "match row for row"
        )
