"""Formats that another library decodes: Databento's DBN, spreadsheets and R's files."""

import contextlib
import csv
import io
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from hawkspec._support.errors import InputError, import_extra
from hawkspec.reading.formats.delimited import Opener, Readable, TextTable
from hawkspec.reading.formats.table import Table
from hawkspec.reading.formats.typed import frame_table
from hawkspec.reading.options import Options

R_MARKS = (b"X\n\0\0\0", b"RDX2\n", b"RDX3\n")


class _Transcoded(io.RawIOBase):
    """DBN as CSV with exact integers, a piece at a time."""

    def __init__(self, source: Readable) -> None:
        dbn = import_extra("databento_dbn", "databento")
        self._source, self._errors, self._sink, self._ready = (
            source,
            dbn.DBNError,
            io.BytesIO(),
            b"",
        )
        plain = {"pretty_px": False, "pretty_ts": False, "map_symbols": False}
        self._coder = dbn.Transcoder(self._sink, dbn.Encoding.CSV, dbn.Compression.NONE, **plain)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not self._ready and (block := self._source.read(2**18)):
            try:
                self._coder.write(block)
                self._coder.flush()
            except self._errors as error:
                raise ValueError(error) from None
            self._ready = self._sink.getvalue()
            self._sink.seek(0)
            self._sink.truncate()
        if not self._ready and self._coder.buffer():
            raise ValueError("it ends within a record")
        size = min(len(buffer), len(self._ready))
        buffer[:size], self._ready = self._ready[:size], self._ready[size:]
        return size


@contextlib.contextmanager
def _as_csv(opener: Opener) -> Iterator[Readable]:
    with opener() as source:
        yield io.BufferedReader(_Transcoded(source))


def dbn_table(name: str, path: str, opener: Opener, options: Options) -> Table:
    table = TextTable(name, path, partial(_as_csv, opener), options)
    table.format = "DBN"
    return table


def _chosen(name: str, members: list[str], member: str | None, what: str) -> str:
    if member in members or (member is None and len(members) == 1):
        return member or members[0]
    raise InputError(
        f"{name} has {len(members)} {what}; choose one with member=: {', '.join(members)}"
    )


def _cell(value: object) -> object:
    """Spreadsheets keep whole numbers as floats."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def spreadsheet_table(path: Path, options: Options) -> Table:
    calamine, text = import_extra("python_calamine", "excel"), io.StringIO()
    try:
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        filled = [name for name in book.sheet_names if book.get_sheet_by_name(name).height]
        sheet = book.get_sheet_by_name(_chosen(path.name, filled, options.member, "sheets"))
        rows = sheet.to_python(skip_empty_area=False)
    except calamine.CalamineError as error:
        raise ValueError(error) from None
    csv.writer(text, delimiter="\t").writerows(map(_cell, row) for row in rows)
    table = TextTable(path.name, str(path), partial(io.BytesIO, text.getvalue().encode()), options)
    table.format, table.decimal_mark = "spreadsheet", "."
    return table


def r_table(path: Path, options: Options) -> Table:
    rdata, pandas = import_extra("rdata", "r"), import_extra("pandas", "r")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of classes such as POSIXct, whose numbers are epochs.
        try:
            found = rdata.conversion.convert(rdata.parser.parse_data(path.read_bytes()))
        except (NotImplementedError, AssertionError, IndexError) as error:
            raise ValueError(repr(error)) from None
    if isinstance(found, dict):
        found = found[_chosen(path.name, [*map(str, found)], options.member, "objects")]
    frame = pandas.DataFrame(found).rename(columns=str).reset_index(drop=True)
    table = frame_table(frame)
    table.name, table.format = path.name, "R data"
    return table
