"""Best quotes that come in a file of their own, beside the messages."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.reading.formats.opening import blaming, open_table
from hawkspec.reading.formats.table import BadValueError, Table, placed
from hawkspec.reading.formats.values import prices
from hawkspec.reading.paths import archive_of, partner
from hawkspec.reading.read_options import BOOK_STATES, Options
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.vendors._interface import BookFile, Vendor


class OrderBook:
    """The best quotes of an order book, handed out row for row with its messages."""

    def __init__(
        self, source: Path, messages: Table, vendor: Vendor, book: BookFile, options: Options
    ) -> None:
        source = archive_of(source)
        member = messages.path.removeprefix(f"{source}/")
        if not book.pair.search(source.name) and (match := book.pair.search(member)):
            name = member[: match.start("kind")] + book.book_kind + member[match.end("kind") :]
            self._table = open_table(source, replace(options, member=name))
        else:
            self._table = open_table(partner(source, vendor, book, book.book_kind), options)
        self._vendor, self._no_price = vendor.name, book.no_price
        columns = Columns(self._table)
        named = [columns.named(f"(best)?{side}(price|px)?1?") for side in ("bid", "ask")]
        quotes = [found[0] for found in named] if all(named) else [book.bid, book.ask]
        if set(options.states) & set(BOOK_STATES) - {"spread"}:
            quotes += [column + book.size_offset for column in quotes]
        if max(quotes) >= self._table.width:
            raise InputError(f"{self._table.name} lacks the ask and bid columns of an order book")
        self._batches = self._table.batches(dict.fromkeys(quotes, pa.float64()))
        self._waiting: Floats = np.empty((len(quotes), 0))
        self.taken: Floats = self._waiting  # Bids and asks; and their sizes, if states need them.

    def take(self, count: int) -> None:
        """Move on by so many rows. Taking none checks that none are left."""
        with blaming(self._table.name):
            while self._waiting.shape[1] < max(count, 1) and (batch := next(self._batches, None)):
                try:
                    quotes = np.array(
                        [
                            prices(cells, self._table.decimal_mark)
                            for cells in batch.columns.values()
                        ]
                    )
                except BadValueError as bad:
                    raise placed(self._table, batch, bad) from None
                quotes[np.abs(quotes) == self._no_price] = np.nan
                self._waiting = np.hstack([self._waiting, quotes])
        if self._waiting.shape[1] < count or (not count and self._waiting.size):
            raise InputError(
                f"{self._table.name} has {'fewer' if count else 'more'} rows than its message "
                f"file; a {self._vendor} pair must match row for row"
            )
        self.taken, self._waiting = np.hsplit(self._waiting, [count])
