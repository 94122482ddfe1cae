"""From a table to the rows that the options ask for."""

import contextlib
import itertools
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.memory import require_memory
from hawkspec._support.types import Array
from hawkspec.events.bars import MOST_IN_A_BIN
from hawkspec.reading.account import Account
from hawkspec.reading.formats.opening import blaming, open_table
from hawkspec.reading.formats.table import BadValueError, Batch, Table, placed
from hawkspec.reading.formats.values import (
    label_key,
    labels,
    plain,
    prices,
    refuse,
    require_decoded,
    translate,
)
from hawkspec.reading.kinds import needs
from hawkspec.reading.paths import archive_of, as_given
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.book_rows import OrderRows, QueueRows
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.filters import Filter, with_value, without_flag, without_voids
from hawkspec.reading.selection.instruments import Instruments, names_instruments
from hawkspec.reading.selection.misfits import check_rows, refuse_mixed_quotes
from hawkspec.reading.selection.order_book import OrderBook
from hawkspec.reading.selection.restated import in_prices, raw_prices, restated
from hawkspec.reading.selection.rows import Rows
from hawkspec.reading.selection.sides import side_column, with_a_side
from hawkspec.reading.selection.state_rows import Legend, StateRows
from hawkspec.reading.selection.time_columns import time_columns
from hawkspec.reading.selection.trades import OneKind, OnlyQuotesError, trade_filter
from hawkspec.reading.selection.volumes import TradedVolume, traded_volume
from hawkspec.reading.times.time_reader import TimeReader

T = TypeVar("T")
_OPENING = 16


class RowReader:
    """The rows of one file that pass the filters, in the file's order."""

    def __init__(
        self,
        source: Path | Table,
        options: Options,
        groups: tuple[str, ...] = (),
        legend: Legend | None = None,
    ) -> None:
        self.table, self._options = open_table(source, options), options
        self._groups = {label_key(name): n for n, name in enumerate(groups)}
        self._filters: list[Filter] = []
        self._types: dict[int, pa.DataType] = {}
        self._side: tuple[int, dict[str, int]] | None = None
        self._quotes: tuple[int, ...] = ()
        self._book: OrderBook | None = None
        self._times: TimeReader | None = None
        self._count: int | None = None
        self._mark: int | None = None
        self._flow: OrderRows | QueueRows | None = None
        self._sideless: Filter | None = None
        self._trades: Filter | None = None
        self._states: StateRows | None = None
        self._one_kind: OneKind | None = None
        self._has_events = True  # Or else it is read for its states alone.
        self._snapshot: Filter | None = None
        self._volume: TradedVolume | None = None
        self.by: int | None = None
        self.account = Account({"format": self.table.format}, name=self.table.name)
        self.account.path = (
            as_given(archive_of(source), options.implied) if isinstance(source, Path) else ""
        )
        with blaming(self.table.name):
            if not self.table.is_empty():
                columns = restated(self.table, options, self.account)
                self.table, self._undefined = columns.table, columns.layout.undefined
                self._plan(columns, source, legend or Legend())

    @property
    def dated(self) -> bool:
        return self._times is None or self._times.dated

    @property
    def book_parts(self) -> tuple[bool, bool]:
        """Whether it has quotes, and whether it has trades."""
        if self._flow:
            return self._flow.has_quotes, self._flow.has_trades
        return (
            (self._states.follows_quotes or not self._has_events, self._has_events)
            if self._states
            else (False, False)
        )

    @property
    def lacking(self) -> dict[str, str]:
        """The states that it cannot give, each with the reason."""
        return self._states.lacking if self._states else {}

    def _plan(self, columns: Columns, source: Path | Table, legend: Legend) -> None:
        options, layout = self._options, columns.layout
        time = time_columns(columns, options)
        self._times = TimeReader(
            self.table, time, columns.fraction(time), options, layout.unit, self.account
        )
        self._required = time[-1]
        filtered = [columns.given(column, "where") for column, _ in options.where]
        for column, (_, values) in zip(filtered, options.where, strict=True):
            self._add(with_value(column, values))
        if layout.snapshot and layout.snapshot.column in self.table.fields:
            flags = columns.given(layout.snapshot.column, "where")
            if flags not in filtered:
                self._snapshot = without_flag(self._label(flags), layout.snapshot)
        chosen = list(filtered)
        with contextlib.suppress(InputError):  # A file of quotes may lack it.
            chosen += [] if options.by is None else [columns.given(options.by, "by")]
        for test in () if options.takes_any_row else without_voids(columns, chosen):
            self._add(test)
        if options.is_auto and options.count is None:
            self._one_kind = OneKind(columns, chosen)
            self._types |= self._one_kind.types
        if needs(options)[0] and not layout.trades and (volume := traded_volume(columns, chosen)):
            self._volume, self._types = volume, self._types | volume.types
            rule = "rises of" if volume.is_running else "rows with"
            self.account.facts["trades"] = f"{rule} {columns.names[volume.column]!r}"
        if options.events == "side" and options.side is not None:  # Such as a type of bid or ask.
            with contextlib.suppress(InputError):
                filtered.append(columns.given(options.side, "side"))
        if options.events in ("trades", "side"):
            try:
                self._trades = trade_filter(
                    columns, filtered, options.events == "side", self._sizes
                )
            except OnlyQuotesError:
                if not options.pairs_files:
                    raise
                self._has_events = False
        if self._trades:
            self._types |= self._trades.types
        if options.by is not None:
            try:
                self.by = self._label(columns.given(options.by, "by"))
            except InputError:
                if self._has_events:
                    raise
        if self._has_events:
            self._plan_events(columns, time)
        if (
            layout.book
            and isinstance(source, Path)
            and (options.follows_quotes or options.has_book_states)
        ):
            self._book = OrderBook(source, self.table, columns.vendor, layout.book, options)
        if options.follows_quotes:
            self._plan_quotes(columns, time)
        if options.states:
            self._plan_states(columns, time, legend)
        self._instruments = Instruments(columns, options, self.by, filtered, self.account)
        self._times.blocks_by = [*chosen, *self._instruments.seen]
        self._raw_prices = (
            raw_prices(columns, self._types) if options.mark or options.states else {}
        )
        self._types = dict.fromkeys(self._instruments.seen, pa.binary()) | self._types
        self._types |= self._times.types()
        self._require_known_classes(columns, time)

    @property
    def _sizes(self) -> int | None:
        return self._volume.column if self._volume else None

    def _require_known_classes(self, columns: Columns, time: tuple[int, ...]) -> None:
        for column, classes in self.table.unknown_classes.items():
            if column in self._types and not (column == time[-1] and self._options.unit):
                raise InputError(
                    f"{self.table.name}: the column {columns.describe([column])} is of the R class "
                    f"{classes}, whose meaning is unknown; convert it in R"
                    + ", or give the unit of its numbers with unit="
                    * (column == time[-1])
                )

    def _plan_events(self, columns: Columns, time: tuple[int, ...]) -> None:
        options, layout = self._options, columns.layout
        if options.events == "side":
            column, sides = side_column(columns, options.side)
            self._side = self._label(column), sides
            self._sideless = with_a_side(columns, column)
            if layout.note_on_sides:
                self.account.notes["sides"] = layout.note_on_sides
        if options.count is not None:
            self._count = columns.given(options.count, "count")
            self._types[self._count] = pa.float64()
        if options.mark is not None:
            self._mark = columns.given(options.mark, "mark")
            self._types.setdefault(self._mark, pa.float64())
            self.account.facts["mark column"] = columns.describe([self._mark]).split(" (such")[0]
        check_rows(columns, options, time, self.account)

    def _plan_states(self, columns: Columns, time: tuple[int, ...], legend: Legend) -> None:
        options = self._options
        self._states = states = StateRows(columns, options, time, self._book, legend)
        self._types = states.types | self._types
        states.explain(self.account)
        if self.by is not None and (options.follows_quotes or names_instruments(columns, self.by)):
            legend.by_group = True
        elif states.quotes and not options.where:
            refuse_mixed_quotes(columns, states.quotes[:2])

    def _plan_quotes(self, columns: Columns, time: tuple[int, ...]) -> None:
        options, layout = self._options, columns.layout
        if layout.quotes_precede:
            raise InputError(
                f"{self.table.name} has only the quote before each trade, and not when the quotes "
                "changed; from Databento, take the schema mbp-1"
            )
        if options.events == "book":
            if self._book and layout.orders:
                self._flow = OrderRows(columns, layout.orders, self._book)
            else:
                self._flow = QueueRows(columns, options, time, self._sizes)
            self._types |= self._flow.types
        elif not self._book:
            self._quotes = columns.quotes(options.bid, options.ask, time)
            self._types |= dict.fromkeys(self._quotes, pa.float64())
            if self.by is None and not options.where:
                refuse_mixed_quotes(columns, self._quotes)

    def _label(self, column: int) -> int:
        self._types[column] = pa.binary()
        return column

    def _add(self, test: Filter) -> None:
        self._types |= test.types
        self._filters.append(test)

    def _kept(self, batch: Batch) -> tuple[Array | None, Array | None]:
        """The rows that pass the filters, and those of them that are events. None is all."""
        passing = None
        for test in self._filters:
            passing = self._narrowed(passing, test, batch)
        kept = passing
        for test in filter(None, (self._trades, self._sideless)):
            kept = self._narrowed(kept, test, batch)
        return passing, kept

    def _narrowed(self, rows: Array | None, test: Filter, batch: Batch) -> Array | None:
        """Those that also pass the test. The others are counted."""
        if (passes := test.keeps(batch)).all():
            return rows
        fewer = passes if rows is None else rows & passes
        if count := (len(passes) if rows is None else int(rows.sum())) - int(fewer.sum()):
            self.account.left_out[test.what] += count
            if test is self._sideless:
                self.account.notes["sides"] = "trades that have no side were left out"
        return fewer

    def _current(self, batch: Batch) -> Batch:
        """Without the rows that restate the past, and with sizes in place of a running volume."""
        if self._snapshot and (new := self._narrowed(None, self._snapshot, batch)) is not None:
            batch = batch.take(np.flatnonzero(new))
        if self._raw_prices:
            batch = in_prices(batch, self._raw_prices, self._undefined)
        return self._volume.as_sizes(batch) if self._volume else batch

    def _convert(self, batch: Batch, times: TimeReader) -> Rows:
        passing, kept = self._kept(batch)
        rows = Rows(times.read(batch, kept if not self._states else passing))
        if self._one_kind:
            self._one_kind.see(batch, kept)
        if self._book:
            self._book.take(len(rows.time))
        self.account.opening = self.account.opening or zlib.crc32(rows.time[:_OPENING].tobytes())
        if not self._has_events:
            rows, kept = self._without_events(rows), np.zeros(len(rows.time), bool)
        self._instruments.see(batch, passing if self._states else kept)
        if self.by is not None:
            rows = rows._replace(
                group=self._meanings(batch, self.by, self._groups, kept, "names no component")
            )
        if self._side:
            problem = (
                "is neither a buy nor a sell; leave such rows out with where=, or if it is a code "
                "for one, give each code its component with by="
            )
            rows = rows._replace(side=self._meanings(batch, *self._side, kept, problem))
        if self._flow:
            rows = self._flow.fill(batch, rows)
        elif self._options.follows_quotes:
            own = (
                prices(batch.columns[column], self.table.decimal_mark) for column in self._quotes
            )
            bid, ask = self._book.taken[:2] if self._book else own
            rows = rows._replace(bid=bid, ask=ask)
        if self._mark is not None:
            rows = rows._replace(mark=self._marks(batch, self._mark, kept))
        if self._states:
            idle = np.zeros(len(rows.time), bool) if kept is None else ~kept
            rows = rows._replace(states=self._states.read(batch, len(idle)), idle=idle)
        wanted = passing if self._states else kept
        if self._count is not None:
            counts = self._counts(batch, self._count, kept)
            if not self._options.has_bars:
                require_memory(64.0 * counts.sum(), "jittering these counts", "leave ties= out")
                if self._states:
                    rows = rows._replace(idle=counts == 0)
                    counts = np.maximum(counts, True if wanted is None else wanted)
                return rows.take(np.repeat(np.arange(len(counts)), counts))
            rows = rows._replace(weight=counts)
        rows = rows if wanted is None else rows.take(wanted)
        return self._states.in_their_time(rows) if self._states else rows

    def _without_events(self, rows: Rows) -> Rows:
        """With the fields that its partner's rows have."""
        options, zeros = self._options, np.zeros(len(rows.time), np.int64)
        return rows._replace(
            group=None if options.by is None else zeros - 1,
            side=zeros if options.events == "side" else None,
            mark=None if options.mark is None else 0.0 * zeros,
            weight=zeros if options.has_bars else None,
        )

    def _marks(self, batch: Batch, column: int, kept: Array | None) -> Array:
        marks = prices(cells := plain(batch.columns[column]), self.table.decimal_mark, "mark")
        is_none = ~np.isfinite(marks) | np.isin(marks, (2.0**63, *self._undefined))
        bad = is_none & (True if kept is None else kept)
        refuse(cells, bad, "is no mark; give every event a number, or leave the row out")
        return marks

    def _counts(self, batch: Batch, column: int, kept: Array | None) -> Array:
        counts = prices(cells := plain(batch.columns[column]), self.table.decimal_mark, "count")
        counts = counts if kept is None else np.where(kept, counts, 0.0)
        whole = (counts >= 0) & (counts == np.floor(counts)) & (counts < MOST_IN_A_BIN)
        refuse(cells, ~whole, "is no count of events, which is never negative or fractional")
        return counts.astype(np.int64)

    @staticmethod
    def _meanings(
        batch: Batch, column: int, known: dict[str, int], kept: Array | None, problem: str
    ) -> Array:
        meanings = translate(batch.columns[column], lambda key: known.get(key, -1))
        refuse(
            plain(batch.columns[column]), (meanings < 0) & (True if kept is None else kept), problem
        )
        return meanings

    def _each(self, convert: Callable[[Batch], T]) -> Iterator[T]:
        with blaming(self.table.name):
            for batch in self.table.batches(self._types, self._required):
                try:
                    if len((batch := self._current(batch)).columns[self._required]):
                        yield convert(batch)
                except BadValueError as bad:
                    raise placed(self.table, batch, bad) from None

    def __iter__(self) -> Iterator[Rows]:
        if times := self._times:
            yield from (
                rows for rows in self._each(lambda b: self._convert(b, times)) if len(rows.time)
            )
            times.finish()
            self.account.doubts |= self.table.doubts
            self.account.notes |= self.table.notes
            self.account.left_out.update(self.table.left_out)
        if self._book:
            self._book.take(0)

    def group_names(self) -> set[str]:
        """The values of the `by` column among the rows that pass the filters."""

        def present(batch: Batch) -> list[str]:
            assert self.by is not None
            (codes, texts), kept = labels(batch.columns[self.by]), self._kept(batch)[1]
            require_decoded(batch.columns[self.by], kept)
            return [texts[code] for code in np.unique(codes if kept is None else codes[kept])]

        found = self._each(present) if self._times and self._has_events else ()
        return set(itertools.chain.from_iterable(found)) - {""}
