"""Several columns that hold the same instants."""

import contextlib

import numpy as np
import pyarrow as pa

from hawkspec._support.types import Ints
from hawkspec.reading.formats.table import BadValueError, Table
from hawkspec.reading.formats.values import plain
from hawkspec.reading.times.daily_windows import SECOND
from hawkspec.reading.times.from_numbers import counting, epoch_unit, to_nanoseconds, to_numbers
from hawkspec.reading.times.from_text import date_readings, from_typed, parse_text
from hawkspec.reading.times.spellings import Spellings

# The share of the rows on which two columns must agree. It is a choice, and under 1 because the
# coarser stamp may be that of a message, sent a moment later.
_AGREEING = 0.9


def _instants(table: Table, column: int, spelt: str | None) -> Ints:
    """Those of its sample. None, unless they are epochs or dated times."""
    cells, mark = plain(table.sample(column)), table.decimal_mark
    with contextlib.suppress(BadValueError):
        if spelt == "moment":
            if pa.types.is_temporal(cells.type):
                return from_typed(cells).nanoseconds
            return parse_text(cells.cast(pa.string()), lambda x: date_readings(x)[0]).nanoseconds
        if spelt == "number" and (unit := epoch_unit((numbers := to_numbers(cells, mark)).whole)):
            return to_nanoseconds(cells, numbers, counting(unit, "epoch"), True, mark).nanoseconds
    return np.empty(0, np.int64)


def finest(
    table: Table, spelling: Spellings, candidates: list[int], others: list[int]
) -> list[int]:
    """The finest of the columns that agree with the candidates. All of those, if they disagree."""
    if len(columns := dict.fromkeys(candidates + others)) < 2:
        return candidates
    instants = {n: _instants(table, n, spelling(n)) for n in columns}
    ticks = {n: np.gcd.reduce(instants[n], initial=SECOND) for n in columns}

    def agree(a: int, b: int) -> bool:
        return 0 < len(instants[a]) == len(instants[b]) and (
            np.mean(np.abs(instants[a] - instants[b]) < max(ticks[a], ticks[b])) >= _AGREEING
        )

    alike = [n for n in columns if agree(candidates[0], n)]
    best = min(alike, key=ticks.__getitem__, default=0)
    return [best] if all(n in alike and agree(best, n) for n in candidates) else candidates
