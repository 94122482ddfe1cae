"""What a column's first rows look like as times."""

import re
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkspec.reading.formats.table import Cells
from hawkspec.reading.formats.values import (
    bare_numbers,
    is_numeric,
    is_text,
    matches,
    plain,
    whole_digits,
)
from hawkspec.reading.times.from_text import date_readings, from_iso, split_fields

Spellings: TypeAlias = Callable[[int], str | None]  # The `spelling` of each column of a table.
# Digits that spell a date, alone or with a time; no epoch from 1980 to 2099 looks like one.
_PACKED_DATE = r"^\s*(19|20)\d\d(0[1-9]|1[012])(0[1-9]|[12]\d|3[01])"
_PACKED_MOMENT = _PACKED_DATE + r"( ?[012]\d[0-5]\d[0-5]\d(\d{3}|[.,]\d+)?| \d{6,})\s*$"
_PLAIN_NUMBER = rf"(?!{_PACKED_DATE}(\.|$))[0-9]+(\.[0-9]*)?"
_ISO_MOMENT = r"[\d-]+[T ]\d\d:.*"


def holds_numbers(cells: pa.Array) -> bool:
    return pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)


def share_matching(pattern: str, cells: list[str]) -> float:
    """Arrow compiles a pattern on each call, which on a sample takes longer than this."""
    return sum(map(bool, map(re.compile(pattern).fullmatch, cells))) / max(len(cells), 1)


def spelling(sample: Cells, decimal_mark: str) -> str | None:
    """By most of a sample: "number", "date", "time" of day, "moment" for both, or else None."""
    sample = plain(sample).drop_null()
    if pa.types.is_timestamp(sample.type):
        return "moment"
    if pa.types.is_date(sample.type):
        return "date"
    if pa.types.is_time(sample.type) or pa.types.is_duration(sample.type):
        return "time"
    if not (is_text(sample) or holds_numbers(sample)):
        return None
    text = pc.utf8_trim_whitespace(sample[:100].cast(pa.string()))
    text = text.filter(pc.not_equal(text, ""))
    if not (cells := text.to_pylist()):
        return None
    # The usual spellings come first, since they need none of Arrow's patterns.
    if share_matching(_PACKED_MOMENT, cells) > 0.5:
        return "moment"
    if decimal_mark == "." and share_matching(_PLAIN_NUMBER, cells) == 1:
        return "number"
    if share_matching(_ISO_MOMENT, cells) == 1 and from_iso(text):
        return "moment"
    is_packed_date = matches(whole_digits(text, decimal_mark), _PACKED_DATE + "$").mean() > 0.9
    if is_packed_date and len(set(cells)) <= max(len(cells) / 2, 1):
        return "date"
    if is_numeric(bare_numbers(text, decimal_mark)).mean() > 0.5:
        return "number"
    fields = split_fields(text)
    has_time = matches(fields["h"], ".").mean() > 0.5
    if np.mean([date_readings(x or "") != (None, None) for x in fields["date"].to_pylist()]) > 0.5:
        return "moment" if has_time else "date"
    return "time" if has_time else None
