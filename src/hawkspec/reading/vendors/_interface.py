"""What a vendor's file can declare. Whatever it leaves out is worked out as for any table."""

import re
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Literal, NamedTuple

from hawkspec.reading.formats.table import Table
from hawkspec.reading.kinds import Kind
from hawkspec.reading.read_options import Unit

if TYPE_CHECKING:
    import pyarrow as pa


class Trades(NamedTuple):
    """The rows that are executions: those with one of these values, in lower case, in a column."""

    column: str
    values: tuple[str, ...]


class Sides(NamedTuple):
    """What the aggressor did, for each value of a column, in lower case."""

    column: str
    aggressor: Mapping[str, Literal["buy", "sell"]]


class BookFile(NamedTuple):
    """A second file, in the same folder, with the quotes after each row of the first."""

    pair: re.Pattern[str]  # In both names, which are alike but for the group called `kind`.
    messages_kind: str
    book_kind: str
    bid: int  # The columns, unless a header names them.
    ask: int
    no_price: float  # With either sign, it marks an empty side.
    size_offset: int = 1  # From the column of a price to that of its size.


class Orders(NamedTuple):
    """Messages about single orders: what each does to a queue, on which side and at what price."""

    action_column: str
    actions: Mapping[str, Literal["trade", "limit", "cancel"]]
    side_column: str
    sides: Mapping[str, Literal["ask", "bid"]]
    price_column: str


class Flag(NamedTuple):
    """A bit in a column of whole numbers, or a word in one of true and false."""

    column: str
    bit: int = 1
    word: str = "true"


class Derived(NamedTuple):
    """A column that the file lacks, made from the text of those that it has."""

    name: str
    needs: tuple[str, ...]
    make: Callable[..., "pa.Array"]
    note: str = ""


class Layout(NamedTuple):
    """One kind of file: how to tell it, and what its columns mean. The user's options prevail."""

    # A table has this layout if it has all of these fields, however deeply nested, and then passes
    # the further test.
    fields: tuple[str, ...] = ()
    recognises: Callable[[Table], object] = lambda table: True

    columns: tuple[str, ...] = ()  # In order. They name a headerless file's, and alias a header's.
    aliases: Mapping[str, str] = MappingProxyType({})  # Other names in a header, to these.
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


class Void(NamedTuple):
    """Rows that look like trades and are none, in any table that has these columns."""

    what: str
    names: tuple[str, ...]  # Of the column that tells. The first is the one in JSON.
    values: str  # A pattern for its values, in lower case.
    beside: tuple[str, ...] = ()  # Columns that show the vendor, where the name alone does not.


class Trailer(NamedTuple):
    """A closing record that is no event. It is left out of any text file, whatever its name."""

    first_cell: str  # Or the first word of a line without separators.
    in_place_of: Callable[[str], bool]  # Holds for the first cell of the first row of data.


class Vendor(NamedTuple):
    name: str
    layouts: tuple[Layout, ...] = ()  # The first that fits a table is its layout.
    trailers: tuple[Trailer, ...] = ()
    voids: tuple[Void, ...] = ()
    record_kinds: tuple[str, Callable[[str], Kind]] | None = None  # A field, and its codes' kinds.
