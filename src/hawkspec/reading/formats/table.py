"""What every file format is read as."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias

from hawkspec._support.errors import InputError

if TYPE_CHECKING:  # Importing the package must not load it.
    import pyarrow as pa

Cells: TypeAlias = "pa.Array | pa.ChunkedArray"  # Some rows of one column.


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


class Table(ABC):
    """A file or a data frame, read a batch at a time."""

    name: str  # For messages.
    path: str  # Where to look for a date; a zip member lies under its archive.
    names: list[str]  # The columns'; empty without a header.
    width: int
    is_text = False
    is_nested = False  # Whether names such as data.T also go by their last part.
    decimal_mark = "."
    format = "table"
    guessed_encoding = False
    unzoned: frozenset[int] = frozenset()  # Columns of stamps that may or may not be in UTC.
    keys: Mapping[str, int] = MappingProxyType({})  # Without a header: partition keys' columns.
    doubts: dict[str, str] = {}  # noqa: RUF012 (a table that finds any has its own)

    @abstractmethod
    def sample(self, column: int) -> Cells:
        """The first rows of a column. In a text file they are strings."""

    def is_empty(self) -> bool:
        return not (self.width and len(self.sample(0)))

    @abstractmethod
    def batches(
        self, types: Mapping[int, "pa.DataType"], required: int | None = None
    ) -> Iterator[Batch]:
        """The columns that are keys of `types`.

        A text file gives a column in that Arrow type where it can, and else as strings. Its blank
        rows are left out; `required` is a column that only they leave empty.
        """


def placed(table: Table, batch: Batch, bad: BadValueError) -> InputError:
    return InputError(f"{table.name}, {batch.place(bad.row)}: {bad.problem}")
