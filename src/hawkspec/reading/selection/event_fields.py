"""The stages that give each event its component, its mark or its count."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from hawkspec._support.memory import require_memory
from hawkspec.events.bars import MOST_IN_A_BIN
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.row_stages import Chunk, Stage


def components(field: str, column: int, known: Mapping[str, int], problem: str) -> Stage:
    """Fills that field of the rows with the meanings of the labels, which each event must have."""

    def stage(chunk: Chunk) -> None:
        meanings = chunk.meanings(column, lambda key: known.get(key, -1))
        chunk.refuse(column, (meanings < 0) & chunk.is_event, problem)
        setattr(chunk.rows, field, meanings)

    return stage


def marks(columns: Columns, column: int) -> Stage:
    columns.types.setdefault(column, pa.float64())

    def stage(chunk: Chunk) -> None:
        chunk.rows.mark = marks = chunk.numbers(column, "mark")
        is_none = ~np.isfinite(marks) | np.isin(marks, (2.0**63, *columns.layout.undefined))
        problem = "is no mark; give every event a number, or leave the row out"
        chunk.refuse(column, is_none & chunk.is_event, problem)

    return stage


def counts(columns: Columns, column: int) -> Stage:
    columns.read_numbers(column)

    def stage(chunk: Chunk) -> None:
        counts = np.where(chunk.is_event, chunk.numbers(column, "count"), 0.0)
        is_whole = (counts >= 0) & (counts == np.floor(counts)) & (counts < MOST_IN_A_BIN)
        problem = "is no count of events, which is never negative or fractional"
        chunk.refuse(column, ~is_whole, problem)
        chunk.rows.weight = counts.astype(np.int64)

    return stage


def expand_counts(chunk: Chunk) -> None:
    """A row for each event, since jitter gives each a stamp of its own."""
    rows = chunk.rows
    counts, rows.weight = rows.weight, None
    assert counts is not None
    require_memory(64.0 * counts.sum(), "jittering these counts", "leave ties= out")
    if rows.idle is not None:  # An empty bin still sets the states.
        rows.idle, counts = counts == 0, np.maximum(counts, 1)
    chunk.rows = rows[np.repeat(np.arange(len(rows)), counts)]


def no_events(options: Options) -> Stage:
    """For a file that is read for its states alone. Its rows get the fields of its partner's."""

    def stage(chunk: Chunk) -> None:
        rows, zeros = chunk.rows, np.zeros(chunk.size, np.int64)
        chunk.is_event[:] = False
        rows.group = None if options.by is None else zeros - 1
        rows.side = zeros if options.events == "side" else None
        rows.mark = None if options.mark is None else np.zeros(chunk.size)
        rows.weight = zeros if options.has_bars else None

    return stage
