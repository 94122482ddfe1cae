"""The checked options of `read`."""

import codecs
import contextlib
import datetime as dt
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias, cast, get_args

from hawkspec._support.checks import choice, whole_number
from hawkspec._support.errors import InputError
from hawkspec.events.states import LAST
from hawkspec.reading.times.daily_windows import EPOCH, Window, parse_hours, parse_zone

Column: TypeAlias = str | int
Unit: TypeAlias = Literal["s", "ms", "us", "ns", "min", "h", "hhmmss", "days", "dotnet", "filetime"]
EventKind: TypeAlias = Literal["auto", "all", "trades", "side", "mid", "book"]
Missing: TypeAlias = Literal["refuse", "zero"]
Ties: TypeAlias = Literal["auto", "merge", "keep", "jitter"]
# A mapping's key type is invariant, so each is spelt out.
Where: TypeAlias = Mapping[str, object] | Mapping[int, object] | Mapping[Column, object]
QUEUE_EVENTS = tuple(
    f"{what} {side}" for what in ("trade", "limit", "cancel") for side in ("ask", "bid")
)
COMPONENTS = {
    "all": ("0",),
    "trades": ("0",),
    "side": ("buy", "sell"),
    "mid": ("up", "down"),
    "book": ("up", "down", *QUEUE_EVENTS),
}
BOOK_STATES = ("spread", "imbalance", "bid_size", "ask_size")
PACKED = "hhmmss"
UNITS: tuple[Unit, ...] = get_args(Unit)
MISSING: tuple[Missing, ...] = get_args(Missing)
TIES: tuple[Ties, ...] = get_args(Ties)
EVENT_KINDS: tuple[EventKind, ...] = get_args(EventKind)


@dataclass(frozen=True)
class Options:
    time: tuple[Column, ...]
    unit: str | None
    events: str
    window: Window | None
    file_zone: dt.tzinfo | None
    ties: str
    where: tuple[tuple[Column, tuple[str, ...]], ...]
    by: Column | None
    bid: Column | None
    ask: Column | None
    side: Column | None
    day: int | None
    dayfirst: bool | None
    member: str | None
    encoding: str | None
    min_events: int | None
    seed: int
    threaded: bool = True  # Whether Arrow may parse on its own threads.
    count: Column | None = None
    file_zone_given: bool = False
    root: Path | None = None  # Files are named from here, if their own names repeat.
    mark: Column | None = None
    missing: str = "refuse"
    spelt: str = ""  # The arguments that were given, as Python.
    states: tuple[str, ...] = ()
    implied: tuple[tuple[str, str], ...] = ()  # Folders that the paths were relative to.
    is_auto: bool = False  # Whether `events` was left out. It is then "all", of one kind of row.

    @property
    def takes_any_row(self) -> bool:
        return self.events == "all" and not self.is_auto

    @property
    def follows_quotes(self) -> bool:
        return self.events in ("mid", "book")

    @property
    def columns(self) -> list[Column]:
        """All that the options name."""
        single = self.by, self.bid, self.ask, self.side, self.count, self.mark
        states = (name for name in self.states if name not in BOOK_STATES)
        return [*self.time, *dict(self.where), *states, *(x for x in single if x is not None)]

    @property
    def has_book_states(self) -> bool:
        return any(name in BOOK_STATES for name in self.states)

    @property
    def pairs_files(self) -> bool:
        """Whether quotes and trades are both needed, and so may come in a file each."""
        return self.events == "book" or (self.events in ("trades", "side") and self.has_book_states)

    @property
    def has_bars(self) -> bool:
        """Jitter needs a stamp for each event, so it expands the counts."""
        return self.count is not None and self.ties != "jitter"


def _column(value: object, name: str) -> Column:
    if isinstance(value, numbers.Integral):
        return whole_number(value, name, 0)
    if not isinstance(value, str):
        raise InputError(f"{name} must be a column's name or its 0-based index, not {value!r}")
    return value


def _time_columns(time: object) -> tuple[Column, ...]:
    given = () if time is None else time if isinstance(time, list | tuple) else (time,)
    if len(given) > 2:
        raise InputError(f"time must be one column or a (date, time) pair, not {time!r}")
    return tuple(_column(column, "time") for column in given)


def _filters(where: object) -> tuple[tuple[Column, tuple[str, ...]], ...]:
    if not isinstance(where, Mapping | None):
        raise InputError(
            f'where must map columns to values, as {{"symbol": "ES"}} does, not {where!r}'
        )
    filters = []
    for column, wanted in (where or {}).items():
        several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        values = (
            (sorted(wanted, key=str) if isinstance(wanted, set) else wanted)
            if several
            else [wanted]
        )
        filters.append((_column(column, "a key of where"), tuple(str(v).strip() for v in values)))
    return tuple(filters)


def _states(states: object) -> tuple[str, ...]:
    """The same list serves `estimate`, whose "last" needs no reading."""
    several = isinstance(states, Iterable) and not isinstance(states, str)
    given = () if states is None else cast(Iterable[object], states) if several else [states]
    names = (str(_column(name, "each of states")) for name in given)
    return tuple(name for name in dict.fromkeys(names) if name != LAST)


def _day(date: object) -> int | None:
    try:
        return (
            None
            if date is None
            else (dt.datetime.fromisoformat(str(date)).date() - EPOCH.date()).days
        )
    except ValueError:
        raise InputError(f'date is {date!r}; give one such as "2024-03-15"') from None


def _encoding(name: object) -> str | None:
    if name is None:
        return None
    if isinstance(name, str):
        with contextlib.suppress(LookupError, ValueError):
            codecs.lookup(name)
            "".encode(name)
            return name
    raise InputError(f'encoding {name!r} is unknown; try "cp1252"')


def _literal(value: object) -> object:
    if isinstance(value, list | tuple):
        return [*map(_literal, value)]
    if isinstance(value, numbers.Integral):
        return value if isinstance(value, bool) else int(value)
    return str(value)


def spelt_out(given: Mapping[str, object], defaults: Mapping[str, object], options: Options) -> str:
    changed = {
        name: _literal(given[name])
        for name, usual in defaults.items()
        if (given[name] is not None if usual is None else given[name] != usual)
    }
    if "states" in changed:
        changed["states"] = list(options.states)
    if options.where:
        changed["where"] = {column: list(values) for column, values in options.where}
    return ", ".join(f"{name}={value!r}" for name, value in changed.items())


def check_options(given: Mapping[str, object]) -> Options:
    """From the arguments of `read`, by name."""
    zone, encoding = parse_zone(given["tz"], "tz"), _encoding(given["encoding"])
    if given["dayfirst"] not in (None, True, False):
        raise InputError(f"dayfirst must be True, False or None, not {given['dayfirst']!r}")
    by, bid, ask, side, count, mark = (
        None if given[name] is None else _column(given[name], name)
        for name in ("by", "bid", "ask", "side", "count", "mark")
    )
    least, ties = given["min_events"], choice(given["ties"], "ties", TIES)
    if count is not None and given["events"] in ("mid", "book"):
        raise InputError(
            f'count= repeats rows, which makes no sense with events="{given["events"]}"'
        )
    if count is not None and mark is not None:
        raise InputError("a row of counts has no mark for each of its events; give count= or mark=")
    events, file_zone = (
        choice(given["events"], "events", EVENT_KINDS),
        parse_zone(given["file_tz"], "file_tz"),
    )
    return Options(
        time=_time_columns(given["time"]),
        unit=None if given["unit"] is None else choice(given["unit"], "unit", UNITS),
        events="all" if events == "auto" else events,
        is_auto=events == "auto",
        window=None if given["hours"] is None else parse_hours(given["hours"], zone or file_zone),
        file_zone=file_zone or zone,
        ties="keep" if count is not None and ties != "jitter" else ties,
        where=_filters(given["where"]),
        by=by,
        bid=bid,
        ask=ask,
        side=side,
        count=count,
        mark=mark,
        states=_states(given["states"]),
        missing=choice(given["missing"], "missing", MISSING),
        file_zone_given=given["file_tz"] is not None,
        day=_day(given["date"]),
        dayfirst=given["dayfirst"],
        member=cast(str | None, given["member"]),
        encoding=encoding,
        min_events=None if least is None else whole_number(least, "min_events", 0),
        seed=whole_number(given["seed"], "seed", 0),
    )
