"""A workbook's sheet, as delimited text."""

import csv
import datetime as dt
import io
import itertools
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hawkspec._support.concurrency.stopping import abandonable, stop_if_asked
from hawkspec._support.errors import InputError, import_extra
from hawkspec._support.memory import require_memory
from hawkspec._support.types import Array, Floats
from hawkspec.reading.formats.delimited import TextTable
from hawkspec.reading.formats.dialect import is_value
from hawkspec.reading.formats.members import chosen_member
from hawkspec.reading.formats.table import Table
from hawkspec.reading.read_options import Options
from hawkspec.reading.times.from_numbers import microseconds_of_days

_TIMES = dt.date, dt.time, dt.timedelta
_MOST_IN_NOTES = 20  # Rows with numbers, on a sheet of notes or settings.
_LONGEST_SPAN = 1000  # In days. A time that is smaller is a duration, and no date of 1900.
_BYTES_A_BYTE = 4  # In memory, for each of a sheet's XML.
_ROWS_BETWEEN_STOPS = 2**10
_DAY = 86_400 * 10**6


def _rows(sheet: Any) -> Iterator[list[Any]]:
    for count, row in enumerate(sheet.iter_rows() if sheet.height else ()):
        if not count % _ROWS_BETWEEN_STOPS:
            stop_if_asked()
        yield row


def _is_data(sheet: Any) -> bool:
    valued = (
        row for row in _rows(sheet) if any(not isinstance(x, str) or is_value(x) for x in row)
    )
    return len(list(itertools.islice(valued, _MOST_IN_NOTES + 1))) > _MOST_IN_NOTES


def _as_text(days: Floats, is_duration: Array, origin: int) -> list[str]:
    exact = microseconds_of_days(days)
    stamps = np.where(is_duration, exact % _DAY, exact + origin * _DAY).astype("M8[us]")
    unit: Literal["us", "D"] = "us" if (exact % _DAY).any() else "D"
    texts = np.datetime_as_string(stamps, unit).tolist()
    for n in np.flatnonzero(is_duration).tolist():
        texts[n] = f"{exact[n] // _DAY} days {stamps[n].item().time()}"
    return texts


def _restore_times(rows: list[list[Any]], bare: Any, columns: list[int]) -> None:
    """The library rounds times to milliseconds, so they are taken from the bare numbers."""
    numbers = [[row[column] for column in columns] for row in _rows(bare)]
    for column, own in zip(columns, zip(*numbers, strict=True), strict=True):
        stop_if_asked()
        timed = [
            n
            for n, row in enumerate(rows)
            if isinstance(row[column], _TIMES) and isinstance(own[n], int | float)
        ]
        days, shown = np.array([own[n] for n in timed]), [rows[n][column] for n in timed]
        is_duration = np.array([isinstance(x, dt.timedelta) for x in shown], bool)
        is_duration |= days < _LONGEST_SPAN
        origin = 0  # Workbooks count their days from 1899 or from 1904.
        for n in np.flatnonzero(~is_duration)[:1]:
            origin = round(np.datetime64(shown[n], "us").astype(np.int64) / _DAY - days[n])
        for n, text in zip(timed, _as_text(days, is_duration, origin), strict=True):
            rows[n][column] = text


def _cells(name: str, data: bytes, member: str | None) -> tuple[list[list[Any]], list[str]]:
    """The rows of the chosen sheet, and the names of those that were passed over unasked."""
    workbook = import_extra("python_calamine", "excel").CalamineWorkbook.from_filelike
    book = abandonable(partial(workbook, io.BytesIO(data)))
    names = (
        book.sheet_names
        if member is None
        else [chosen_member(name, book.sheet_names, member, "sheets")]
    )
    sheets = {own: abandonable(partial(book.get_sheet_by_name, own)) for own in names}
    filled = [own for own, sheet in sheets.items() if sheet.height] or names[:1]
    tables = [own for own in filled if _is_data(sheets[own])]
    chosen = chosen_member(name, tables if len(tables) == 1 else filled, None, "sheets")
    rows, left = list(_rows(sheet := sheets[chosen])), sheet.start[1] if sheet.height else 0
    types = (set(map(type, column)) for column in zip(*rows, strict=True))
    if timed := [n for n, own in enumerate(types) if not own <= {str, float, int, bool}]:
        # Without its styles, no number of a workbook is a time.
        unstyled = io.BytesIO(data.replace(b"xl/styles.", b"xl/stylez."))
        bare = abandonable(lambda: workbook(unstyled).get_sheet_by_name(chosen))
        _restore_times(rows, bare, timed)
    return [[""] * left + row for row in rows] if left else rows, [x for x in filled if x != chosen]


def _cell(value: object) -> object:
    """Spreadsheets keep whole numbers as floats."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def spreadsheet_table(path: Path, options: Options) -> Table:
    calamine, text = import_extra("python_calamine", "excel"), io.StringIO()
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_memory(_BYTES_A_BYTE * size, f"unpacking {path.name}", "save the sheet as CSV")
    try:
        rows, others = _cells(path.name, path.read_bytes(), options.member)
    except calamine.CalamineError as error:
        if "limit exceeded" not in str(error):
            raise ValueError(error) from None
        raise InputError(
            f"{path.name} has a cell far from the others, so that its sheet is too large to hold; "
            "delete that cell, or save the sheet as CSV"
        ) from None
    writer = csv.writer(text, delimiter="\t")
    for first in range(0, len(rows), _ROWS_BETWEEN_STOPS):
        stop_if_asked()
        writer.writerows(map(_cell, row) for row in rows[first : first + _ROWS_BETWEEN_STOPS])
    opener = partial(io.BytesIO, text.getvalue().encode())
    table = TextTable(path.name, str(path), opener, replace(options, encoding=None))
    table.format, table.decimal_mark = "spreadsheet", "."
    if others:
        table.notes["sheets"] = f"sheets with hardly any numbers were left out: {', '.join(others)}"
    return table
