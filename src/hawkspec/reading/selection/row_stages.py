"""What the stages of the row reader work on.

A stage is planned once for each table, when it looks at the first rows and says in which types it
needs its columns. It is then called with each `Chunk` in turn.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias, TypeVar

import numpy as np

from hawkspec._support.types import Array, Floats, Ints
from hawkspec.reading.formats.opening import blaming
from hawkspec.reading.formats.table import BadValueError, Batch, Table, placed
from hawkspec.reading.formats.values import labels, plain, prices, refuse, translate
from hawkspec.reading.selection.rows import Rows

T = TypeVar("T")


class Chunk:
    """An Arrow batch on its way through the stages, and what they have made of it so far."""

    rows: Rows  # From the stage that reads the times on.

    def __init__(self, batch: Batch, decimal_mark: str) -> None:
        self._decimal_mark = decimal_mark
        self.begin(batch)

    def begin(self, batch: Batch) -> None:
        """Start from these rows, each of them an event."""
        self.cells, self.batch = dict(batch.columns), batch
        self.size = min(map(len, self.cells.values()))
        # The kept rows are the events, and the rows that only set states.
        self.is_event, self.is_kept = np.ones((2, self.size), bool)

    def numbers(self, column: int, what: str = "price") -> Floats:
        return prices(self.cells[column], self._decimal_mark, what)

    def meanings(self, column: int, meaning: Callable[[str], int]) -> Ints:
        """`meaning` is asked once about the key of each label."""
        return translate(self.cells[column], meaning)

    def kept_labels(self, column: int) -> list[str]:
        codes, texts = labels(self.cells[column])
        if self.is_kept.all():
            return texts
        return [texts[code] for code in np.flatnonzero(np.bincount(codes[self.is_kept]))]

    def refuse(self, column: int, bad: Array, problem: str) -> None:
        if bad.any():
            refuse(plain(self.cells[column]), bad, problem)


Stage: TypeAlias = Callable[[Chunk], None]


def converted(table: Table, batches: Iterable[Batch], convert: Callable[[Chunk], T]) -> Iterator[T]:
    """An error names the file, and the line of the cell that caused it."""
    with blaming(table.name):
        for batch in batches:
            chunk = Chunk(batch, table.decimal_mark)
            try:
                yield convert(chunk)
            except BadValueError as bad:
                raise placed(table, chunk.batch, bad) from None
