"""A file's time columns as nanoseconds, with their spelling worked out from the first batch."""

import re
from datetime import UTC

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Ints
from hawkspec.reading.account import Account
from hawkspec.reading.formats.table import BadValueError, Batch, Cells, Table, name_key
from hawkspec.reading.formats.values import (
    bare_numbers,
    is_numeric,
    is_text,
    labels,
    matches,
    plain,
    refuse,
    to_numpy,
    whole_digits,
)
from hawkspec.reading.paths import day_in_name
from hawkspec.reading.read_options import Options
from hawkspec.reading.times import from_numbers
from hawkspec.reading.times.daily_windows import DAY, SECOND, instant_label
from hawkspec.reading.times.from_text import (
    UNREADABLE,
    Parsed,
    date_readings,
    has_dummy_date,
    parse_text,
    split_fields,
)
from hawkspec.reading.times.overlays import Elapsed, Overlays, elapsed_time
from hawkspec.reading.times.strays import Extremes
from hawkspec.reading.times.wall_clock import WallClock
from hawkspec.reading.times.written_zone import note_offsets

# Digits that spell a date, alone or with a time; no epoch from 1980 to 2099 looks like one.
_PACKED_DATE = r"^\s*(19|20)\d\d(0[1-9]|1[012])(0[1-9]|[12]\d|3[01])"
_PACKED_MOMENT = _PACKED_DATE + r"( ?[012]\d[0-5]\d[0-5]\d(\d{3}|[.,]\d+)?| \d{6,})\s*$"
_PLAIN_NUMBER = re.compile(rf"(?!{_PACKED_DATE}(\.|$))[0-9]+(\.[0-9]*)?")
_ZONED_DATE = r"^(\d{4}-\d\d-\d\d)[T ][\d:.]+ ?[+-]\d\d(:?\d\d)?$"
_EXACT_IN_FLOAT = 15
_LONGEST_IN_DAYS = 400
_YEARS = 1900, 2050


def spelling(sample: Cells, decimal_mark: str) -> str | None:
    """ "number", "date", "time" (of day) or "moment" (both), by most of a sample; else None."""
    sample, types = plain(sample).drop_null(), pa.types
    if types.is_timestamp(sample.type) or types.is_date(sample.type):
        return "date" if types.is_date(sample.type) else "moment"
    if types.is_time(sample.type) or types.is_duration(sample.type):
        return "time"
    if not (is_text(sample) or types.is_integer(sample.type) or types.is_floating(sample.type)):
        return None
    text = pc.utf8_trim_whitespace(sample[:100].cast(pa.string()))
    if not len(text := text.filter(pc.not_equal(text, ""))):
        return None
    # Arrow compiles a pattern on each call, which on a sample takes longer than Python's matching.
    cells = text.to_pylist()
    if 2 * sum(map(bool, map(re.compile(_PACKED_MOMENT).match, cells))) > len(cells):
        return "moment"
    if decimal_mark == "." and all(map(_PLAIN_NUMBER.fullmatch, cells)):
        return "number"
    if matches(whole_digits(text, decimal_mark), _PACKED_DATE + "$").mean() > 0.9 and len(
        text.unique()
    ) <= max(len(text) / 2, 1):
        return "date"
    if is_numeric(bare_numbers(text, decimal_mark)).mean() > 0.5:
        return "number"
    fields = split_fields(text)
    dated = np.mean(
        [date_readings(cell or "") != (None, None) for cell in fields["date"].to_pylist()]
    )
    timed = matches(fields["h"], ".").mean()
    return ("moment" if timed > 0.5 else "date") if dated > 0.5 else "time" if timed > 0.5 else None


def parts_a_second(name: str) -> int:
    """By the name of a column of fractions."""
    key = name_key(name.rpartition(".")[2])
    return 10**3 if re.search("milli|^ms", key) else 10**6 if re.search("micro|^us", key) else 10**9


def typed_times(column: pa.Array) -> Parsed:
    """From Arrow's own types for times."""
    kind, types = column.type, pa.types
    if column.null_count:
        refuse(column, to_numpy(column.is_null()), UNREADABLE)
    dated = types.is_timestamp(kind) or types.is_date(kind)
    per_tick = (
        DAY
        if types.is_date32(kind)
        else 1000 ** ("ns", "us", "ms", "s").index(getattr(kind, "unit", "ms"))
    )
    ticks = to_numpy(column.view(pa.int32() if kind.bit_width == 32 else pa.int64())).astype(
        np.int64, copy=False
    )
    if max(-int(ticks.min()), int(ticks.max())) * per_tick > 9.15e18:
        refuse(
            column, np.abs(ticks * 1.0) * per_tick > 9.15e18, "is outside the years 1680 to 2259"
        )
    return Parsed(
        ticks * per_tick if per_tick > 1 else ticks, dated, getattr(kind, "tz", None) is not None
    )


class TimeReader:
    """Reads one time column, or a date column and a time column, of one table."""

    def __init__(
        self,
        table: Table,
        columns: tuple[int, ...],
        fraction: tuple[int, str] | None,
        options: Options,
        unit: str | None,
        account: Account,
    ) -> None:
        """`fraction` is the column of the part below a second, and its name."""
        self._table, self._columns, self._options = table, columns, options
        self._samples = {column: plain(table.sample(column)) for column in columns}
        self._spellings = {
            c: spelling(sample, table.decimal_mark) for c, sample in self._samples.items()
        }
        name = table.names[columns[-1]] if columns[-1] < len(table.names) else ""
        self._where = f"{table.name}: the time column {name or columns[-1]!r}"
        name = f"{name} {table.units.get(columns[-1], '')}"
        self._name, self._unit = name, options.unit or unit or from_numbers.unit_in_name(name)
        self._day = day_in_name(table.path) if options.day is None else options.day
        self._scale: from_numbers.Scale | None = None
        self._dayfirst = options.dayfirst
        is_utc = not options.file_zone_given and re.search("utc|gmt", name_key(name))
        self._zone = options.file_zone and (UTC if is_utc else options.file_zone)
        self._wall = WallClock(self._zone) if self._zone else None
        self._fraction = fraction[0] if fraction else None
        self._parts_a_second = parts_a_second(fraction[1] if fraction else "")
        is_paired = len(columns) == 2 and self._spellings[columns[-1]] == "moment"
        self._has_dummy_date = is_paired and has_dummy_date(self._samples[columns[-1]])
        self._account, self._extremes, self._raw = account, Extremes(), (np.inf, -np.inf)
        self._overlays, self._elapsed = Overlays(bool(self._wall)), Elapsed()
        self.blocks_by: list[
            int
        ] = []  # Columns with each of whose values the clock may start again.
        if is_text(sample := self._samples[columns[-1]]):
            cells = [cell or "" for cell in sample[:50].to_pylist()]
            from_numbers.refuse_spreadsheet_damage(cells, self._where)
        account.facts["time column"] = " and ".join(
            repr(table.names[c]) if table.names[c : c + 1] and table.names[c] else str(c)
            for c in columns
        )
        self.dated = True  # Whether the times lie on the calendar.

    def types(self) -> dict[int, pa.DataType]:
        """The Arrow types in which a text file should give the columns."""
        types = dict.fromkeys(self._columns, pa.string())
        last = self._columns[-1]
        if self._table.is_text and self._spellings[last] == "number":
            cells = self._samples[last].to_pylist()[:200]
            if all(map(re.compile(r"-?\d*").fullmatch, cells)):
                types[last] = pa.int64()
            elif all(re.fullmatch(r"-?\d{0,6}([.,]\d*)?(e-\d+)?", cell) for cell in cells) or all(
                len(cell) <= _EXACT_IN_FLOAT + 1 and re.fullmatch(r"\d{7,}([.,]\d*)?", cell)
                for cell in cells
            ):
                types[last] = pa.float64()
        return types if self._fraction is None else types | {self._fraction: pa.string()}

    def read(self, batch: Batch, used: Array | None) -> Ints:
        """Nanoseconds since the epoch, in UTC. Only the rows that are `used` are judged."""
        total, dated, zoned = self._parse(batch, self._columns[-1])
        if self._fraction is not None:
            total = self._with_fraction(total, plain(batch.columns[self._fraction]))
        if len(self._columns) == 2:
            total = self._with_dates(batch, Parsed(total, dated, zoned))
        is_clock = not self._scale or self._scale.origin == "midnight" or self._scale.days
        if is_clock and not (zoned and dated):
            self._watch_clock(batch, total, dated or len(self._columns) == 2, used)
        if len(self._columns) == 1 and not dated:
            total = self._on_its_day(total)
        if "zone" not in self._account.facts:
            self._explain(batch, zoned)
        if zoned and self._options.window and not self._wall:
            cells = plain(batch.columns[self._columns[-1]])
            note_offsets(self._account, pa.nulls(1) if self._scale else cells, total)
        total = self._wall.to_utc(total) if self._wall and not zoned else total
        # A window leaves a stray stamp a day of its own, to be dropped.
        if not self._options.window:
            self._extremes.see(total, batch.place, used)
        return total

    def _with_dates(self, batch: Batch, times: Parsed) -> Ints:
        days = self._parse(batch, self._columns[0])
        if not days.dated:
            raise InputError(f"{self._table.name}: the first of two time columns must hold dates")
        total, dated, zoned = times
        if not dated:
            self._elapsed.see(np.diff(days.nanoseconds // DAY) != 0, np.diff(total))
        if dated and zoned:
            return total
        return (total % DAY if dated else total) + days.nanoseconds // DAY * DAY

    def _on_its_day(self, total: Ints) -> Ints:
        """Times without a date, on that of the file's name or of `date` if there is one."""
        if self._day is not None:
            return total + self._day * DAY
        self.dated, window = False, self._options.window
        if self._wall and window and self._zone != window.zone:
            raise InputError(f"{self._where} has no date, which changing zones needs; set date=")
        return total

    def _watch_clock(self, batch: Batch, total: Ints, dated: bool, used: Array | None) -> None:
        if used is None:
            self._overlays.see(total, dated, [batch.columns[n] for n in self.blocks_by])
        elif len(rows := np.flatnonzero(used)):
            keys = [batch.columns[column].take(rows) for column in self.blocks_by]
            try:
                self._overlays.see(total[rows], dated, keys)
            except BadValueError as bad:
                raise BadValueError(rows[bad.row], bad.problem) from None

    def _explain(self, batch: Batch, zoned: bool) -> None:
        options, facts, last = self._options, self._account.facts, self._columns[-1]
        first = plain(batch.columns[last])[:1]
        spelt = f"text of the form {first[0]}" if is_text(first) else str(first.type)
        spelt = re.sub(r"\d", "#", spelt) if is_text(first) else spelt
        facts["read as"] = str(self._scale or spelt)
        # An epoch is UTC, but says nothing of how its owner writes dates.
        self._account.zoned = None if zoned and self._scale else zoned or bool(self._wall)
        facts["zone"] = "none given, so the file's own clock"
        if zoned:
            facts["zone"] = "UTC" if self._scale else "as written; times are shown in UTC"
        if self._wall and not zoned:
            assumed = (
                ""
                if options.file_zone_given or self._zone is UTC
                else "none given, so taken to be "
            )
            facts["zone"] = f"{assumed}{self._zone}; times are shown in UTC"
        if window := options.window:
            follows = not self._wall and not (zoned and self._scale)
            facts["window"] = f"{window} " + (
                "on the file's clock" if follows else f"in {window.zone}"
            )
        if last in self._table.unzoned and self._wall and not options.file_zone_given:
            raise InputError(
                f"{self._where} is INT96, which Spark writes in UTC and Impala in local time; say "
                f'which with file_tz="UTC" or "{options.file_zone}"'
            )

    def finish(self) -> None:
        """Judge what only the whole file shows."""
        if stray := self._extremes.stray():
            stamp, place, apart = stray
            raise InputError(
                f"{self._table.name}, {place}: the time {instant_label(stamp, self.dated)} lies "
                f"{apart:.3g} s from the others. If it is a header, a stray date or a line cut "
                "short, remove it; or keep to hours="
            )
        if self._elapsed.is_shown:
            raise elapsed_time(self._where)
        (low, high), scale, dates = self._raw, self._scale, from_numbers.SERIAL_DATES
        guessed = scale and not scale.days and self._unit is None and len(self._columns) == 1
        if guessed and _YEARS[0] <= low <= high <= _YEARS[1]:
            raise InputError(
                f'{self._where} could hold fractional years; write dates, or set unit="s"'
            )
        for offset, owner in ((0, "a spreadsheet's"), (from_numbers.MATLAB_OFFSET, "MATLAB's")):
            first, last = low - offset, high - offset
            if guessed and dates[0] <= first <= last <= min(dates[1], first + _LONGEST_IN_DAYS):
                raise InputError(
                    f"{self._where} could hold seconds, under {high - low + 1:g} in all, or "
                    f'{owner} days; say which with unit="s" or "days"'
                )

    def _with_fraction(self, total: Ints, cells: pa.Array) -> Ints:
        if (total % SECOND).any():  # The time has its own, so that column is something else.
            self._fraction = None
            return total
        per_second = self._parts_a_second
        parts = from_numbers.to_numbers(cells, self._table.decimal_mark).whole
        refuse(cells, (parts < 0) | (parts >= per_second), "is no fraction of a second")
        return total + parts * (SECOND // per_second)

    def _parse(self, batch: Batch, column: int) -> Parsed:
        cells, spelt = plain(batch.columns[column]), self._spellings[column]
        types, last = pa.types, column == self._columns[-1]
        if types.is_temporal(cells.type):
            # Beside the other half of a time, its own calendar and clock count.
            is_local = (not last or self._has_dummy_date) and getattr(cells.type, "tz", None)
            return typed_times(pc.local_timestamp(cells) if is_local else cells)
        if not (is_text(cells) or types.is_integer(cells.type) or types.is_floating(cells.type)):
            raise BadValueError(0, f"a value of type {cells.type} {UNREADABLE}")
        counted = spelt == "number" or (
            spelt == "date" and is_numeric(cells[:1].cast(pa.string()))[0]
        )
        if not (last and counted):
            cells = cells.cast(pa.string())
            if not last:  # A date column has few values, so each is tidied once.
                coded = pc.dictionary_encode(cells)
                dates = pc.replace_substring_regex(coded.dictionary, _ZONED_DATE, r"\1")
                cells = whole_digits(dates, self._table.decimal_mark).take(coded.indices)
            elif self._has_dummy_date:
                cells = pc.replace_substring_regex(cells, r"^\s*[^\sT]+[\sT]+(\d\d?:)", r"\1")
            return parse_text(cells, lambda text: self._day_of(text, column))
        numbers = from_numbers.to_numbers(cells, self._table.decimal_mark)
        if numbers.billionths is not None and self._unit is None:
            low, high = self._raw
            self._raw = min(low, int(numbers.whole.min())), max(high, int(numbers.whole.max()))
        if self._scale is None:
            self._unit = self._unit or from_numbers.long_unit_in_name(self._name, numbers)
            paired, sample = len(self._columns) == 2, self._samples[column]
            daily = paired or self._day is not None or self._options.window is not None
            likely = (
                daily
                and is_text(sample)
                and any(re.match(r"0\d{5}", cell or "") for cell in sample.to_pylist())
            )
            if paired and numbers.billionths is None:  # A packed date suggests a packed time.
                dates = self._samples[self._columns[0]].cast(pa.string())
                likely |= bool(is_numeric(bare_numbers(dates, self._table.decimal_mark)).any())
            self._scale = from_numbers.infer_scale(numbers, self._unit, daily, likely, self._where)
        return from_numbers.to_nanoseconds(
            cells, numbers, self._scale, self._unit is None, self._table.decimal_mark
        )

    def _day_of(self, text: str, column: int) -> int | None:
        day_first, month_first = date_readings(text)
        if day_first == month_first:
            return from_numbers.serial_day(text) if day_first is None else day_first
        if self._dayfirst is None:
            self._dayfirst = self._find_order(text, column)
        self._account.facts["dates"] = "day first" if self._dayfirst else "month first"
        return day_first if self._dayfirst else month_first

    def _find_order(self, example: str, column: int) -> bool:
        """Whether days come first, by a date with one reading or the date in the file's name."""
        if "." in example and date_readings(example)[0] is not None:
            return True
        for batch in self._table.batches({column: pa.string()}, column):
            text = pc.utf8_trim_whitespace(plain(batch.columns[column]))
            for date in labels(split_fields(text)["date"])[1]:
                day_first, month_first = date_readings(date)
                if (day_first is None) != (month_first is None):
                    return month_first is None
        if self._day in (readings := date_readings(example)) and self._day is not None:
            return self._day == readings[0]
        raise InputError(
            f"{self._table.name}: dates such as {example!r} could have the day or the month first; "
            "set dayfirst=True or dayfirst=False"
        )
