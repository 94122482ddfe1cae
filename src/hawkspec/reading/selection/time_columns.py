"""The columns that the times are read from, after the user's options and the vendor's layout."""

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec.reading.formats.extended import CALENDAR
from hawkspec.reading.formats.table import NAME_THE_ENCODING, is_undecoded
from hawkspec.reading.formats.values import labels
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.columns import DATE_NAMES, Columns
from hawkspec.reading.times.from_text import lone_day
from hawkspec.reading.times.overlays import Elapsed, elapsed_time

_LONGEST_CLOSURE = 14  # Days, by which a trade date can lie after its evening.


def _is_elapsed(columns: Columns, date: int, time: int) -> bool:
    times, dates = columns.numbers(time), labels(columns.table.sample(date))[0]
    elapsed = Elapsed()
    if len(times) and len(times) == len(dates):
        elapsed.see(np.diff(dates) != 0, np.diff(times))
    return elapsed.is_shown


def _require_one_date(columns: Columns, time: int) -> None:
    for column in columns.named(DATE_NAMES)[:1]:
        if columns.spelling(column) and columns.spelling(time) == "moment":
            own, other = (lone_day(columns.table.sample(n)) for n in (time, column))
            if own is not None and other is not None and abs(own - other) > _LONGEST_CLOSURE:
                raise InputError(
                    f"{columns.table.name}: the times carry a date of their own, far from that in "
                    f"column {columns.describe([column])}; with time=, name the time column "
                    "alone, or both if that is the true date"
                )


def _require_names(columns: Columns, time: int, options: Options) -> None:
    """Where a time says too little by itself, the names would tell its date and its unit."""
    is_whole = columns.spelling(time) == "moment" or columns.is_epoch(time)
    if is_whole or options.time or options.unit or not (names := columns.table.names):
        return
    if is_undecoded(names[min(time, len(names) - 1)]):
        raise InputError(f"{columns.table.name}: its header does not decode; {NAME_THE_ENCODING}")


def time_columns(columns: Columns, options: Options) -> tuple[int, ...]:
    """One column, or one of dates and one of times of day."""
    layout = columns.layout
    given = options.time or tuple(filter(None, (layout.date, layout.time)))
    time = tuple(columns.given(column, "time") for column in given)
    if layout.date and layout.time and time == (columns.given(layout.time, "time"),):
        time = columns.given(layout.date, "time"), *time
    time = columns.with_date(*time) if len(time) == 1 else time or columns.time()
    if any(map(is_undecoded, columns.table.names)):
        _require_names(columns, time[-1], options)
    if len(time) == 1 and not options.time:
        _require_one_date(columns, *time)
    if len(time) == 1 or columns.spelling(time[1]) != "number" or not _is_elapsed(columns, *time):
        return time
    if options.unit:
        return time[1:]
    if calendar := columns.named(CALENDAR):
        return (calendar[0],)
    raise elapsed_time(f"{columns.table.name}: the column {columns.describe([time[1]])}")
