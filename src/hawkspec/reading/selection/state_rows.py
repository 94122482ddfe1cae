"""What each row says of the states: from a column of that name, or from the best quotes."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.reading.account import Account
from hawkspec.reading.formats.table import Batch, Cells
from hawkspec.reading.formats.values import (
    MISSING,
    bare_numbers,
    is_numeric,
    labels,
    plain,
    prices,
    require_decoded,
)
from hawkspec.reading.read_options import BOOK_STATES, Options
from hawkspec.reading.selection.book_rows import size_columns
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.order_book import OrderBook
from hawkspec.reading.selection.rows import FROM_QUOTES, NO_NEWS, QUOTE_SLOTS, Rows, is_price

MAYBE_LABELS = "na", "none", "-"  # Missing, unless they stand among other labels.
_LARGEST = np.finfo(np.float64).max


@dataclass
class Legend:
    """What the files of one task share."""

    labels: dict[str, int] = field(default_factory=dict)
    by_group: bool = False  # Whether the groups are instruments, each with its own states.


class StateRows:
    """`lacking` says, for each state that this table cannot give, why not."""

    def __init__(
        self,
        columns: Columns,
        options: Options,
        time: tuple[int, ...],
        book: OrderBook | None,
        legend: Legend,
    ) -> None:
        self._columns, self._options, self._book, self._legend = columns, options, book, legend
        self._own: dict[str, int] = {}
        self.quotes: tuple[int, ...] = ()  # The bid and the ask; and their sizes, if needed.
        self.lacking: dict[str, str] = {}
        for name in options.states:
            try:
                self._plan(name, time)
            except InputError as error:
                self.lacking[name] = str(error)
        self.types = {
            column: pa.float64() if len(columns.numbers(column)) else pa.binary()
            for column in self._own.values()
        } | dict.fromkeys(self.quotes, pa.float64())

    @property
    def follows_quotes(self) -> bool:
        return len(self._own) + len(self.lacking) < len(self._options.states)

    def _plan(self, name: str, time: tuple[int, ...]) -> None:
        columns, options = self._columns, self._options
        is_queue = name.endswith("_size") and (options.bid is not None or columns.names_a_bid())
        if name not in BOOK_STATES or (columns.named(name.replace("_", "")) and not is_queue):
            self._own[name] = columns.given(name, "states")
        elif not self._book:
            try:
                found = columns.quotes(options.bid, options.ask, time)
            except InputError as error:
                raise InputError(f"the state {name!r} needs best quotes, but {error}") from None
            if name != "spread":
                found += size_columns(columns, f"the state {name!r}")[::-1]  # type: ignore[assignment]
            self.quotes = max(self.quotes, found, key=len)

    def explain(self, account: Account) -> None:
        for name in (name for name in self._options.states if name not in self.lacking):
            account.facts[f"state {name}"] = (
                f"column {self._columns.describe([self._own[name]]).split(' (such')[0]}"
                if name in self._own
                else "from the best quotes"
            )

    def _values(self, cells: Cells, maybe_labels: tuple[str, ...]) -> tuple[Floats, Floats]:
        """Numbers, and the codes of whatever is none. Both are NaN for what is missing."""
        cells, mark = plain(cells), self._columns.table.decimal_mark
        if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
            numbers = prices(cells, mark).clip(-_LARGEST, _LARGEST)
            numbers[np.isin(numbers, self._columns.layout.undefined)] = np.nan
            return numbers, np.full(len(cells), np.nan)
        require_decoded(cells, None)
        places, texts = labels(cells)
        bare, known = bare_numbers(pa.array(texts, pa.string()), mark), self._legend.labels
        numbers, codes = np.full((2, len(texts)), np.nan)
        numeric = is_numeric(bare)
        numbers[numeric] = prices(bare.filter(numeric), ".").clip(-_LARGEST, _LARGEST)
        for n in np.flatnonzero(~numeric):
            if texts[n].lower() not in MISSING or texts[n].lower() in maybe_labels:
                codes[n] = known.setdefault(texts[n], len(known))
        return numbers[places], codes[places]

    def read(self, batch: Batch, count: int) -> Floats:
        """As `Rows.states` has them."""
        names, mark = self._options.states, self._columns.table.decimal_mark
        slots = np.full((count, QUOTE_SLOTS + 2 * len(names)), NO_NEWS)
        if self._book:
            slots[:, : len(self._book.taken)] = self._book.taken.T
        elif self.quotes:
            given = [prices(batch.columns[column], mark) for column in self.quotes]
            for n, own in enumerate(given):
                is_news = is_price(given[n % 2]) & (n < 2 or own >= 0)
                slots[:, n] = np.where(is_news, own, NO_NEWS)
        for n, name in enumerate(names):
            own = slots[:, QUOTE_SLOTS + 2 * n :]
            if name in self._own:
                maybe_labels = () if name in BOOK_STATES else MAYBE_LABELS
                own[:, 0], own[:, 1] = self._values(batch.columns[self._own[name]], maybe_labels)
                if name in BOOK_STATES:  # As among the quotes, a trade's row leaves them empty.
                    own[np.isnan(own[:, 0]) & np.isnan(own[:, 1]), 0] = NO_NEWS
            elif name not in self.lacking:
                own[:, 0], own[:, 1] = FROM_QUOTES, np.nan
        return slots

    def in_their_time(self, rows: Rows) -> Rows:
        """A quote from before its row's trade gets a row of its own, a nanosecond earlier."""
        if not (self._columns.layout.quotes_precede and self.quotes and len(rows.time)):
            return rows
        quotes = rows.take(np.flatnonzero(np.append(True, np.diff(rows.time) != 0)))
        assert quotes.states is not None
        for n, name in enumerate(self._options.states):
            if name in self._own:
                quotes.states[:, QUOTE_SLOTS + 2 * n] = NO_NEWS
        quotes = quotes._replace(time=quotes.time - 1, idle=np.ones(len(quotes.time), bool))
        joined = Rows.joined([rows, quotes])
        return joined.take(np.argsort(joined.time, kind="stable"))
