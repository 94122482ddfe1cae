"""Snapshots of a market, whose trades show only as rises of a running volume."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats, Ints
from hawkspec.reading import kinds
from hawkspec.reading.formats.table import Batch
from hawkspec.reading.formats.values import labels
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.instruments import VENUE_NAMES, symbol_columns
from hawkspec.reading.selection.row_stages import Chunk, converted
from hawkspec.reading.times.overlays import TELLING_ROWS

_TOTAL, _VOLUME = "(total|cum|cumulative|acc|accumulated|day|daily|today)", "(volume|vol|qty|size)"
_RUNNING_NAMES = f"{_TOTAL}(traded?)?{_VOLUME}(traded?)?|{_VOLUME}(traded)?{_TOTAL}"
_LAST = "last(traded?)?(price|px)?|ltp"
# The fewest rises of a total for each of its falls. It is a choice between the sizes of single
# trades, which fall as often as they rise, and a running total, which falls once a day.
_RISES_A_FALL = 20
_TELLING_FALLS = 10  # Where so many falls are expected, none come with a chance of exp(-10).


class TradedVolume:
    """The stage that turns a total of the day's trades into the size traded since the row before.

    The columns `keys` tell apart the markets that have a total each.
    """

    is_running = True  # Or else the column holds such sizes already.

    def __init__(self, column: int, keys: list[int]) -> None:
        self.column, self._keys = column, [key for key in keys if key != column]
        self._latest: dict[tuple[str, ...], float] = {}
        self.types = dict.fromkeys(self._keys, pa.binary()) | {column: pa.float64()}

    def steps(self, chunk: Chunk) -> Floats:
        """NaN at a market's first row."""
        totals = chunk.numbers(self.column, "volume")
        keys = [labels(chunk.cells[key]) for key in self._keys]
        markets = np.zeros(chunk.size, np.int64)
        for codes, texts in keys:
            markets = np.unique(markets * len(texts) + codes, return_inverse=True)[1]
        steps, known = np.full(chunk.size, np.nan), np.flatnonzero(np.isfinite(totals))
        order = known[np.argsort(markets[known], kind="stable")]
        for rows in filter(len, np.split(order, np.flatnonzero(np.diff(markets[order])) + 1)):
            market = tuple(texts[codes[rows[0]]] for codes, texts in keys)
            steps[rows] = np.diff(totals[rows], prepend=self._latest.get(market, np.nan))
            self._latest[market] = totals[rows[-1]]
        return steps

    def __call__(self, chunk: Chunk) -> None:
        if self.is_running:  # A fall opens a new day.
            chunk.cells[self.column] = pa.array(np.fmax(self.steps(chunk), 0))


class _Changes(NamedTuple):
    """Of a volume from one row of a market to its next."""

    rises: int
    falls: int
    stays: int
    unpaid: int  # It stays though the last price changes, which takes a trade.

    def adds_up(self, spare_falls: int) -> bool:
        return self.falls <= spare_falls + self.rises / _RISES_A_FALL

    @property
    def steps(self) -> int:
        return self.rises + self.falls + self.stays

    @property
    def is_clear(self) -> bool:
        return self.rises + self.falls > 1


def _changes(columns: Columns, column: int, keys: list[int], read_on: bool = False) -> _Changes:
    """In the sample. With `read_on`, in as much of the table as it takes to see some."""
    table, volume = columns.table, TradedVolume(column, keys)
    lasts = [n for n in columns.named(_LAST)[:1] if len(columns.numbers(n))]
    price = TradedVolume(lasts[0], keys) if lasts else None
    types = volume.types | (price.types if price else {})

    def count(chunk: Chunk) -> Ints:
        steps = volume.steps(chunk)
        unpaid = (steps == 0) & (np.abs(price.steps(chunk) if price else 0) > 0)
        return np.sum([steps > 0, steps < 0, steps == 0, unpaid], axis=1)

    rows = min(len(table.sample(n)) for n in types)
    head = Batch({n: table.sample(n)[:rows] for n in types}, lambda row: f"row {row + 1}")
    changes = _Changes(0, 0, 0, 0)
    for counts in converted(table, table.batches(types) if read_on else [head], count):
        if (changes := _Changes(*counts + changes)).is_clear:
            break
    return changes


def _unnamed_market(columns: Columns, column: int, keys: list[int], seen: _Changes) -> int | None:
    """A column within each of whose values the volume adds up, and stays while nothing trades.

    The sizes of single trades would fall there as often as they were `seen` to without it.
    """
    quoted = columns.named(f"{_LAST}|.*(bid|ask|price|px).*")
    for key in columns.labelled():
        if key not in (column, *keys, *quoted):
            rises, falls, stays, unpaid = within = _changes(columns, column, [*keys, key])
            is_total = rises > 1 and stays and not falls and unpaid <= rises / 2
            if is_total and seen.falls * within.steps / seen.steps >= _TELLING_FALLS:
                return key
    return None


def traded_volume(columns: Columns, chosen: list[int]) -> TradedVolume | None:
    """In snapshots of the market, the last price is repeated whether or not anything traded.

    `chosen` are the columns that the user groups or filters by.
    """
    declared, has_last = columns.layout.running_volume, columns.named(_LAST)
    is_snapshot = declared or columns.bids or has_last
    found = named = [columns.given(declared, "mark")] if declared else columns.named(_RUNNING_NAMES)
    if is_snapshot and not declared:
        found = named + columns.named("vol|(traded?)?volume(traded?)?")
    sharing = columns.named(f"{kinds.KIND_FIELDS}|.*side|direction")  # They share one total.
    keys = symbol_columns(columns) + columns.named(VENUE_NAMES)[:1]
    keys += [column for column in chosen if column not in sharing]
    for column in (column for column in found if len(columns.numbers(column))):
        is_named, seen = column in named, _changes(columns, column, keys)
        if not (is_named or seen.is_clear):  # A quiet start.
            seen = _changes(columns, column, keys, read_on=True)
        if not (is_snapshot or (seen.stays and seen.rises and seen.adds_up(1))):
            continue  # Trades, each with the total so far.
        is_running, is_long = seen.adds_up(is_named), is_named or seen.steps >= TELLING_ROWS
        if not is_running and (key := _unnamed_market(columns, column, keys, seen)) is not None:
            return TradedVolume(column, [*keys, key])
        if not seen.stays and columns.named("(trade|last)?(size|qty|quantity)"):
            return None  # Every row is a trade, and has its own size.
        problem = f"{columns.table.name}: the running volume in column {columns.describe([column])}"
        if is_long and seen.falls > 1 + _RISES_A_FALL * seen.rises:
            raise InputError(f"{problem} falls from row to row; put the oldest row first")
        is_quiet = has_last and not seen.unpaid and not seen.falls
        if declared or (is_running and is_long and (is_named or seen.rises > 1 or is_quiet)):
            volume = TradedVolume(column, keys)
            volume.is_running = (
                is_running  # A recorder may have turned a vendor's total into sizes.
            )
            return volume
        if is_named:
            raise InputError(
                f"{problem} falls often; sort the rows by time, or tell instruments apart with by= "
                "or where="
            )
    return None
