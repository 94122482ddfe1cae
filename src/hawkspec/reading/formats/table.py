"""What every file format is read as."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

from hawkspec._support.errors import InputError
from hawkspec._support.types import Ints

if TYPE_CHECKING:  # Importing the package must not load it.
    import pyarrow as pa

Cells: TypeAlias = "pa.Array | pa.ChunkedArray"  # Some rows of one column.
Types: TypeAlias = "Mapping[int, pa.DataType]"  # The columns to read, each with a type for it.
# The first rows of a typed table or a feed, by which its columns are judged. A choice: enough to
# meet the usual labels, and a small part of a day.
SAMPLE_ROWS = 1000
NAME_THE_ENCODING = 'name the code page with encoding=, such as "cp1252" or "gbk"'
_UNDECODED = re.compile(r"\\x[89a-f][0-9a-f]|\N{REPLACEMENT CHARACTER}")


class _WithColumns(Protocol):
    @property
    def columns(self) -> object: ...


class _WithSchema(Protocol):
    @property
    def schema(self) -> object: ...


Frame: TypeAlias = _WithColumns | _WithSchema  # A table of pandas, polars or Arrow.


class BadValueError(Exception):
    """A cell that cannot be read. The reader adds the file and the line."""

    def __init__(self, row: int, problem: str) -> None:
        self.row, self.problem = int(row), problem


class Batch(NamedTuple):
    """Some rows of the columns that were asked for, as Arrow arrays."""

    columns: Mapping[int, Cells]
    place: Callable[[int], str]  # Where a row is, such as "line 12".

    def take(self, rows: Ints) -> "Batch":
        columns = {column: cells.take(rows) for column, cells in self.columns.items()}
        return Batch(columns, lambda row: self.place(int(rows[row])))


class Table(ABC):
    """A file or a data frame, read a batch at a time."""

    name: str  # For messages.
    path = ""  # Where to look for a date; a zip member lies under its archive.
    names: list[str]  # The columns'; empty without a header.
    width: int
    is_text = False
    is_nested = False  # Whether names such as data.T also go by their last part.
    decimal_mark = "."
    format = "table"
    unzoned: frozenset[int] = frozenset()  # Columns of stamps that may or may not be in UTC.
    keys: Mapping[str, int] = MappingProxyType({})  # Without a header: partition keys' columns.
    time: int | None = None  # The column of the times, if the format says which.
    units: Mapping[int, str] = MappingProxyType({})  # From a row under the header.
    unknown_classes: Mapping[int, str] = MappingProxyType({})  # Columns of bare numbers.
    trade_labels: tuple[int, tuple[str, ...]] | None = None  # A column, and what marks a trade.

    @cached_property
    def doubts(self) -> dict[str, str]:
        """By kind. Like the next two, it is complete after a pass over the batches."""
        return {}

    @cached_property
    def notes(self) -> dict[str, str]:
        return {}

    @cached_property
    def left_out(self) -> dict[str, int]:
        """How many rows were no events, by what they were."""
        return {}

    @property
    def fields(self) -> list[str]:
        """The names, without those of the objects that they are nested in."""
        return list(map(leaf, self.names)) if self.is_nested else self.names

    @abstractmethod
    def sample(self, column: int) -> Cells:
        """The first rows of a column. In a text file they are strings."""

    def first_values(self, field: str, count: int | None = None) -> list[Any]:
        """The sample of the column that has this name, or so many values of it."""
        return self.sample(self.fields.index(field))[:count].to_pylist()

    def is_empty(self) -> bool:
        return not (self.width and len(self.sample(0)))

    @abstractmethod
    def batches(self, types: Types, required: int | None = None) -> Iterator[Batch]:
        """The columns that are keys of `types`.

        A text file gives a column in that Arrow type where it can, and else as strings. Its blank
        rows are left out; `required` is a column that only they leave empty.
        """


def leaf(name: str) -> str:
    """A nested field's name without those of the objects around it."""
    return name.rpartition(".")[2]


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """A column's name without case or punctuation."""
    return re.sub(r"[\W_]", "", name).casefold()


def is_undecoded(text: str) -> bool:
    """Whether it had bytes that are no text in the file's encoding."""
    return bool(_UNDECODED.search(text))


def placed(table: Table, batch: Batch, bad: BadValueError) -> InputError:
    return InputError(f"{table.name}, {batch.place(bad.row)}: {bad.problem}")
