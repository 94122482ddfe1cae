"""From a table to the rows that the options ask for, as stages that each batch passes in turn."""

import contextlib
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from hawkspec._support.errors import InputError
from hawkspec.reading.account import Account
from hawkspec.reading.formats.opening import blaming, open_table
from hawkspec.reading.formats.table import Table
from hawkspec.reading.formats.values import label_key, require_decoded
from hawkspec.reading.kinds import needs
from hawkspec.reading.paths import archive_of, as_given
from hawkspec.reading.read_options import Column, Options
from hawkspec.reading.selection import event_fields
from hawkspec.reading.selection.book_rows import from_orders, from_queues
from hawkspec.reading.selection.filters import (
    Test,
    keeping,
    where,
    without_snapshots,
    without_voids,
)
from hawkspec.reading.selection.instruments import Instruments, names_instruments
from hawkspec.reading.selection.misfits import check_rows, refuse_mixed_quotes
from hawkspec.reading.selection.order_book import OrderBook
from hawkspec.reading.selection.quote_columns import quote_columns
from hawkspec.reading.selection.restated import in_prices, restated
from hawkspec.reading.selection.row_stages import Chunk, Stage, converted
from hawkspec.reading.selection.rows import Rows
from hawkspec.reading.selection.sides import side_column, with_a_side
from hawkspec.reading.selection.state_rows import Legend, StateRows
from hawkspec.reading.selection.time_columns import fraction_column, time_columns
from hawkspec.reading.selection.trades import OnlyQuotesError, one_kind, trade_test
from hawkspec.reading.selection.volumes import traded_volume
from hawkspec.reading.times.time_reader import TimeReader

T = TypeVar("T")
# The stamps whose checksum tells a file from others. A choice: few, so that the sum stays as the
# file grows. Saved results hold such sums, so it cannot change.
_OPENING = 16
_SIDELESS = "trades without a side"
_NO_SIDE = (
    "is neither a buy nor a sell; leave such rows out with where=, or if it is a code for one, "
    "give each code its component with by="
)


class RowReader:
    """The rows of one file that pass the filters, in the file's order.

    The options and the first rows decide which stages there are. They run in groups: those that
    rewrite cells, those that select rows, the reading of the times, those that check the selection,
    those that fill in the fields of `Rows`, and those that add rows to the kept ones.
    """

    def __init__(
        self,
        source: Path | Table,
        options: Options,
        groups: tuple[str, ...] = (),
        legend: Legend | None = None,
    ) -> None:
        table, self._options = open_table(source, options), options
        self.account = Account({"format": table.format}, name=table.name)
        if isinstance(source, Path):
            self.account.path = as_given(archive_of(source), options.implied)
        self.parts: set[str] = set()  # Where it matters: whether it has "quotes", and "trades".
        self.lacking: dict[str, str] = {}  # The states that it cannot give, each with the reason.
        self._rewriting: list[Stage] = []
        self._selecting: list[Stage] = []
        self._checking: list[Stage] = []
        self._filling: list[Stage] = []
        self._finishing: list[Stage] = []
        with blaming(table.name):
            self._is_empty = table.is_empty()
            if not self._is_empty:
                self._columns = restated(table, options, self.account)
                self._plan(source, groups, legend or Legend())

    def _plan(self, source: Path | Table, groups: tuple[str, ...], legend: Legend) -> None:
        columns, options, account = self._columns, self._options, self.account
        columns.time = time_columns(columns, options)
        fraction, unit = fraction_column(columns), options.unit or columns.layout.unit
        self.times = TimeReader(
            columns.table, columns.time, columns.spelling, fraction, unit, options, account
        )

        filtered = [columns.given(column, "where") for column, _ in options.where]
        for column, (_, values) in zip(filtered, options.where, strict=True):
            self._selecting.append(where(columns, column, values, account))
        self._rewriting += without_snapshots(columns, filtered, account)
        chosen = filtered + self._if_present(options.by)
        if not options.takes_any_row:
            self._selecting += without_voids(columns, chosen, account)
        if options.is_auto and options.count is None:
            self._checking += one_kind(columns, chosen)
        if options.events == "side":  # A type of bid or ask would otherwise pass for a quote.
            filtered += self._if_present(options.side)
        volume = self._plan_volume(chosen)

        self._has_events = self._plan_trades(filtered, volume)
        self._by = by = self._plan_groups(groups)
        if self._has_events:
            self._plan_events()
        else:
            self._filling.insert(0, event_fields.no_events(options))
        self._book = None
        if columns.layout.book and isinstance(source, Path) and needs(options)[1]:
            self._book = OrderBook(source, columns, columns.layout.book, options)
            self._checking.append(self._book)
        if options.follows_quotes:
            self._filling.insert(0, self._plan_quotes(volume))
        if options.states:
            self._plan_states(legend)
        if options.mark or options.states:
            self._rewriting.append(in_prices(columns))
        self._checking.append(instruments := Instruments(columns, options, by, filtered, account))
        self._blocks_by = [*chosen, *instruments.seen]
        columns.types |= self.times.types()
        self._require_known_classes()

    def _if_present(self, name: Column | None) -> list[int]:
        """A file of quotes may lack a column that its partner's trades have."""
        with contextlib.suppress(InputError):
            return [] if name is None else [self._columns.given(name, "")]
        return []

    def _plan_volume(self, chosen: list[int]) -> int | None:
        """The column whose cells become the size traded since the row before."""
        columns = self._columns
        is_needed = needs(self._options)[0] and not columns.layout.trades
        if not (is_needed and (volume := traded_volume(columns, chosen))):
            return None
        columns.types |= volume.types
        self._rewriting.append(volume)
        rule = "rises of" if volume.is_running else "rows with"
        self.account.facts["trades"] = f"{rule} {columns.names[volume.column]!r}"
        return volume.column

    def _keep_events(self, test: Test, others: str) -> None:
        self._selecting.append(keeping(test, others, self.account, bool(self._options.states)))

    def _plan_trades(self, filtered: list[int], volume: int | None) -> bool:
        """Whether the table has events. A table of quotes may be read for its states alone."""
        events = self._options.events
        if events not in ("trades", "side"):
            return True
        try:
            if test := trade_test(self._columns, filtered, events == "side", volume):
                self._keep_events(test, "rows that are no trades")
        except OnlyQuotesError:
            if not self._options.pairs_files:
                raise
            return False
        return True

    def _plan_groups(self, groups: tuple[str, ...]) -> int | None:
        """The column of `by`."""
        name = self._options.by
        if name is None or not (self._has_events or self._if_present(name)):
            return None
        by = self._columns.read_labels(self._columns.given(name, "by"))
        known = {label_key(name): n for n, name in enumerate(groups)}
        self._filling.append(event_fields.components("group", by, known, "names no component"))
        return by

    def _plan_events(self) -> None:
        columns, options, account = self._columns, self._options, self.account
        if options.events == "side":
            column, sides = side_column(columns, options.side)
            self._keep_events(with_a_side(columns, column), _SIDELESS)
            self._filling.append(event_fields.components("side", column, sides, _NO_SIDE))
            if columns.layout.note_on_sides:
                account.notes["sides"] = columns.layout.note_on_sides
        if options.count is not None:
            self._filling.append(
                event_fields.counts(columns, columns.given(options.count, "count"))
            )
            if not options.has_bars:
                self._finishing.append(event_fields.expand_counts)
        if options.mark is not None:
            column = columns.given(options.mark, "mark")
            self._filling.append(event_fields.marks(columns, column))
            account.facts["mark column"] = columns.title(column)
        check_rows(columns, options, account)

    def _plan_quotes(self, volume: int | None) -> Stage:
        columns, options, book = self._columns, self._options, self._book
        if columns.layout.quotes_precede:
            raise InputError(
                f"{columns.table.name} has only the quote before each trade, and not when the "
                "quotes changed; from Databento, take the schema mbp-1"
            )
        if options.events == "book":
            if book and columns.layout.orders:
                self.parts = {"quotes", "trades"}
                return from_orders(columns, columns.layout.orders, book)
            stage, self.parts = from_queues(columns, options, volume)
            return stage
        if not book:
            columns.read_numbers(*(quotes := quote_columns(columns, options)))
            if self._by is None and not options.where:
                refuse_mixed_quotes(columns, quotes)

        def best_quotes(chunk: Chunk) -> None:
            chunk.rows.bid, chunk.rows.ask = book.taken[:2] if book else map(chunk.numbers, quotes)

        return best_quotes

    def _plan_states(self, legend: Legend) -> None:
        columns, options, by = self._columns, self._options, self._by
        states = StateRows(columns, options, self._book, legend, self.account)
        self._filling.append(states)
        self._finishing = self._finishing or [states.put_quotes_first]
        self.lacking = states.lacking
        if options.events != "book":
            self.parts = {"trades" if self._has_events else "quotes"}
            if states.from_quotes:
                self.parts.add("quotes")
        if by is not None and (options.follows_quotes or names_instruments(columns, by)):
            legend.by_group = True
        elif states.quotes and not options.where:
            refuse_mixed_quotes(columns, states.quotes)

    def _require_known_classes(self) -> None:
        columns = self._columns
        for column, classes in columns.table.unknown_classes.items():
            is_time = column == columns.time[-1]
            if column in columns.types and not (is_time and self._options.unit):
                advice = ", or give the unit of its numbers with unit=" if is_time else ""
                raise InputError(
                    f"{columns.table.name}: the column {columns.describe([column])} is of the R "
                    f"class {classes}, whose meaning is unknown; convert it in R{advice}"
                )

    def _selected(self, use: Callable[[Chunk], T]) -> Iterator[T]:
        """What `use` makes of each chunk once its rows are selected, unless that is empty."""

        def convert(chunk: Chunk) -> T | None:
            for stage in self._rewriting + self._selecting:
                stage(chunk)
            return use(chunk) if chunk.size else None

        columns = self._columns
        batches = columns.table.batches(columns.types, columns.time[-1])
        return filter(None, converted(columns.table, batches, convert))

    def _rows(self, chunk: Chunk) -> Rows:
        account = self.account
        if _SIDELESS in account.left_out:
            account.notes["sides"] = "trades that have no side were left out"
        chunk.rows = Rows(self.times.read(chunk.batch, chunk.is_kept, self._blocks_by))
        account.opening = account.opening or zlib.crc32(chunk.rows.time[:_OPENING].tobytes())
        for stage in self._checking + self._filling:
            stage(chunk)
        if not chunk.is_kept.all():
            chunk.rows = chunk.rows[chunk.is_kept]
        for stage in self._finishing:
            stage(chunk)
        return chunk.rows

    def __iter__(self) -> Iterator[Rows]:
        if self._is_empty:
            return
        yield from self._selected(self._rows)
        self.times.finish()
        table = self._columns.table
        self.account.doubts |= table.doubts
        self.account.notes |= table.notes
        self.account.left_out.update(table.left_out)
        if self._book:
            self._book.finish()

    def group_names(self) -> set[str]:
        """The values of the `by` column among the events."""

        def present(chunk: Chunk) -> list[str]:
            assert self._by is not None
            require_decoded(chunk.cells[self._by], chunk.is_event)
            chunk.is_kept = chunk.is_event
            return chunk.kept_labels(self._by)

        if self._is_empty or not self._has_events:
            return set()
        return set[str]().union(*self._selected(present)) - {""}
