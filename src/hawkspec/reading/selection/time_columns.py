"""The columns that the times are read from: by the options, the vendor, the names or the cells."""

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec.reading.formats.extended import CALENDAR
from hawkspec.reading.formats.table import NAME_THE_ENCODING, is_undecoded
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.columns import MOST_SEARCHED, Columns
from hawkspec.reading.selection.misfits import holds_bars
from hawkspec.reading.times.from_numbers import epoch_unit, parts_a_second
from hawkspec.reading.times.from_text import has_dummy_date, lone_day
from hawkspec.reading.times.overlays import Elapsed, elapsed_time
from hawkspec.reading.times.rivals import finest

_UNIT = "(s|secs?|seconds|ms|msc|millis|us|micros|ns|nanos|utc|gmt|et|g|l)?"
_PLAIN_TIME = rf"(timestamp|datetime|time|ts|t|tsevent|epoch|unix|unixtime|unixtimestamp){_UNIT}"
_EXCHANGE_TIME = r"(?!local|recv|receive|arrival).*(time|stamp).*"
# From the most telling to the least.
_TIME_NAMES = (
    r"(milli|micro|nano)timestamp",
    _PLAIN_TIME,
    rf"(transact|transaction|trade|exchange|exch|exec|execution|participant|origin|gmt|utc)(time|timestamp|ts){_UNIT}",
    r"(time|timestamp|ts)(exchange|exch)",
    rf"event(time|timestamp|ts){_UNIT}",
    _EXCHANGE_TIME,
    r".*(time|stamp).*|ts.*",
)
_DATE_NAMES = "(trade|trading)?date|(trade|trading)day"
# Days by which a trade date can lie after its evening. A choice that allows for long holidays.
_LONGEST_CLOSURE = 14


def _is_whole(columns: Columns, column: int) -> bool:
    """Whether its times need no date, being written with one or being epochs."""
    if columns.spelling(column) == "moment":
        return True
    values = columns.numbers(column)
    return bool(len(values) and epoch_unit(values))


def _by_content(columns: Columns) -> list[int]:
    for spelt in ("moment", "time", "number"):
        found = [n for n in columns.every[:MOST_SEARCHED] if columns.spelling(n) == spelt]
        if found and spelt != "number":
            return found
    epochs, ordered = [], []
    for column in found:
        steps = np.diff(columns.numbers(column))
        if steps.any() and np.mean(steps == 1) < 0.6:  # Identifiers rise too, but mostly by one.
            if _is_whole(columns, column):
                epochs.append(column)
            if min(np.mean(steps < 0), np.mean(steps > 0)) < 0.02 < np.mean(steps != 0):
                ordered.append(column)
    return epochs if epochs or columns.names else ordered


def _found(columns: Columns) -> tuple[int, ...]:
    if len(columns.in_file) == 1:
        return (0,)
    if columns.table.time is not None:
        return (columns.table.time,)
    for pattern in ("open(ing)?time", *_TIME_NAMES) if holds_bars(columns) else _TIME_NAMES:
        if found := [
            n for n in columns.named(pattern) if columns.spelling(n) not in (None, "date")
        ]:
            break
    else:
        found = _by_content(columns)
    # Between a full timestamp and a time of day, the first says more.
    whole = [n for n in found if _is_whole(columns, n)]
    candidates = columns.innermost(whole) or found or columns.named(_PLAIN_TIME)
    if whole and not columns.named("(open|clos|start|end).*(time|stamp).*"):
        others = columns.named(_EXCHANGE_TIME)
        candidates = finest(columns.table, columns.spelling, candidates, others)
    return _with_date(columns, columns.only(candidates, "the time", "time"))


def _with_date(columns: Columns, time: int) -> tuple[int, ...]:
    """A column of times, after the date column that goes with it if it needs and has one."""
    dates, spelt = [n for n in columns.named(_DATE_NAMES) if n != time], columns.spelling(time)
    if spelt == "moment":
        is_paired = len(dates) == 1 and has_dummy_date(columns.table.sample(time))
        return (*dates, time) if is_paired and columns.spelling(*dates) else (time,)
    if spelt in (None, "date") or _is_whole(columns, time):
        return (time,)
    if not columns.names:
        dates = [n for n in columns.every[:MOST_SEARCHED] if columns.spelling(n) == "date"]
    elif not dates:
        others = columns.named("(?!exp|matur|settl|updat).*date.*|day|dt")
        dates = [n for n in others if columns.spelling(n) in ("date", "moment")]
    return (columns.only(dates, "the date", "time"), time) if dates else (time,)


def _require_one_date(columns: Columns, time: int) -> None:
    for date in columns.named(_DATE_NAMES)[:1]:
        if columns.spelling(date) and columns.spelling(time) == "moment":
            day, other = (lone_day(columns.table.sample(n)) for n in (time, date))
            if day is not None and other is not None and abs(day - other) > _LONGEST_CLOSURE:
                raise InputError(
                    f"{columns.table.name}: the times carry a date of their own, far from that in "
                    f"column {columns.describe([date])}; with time=, name the time column "
                    "alone, or both if that is the true date"
                )


def _is_elapsed(columns: Columns, date: int, time: int) -> bool:
    if columns.spelling(time) != "number":
        return False
    times, dates, elapsed = columns.numbers(time), columns.labels(date)[0], Elapsed()
    if len(times) == len(dates):
        elapsed.see(dates, times)
    return elapsed.is_shown


def time_columns(columns: Columns, options: Options) -> tuple[int, ...]:
    """One column, or one of dates and one of times of day."""
    layout, names = columns.layout, columns.table.names
    given = options.time or filter(None, (layout.date, layout.time))
    time = tuple(columns.given(column, "time") for column in given)
    if layout.date and layout.time and time == (columns.given(layout.time, "time"),):
        time = columns.given(layout.date, "time"), *time
    time = _with_date(columns, *time) if len(time) == 1 else time or _found(columns)

    # Where a time says too little by itself, its name would tell its date and its unit.
    is_unreadable = names and is_undecoded(names[: time[-1] + 1][-1])
    if is_unreadable and not (options.time or options.unit or _is_whole(columns, time[-1])):
        raise InputError(f"{columns.table.name}: its header does not decode; {NAME_THE_ENCODING}")
    if len(time) == 1 and not options.time:
        _require_one_date(columns, *time)
    if len(time) == 1 or not _is_elapsed(columns, *time):
        return time
    if options.unit:
        return time[1:]
    if calendar := columns.named(CALENDAR):
        return (calendar[0],)
    raise elapsed_time(f"{columns.table.name}: the column {columns.describe([time[1]])}")


def _refines(columns: Columns, column: int) -> bool:
    """A name such as ms may be that of a duration, which would not rise within a second."""
    time = columns.time[-1]
    parts, seconds = columns.numbers(column), columns.labels(time)[0]
    if not 0 < len(parts) == len(seconds) or (parts % 1).any():
        return False
    if parts.min() < 0 or parts.max() >= parts_a_second(columns.names[column]):
        return False
    steps = np.diff(parts)[np.diff(seconds) == 0]
    return 10 * np.sum(steps < 0) < np.sum(steps > 0) if steps.any() else column == time + 1


def fraction_column(columns: Columns) -> tuple[int, int] | None:
    """Where some vendors keep the part of the time below a second, and how many make a second."""
    found = columns.named("(update|time)?(milli|micro|nano)(s|secs?|seconds?)")
    found += [n for n in columns.named("[mun]s(ec)?") if _refines(columns, n)]
    return next(
        ((n, parts_a_second(columns.names[n])) for n in found if n not in columns.time), None
    )
