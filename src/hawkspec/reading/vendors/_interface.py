"""What a vendor's file can declare. Whatever it leaves out is worked out as for any table."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from hawkspec.reading.formats.table import Table
from hawkspec.reading.kinds import Kind
from hawkspec.reading.read_options import Unit

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True, kw_only=True)
class Trades:
    """The rows that are executions: those with one of these values, in lower case, in a column."""

    column: str
    values: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Sides:
    """What the aggressor did, for each value of a column, in lower case."""

    column: str
    aggressor: Mapping[str, Literal["buy", "sell"]]


@dataclass(frozen=True, kw_only=True)
class BookFile:
    """A second file, in the same folder, with the quotes after each row of the first."""

    pair: re.Pattern[str]  # In both names, which are alike but for the group called `kind`.
    messages_kind: str
    book_kind: str
    bid: int  # The columns, unless a header names them.
    ask: int
    size_offset: int = 1  # From the column of a price to that of its size.
    no_price: float  # With either sign, it marks an empty side.


@dataclass(frozen=True, kw_only=True)
class Orders:
    """Messages about single orders: what each does to a queue, on which side and at what price."""

    action_column: str
    actions: Mapping[str, Literal["trade", "limit", "cancel"]]
    side_column: str
    sides: Mapping[str, Literal["ask", "bid"]]
    price_column: str


@dataclass(frozen=True, kw_only=True)
class Flag:
    """A bit in a column of whole numbers, or a word in one of true and false."""

    column: str
    bit: int = 1
    word: str = "true"


@dataclass(frozen=True, kw_only=True)
class Derived:
    """A column that the file lacks, made from the text of those that it has."""

    name: str
    needs: tuple[str, ...]
    make: Callable[..., "pa.Array"]
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Layout:
    """One kind of file: how to tell it, and what its columns mean. The user's options prevail."""

    recognises: Callable[[Table], bool]
    columns: tuple[str, ...] = ()  # In order. They name a headerless file's, and alias a header's.
    aliases: Mapping[str, str] = field(default_factory=dict)  # Other names in a header, to these.
    derived: tuple[Derived, ...] = ()
    date: str | None = None
    time: str | None = None
    unit: Unit | None = None
    trades: Trades | None = None
    sides: Sides | None = None
    sided: Trades | None = None  # The trades that have a side, if not all do.
    sideless: tuple[str, ...] = ()  # Sides, in lower case, that mark a trade without one.
    note_on_sides: str = ""
    no_trades: str = ""  # What it holds instead.
    snapshot: Flag | None = None  # Marks rows that restate the past, or that a later one replaces.
    running_volume: str | None = None  # A column that adds up the day's trades.
    undefined: tuple[int, ...] = ()  # Numbers that stand for none.
    price_unit: int = 1  # What a price of 1 is written as, where prices are whole numbers.
    quotes_precede: bool = False  # Whether each row is a trade, with the quote from before it.
    book: BookFile | None = None
    orders: Orders | None = None  # With `book`.


@dataclass(frozen=True, kw_only=True)
class Void:
    """Rows that look like trades and are none, in any table that has these columns."""

    what: str
    names: tuple[str, ...]  # Of the column that tells. The first is the one in JSON.
    values: str  # A pattern for its values, in lower case.
    beside: tuple[str, ...] = ()  # Columns that show the vendor, where the name alone does not.


@dataclass(frozen=True, kw_only=True)
class Trailer:
    """A closing record that is no event. It is left out of any text file, whatever its name."""

    first_cell: str  # Or the first word of a line without separators.
    in_place_of: Callable[[str], bool]  # Holds for the first cell of the first row of data.


@dataclass(frozen=True, kw_only=True)
class Vendor:
    name: str
    layouts: tuple[Layout, ...] = ()
    trailers: tuple[Trailer, ...] = ()
    voids: tuple[Void, ...] = ()
    record_kinds: tuple[str, Callable[[str], Kind]] | None = None  # A field, and its codes' kinds.


def first_value(table: Table, column: str) -> str:
    cells = table.sample(table.fields.index(column))[:1].to_pylist()
    return str(cells[0]) if cells else ""
