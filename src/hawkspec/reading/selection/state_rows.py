"""What each row says of the states: from a column of that name, or from the best quotes."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.reading.account import Account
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
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.order_book import OrderBook
from hawkspec.reading.selection.quote_columns import quote_columns, size_columns
from hawkspec.reading.selection.row_stages import Chunk
from hawkspec.reading.selection.rows import FROM_QUOTES, NO_NEWS, QUOTE_SLOTS, is_price, joined
from hawkspec.reading.times.spellings import holds_numbers

MAYBE_LABELS = "na", "none", "-"  # Missing, unless they stand among other labels.


@dataclass
class Legend:
    """What the files of one task share."""

    labels: dict[str, int] = field(default_factory=dict)
    by_group: bool = False  # Whether the groups are instruments, each with its own states.


class StateRows:
    """The stage that fills in `Rows.states` and `Rows.idle`."""

    def __init__(
        self,
        columns: Columns,
        options: Options,
        book: OrderBook | None,
        legend: Legend,
        account: Account,
    ) -> None:
        self._columns, self._book, self._legend = columns, book, legend
        self._width = QUOTE_SLOTS + 2 * len(options.states)
        self._from_columns: dict[int, tuple[str, int]] = {}  # By slot: the state and its column.
        self.from_quotes: list[int] = []  # The slots of the states that follow from the quotes.
        self.quotes: tuple[int, ...] = ()  # The bid and the ask; and their sizes, if needed.
        self.lacking: dict[str, str] = {}  # Why this table cannot give a state.
        for n, name in enumerate(options.states):
            try:
                account.facts[f"state {name}"] = self._plan(name, QUOTE_SLOTS + 2 * n, options)
            except InputError as error:
                self.lacking[name] = str(error)
        columns.types = dict.fromkeys(self.quotes, pa.float64()) | columns.types
        for _, column in self._from_columns.values():
            kind = pa.float64() if len(columns.numbers(column)) else pa.binary()
            columns.types.setdefault(column, kind)

    def _plan(self, name: str, slot: int, options: Options) -> str:
        """Says where the state comes from."""
        columns = self._columns
        is_queue = name.endswith("_size") and (options.bid is not None or columns.bids)
        if name not in BOOK_STATES or (columns.named(name.replace("_", "")) and not is_queue):
            self._from_columns[slot] = name, (column := columns.given(name, "states"))
            return f"column {columns.title(column)}"
        if not self._book:
            try:
                quotes = quote_columns(columns, options)
            except InputError as error:
                raise InputError(f"the state {name!r} needs best quotes, but {error}") from None
            if name != "spread":
                quotes += size_columns(columns, f"the state {name!r}")
            self.quotes = max(self.quotes, quotes, key=len)
        self.from_quotes.append(slot)
        return "from the best quotes"

    def _values(self, chunk: Chunk, name: str, column: int) -> tuple[Floats, Floats]:
        """Numbers, and the codes of whatever is none. Both are NaN for what is missing."""
        cells, known = plain(chunk.cells[column]), self._legend.labels
        # Infinite numbers become the largest finite ones, since infinities mean something else.
        if holds_numbers(cells):
            numbers = np.nan_to_num(chunk.numbers(column), nan=np.nan)
            numbers[np.isin(numbers, self._columns.layout.undefined)] = np.nan
            return numbers, np.full(chunk.size, np.nan)
        require_decoded(cells, None)
        places, texts = labels(cells)
        bare = bare_numbers(pa.array(texts, pa.string()), self._columns.table.decimal_mark)
        numeric, (numbers, codes) = is_numeric(bare), np.full((2, len(texts)), np.nan)
        numbers[numeric] = np.nan_to_num(prices(bare.filter(numeric), "."))
        for n in np.flatnonzero(~numeric):
            word = texts[n].lower()
            if word not in MISSING or (word in MAYBE_LABELS and name not in BOOK_STATES):
                codes[n] = known.setdefault(texts[n], len(known))
        return numbers[places], codes[places]

    def __call__(self, chunk: Chunk) -> None:
        chunk.rows.idle = ~chunk.is_event
        chunk.rows.states = np.full((chunk.size, self._width), NO_NEWS)
        slots = chunk.rows.states.T
        if self._book:
            slots[: len(self._book.taken)] = self._book.taken
        quotes = [*map(chunk.numbers, self.quotes)]
        for n, values in enumerate(quotes):  # A size is news only beside its price.
            slots[n] = np.where(is_price(quotes[n % 2]) & (n < 2 or values >= 0), values, NO_NEWS)
        for slot in self.from_quotes:
            slots[slot], slots[slot + 1] = FROM_QUOTES, np.nan
        for slot, (name, column) in self._from_columns.items():
            slots[slot], slots[slot + 1] = numbers, codes = self._values(chunk, name, column)
            if name in BOOK_STATES:  # As among the quotes, a trade's row leaves them empty.
                slots[slot, np.isnan(numbers) & np.isnan(codes)] = NO_NEWS

    def put_quotes_first(self, chunk: Chunk) -> None:
        """A quote from before its row's trade gets a row of its own, a nanosecond earlier."""
        if self._columns.layout.quotes_precede and self.quotes and (rows := chunk.rows):
            quotes = rows[np.append(True, np.diff(rows.time) != 0)]
            assert quotes.states is not None
            quotes.states[:, list(self._from_columns)] = NO_NEWS
            quotes.time -= 1
            quotes.idle = np.ones(len(quotes), bool)
            chunk.rows = joined(rows, quotes).in_order()
