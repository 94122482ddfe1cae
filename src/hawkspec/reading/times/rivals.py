"""Several columns that hold the same instants."""

import math

import numpy as np
import pyarrow as pa

from hawkspec._support.types import Ints
from hawkspec.reading.formats.table import BadValueError, Table
from hawkspec.reading.formats.values import plain
from hawkspec.reading.times.daily_windows import SECOND
from hawkspec.reading.times.from_numbers import Scale, epoch_unit, to_nanoseconds, to_numbers
from hawkspec.reading.times.from_text import date_readings, parse_text
from hawkspec.reading.times.time_reader import spelling, typed_times

_AGREEING = 0.9  # Of the rows. The coarser stamp may be that of a message, sent a moment later.


def _instants(table: Table, column: int) -> Ints:
    """Those of its sample. None, unless they are epochs or dated times."""
    cells, mark = plain(table.sample(column)), table.decimal_mark
    try:
        if (spelt := spelling(cells, mark)) == "moment":
            if pa.types.is_temporal(cells.type):
                return typed_times(cells).nanoseconds
            return parse_text(cells.cast(pa.string()), lambda x: date_readings(x)[0]).nanoseconds
        if spelt == "number" and (unit := epoch_unit((numbers := to_numbers(cells, mark)).whole)):
            return to_nanoseconds(cells, numbers, Scale(unit, "epoch"), True, mark).nanoseconds
    except BadValueError:
        pass
    return np.empty(0, np.int64)


def _tick(instants: Ints) -> int:
    return math.gcd(int(np.gcd.reduce(instants)), SECOND)


def _agree(one: Ints, other: Ints) -> bool:
    if not len(one) or len(one) != len(other):
        return False
    return bool(np.mean(np.abs(one - other) < max(_tick(one), _tick(other))) >= _AGREEING)


def finest(table: Table, candidates: list[int], others: list[int]) -> list[int]:
    """The finest of the columns that agree with the candidates. All of those, if they disagree."""
    if len(columns := list(dict.fromkeys(candidates + others))) < 2:
        return candidates
    instants = {column: _instants(table, column) for column in columns}
    alike = [n for n in columns if _agree(instants[candidates[0]], instants[n])]
    if not set(candidates) <= set(alike):
        return candidates
    best = min(alike, key=lambda column: _tick(instants[column]))
    is_clear = all(_agree(instants[best], instants[column]) for column in candidates)
    return [best] if is_clear else candidates
