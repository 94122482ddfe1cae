"""Delimited text, read in blocks of whole lines.

Arrow parses a block that is regular. Any other goes through the `csv` module, which is slow but
knows its line numbers.
"""

import codecs
import csv
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Protocol

import pyarrow as pa
import pyarrow.csv

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.errors import InputError
from hawkspec.reading.formats.dialect import (
    HEAD_LINES,
    WHITESPACE,
    decode,
    is_blank,
    is_value,
    reader,
    sniff,
    split_lines,
    tidy,
    wide_encoding,
)
from hawkspec.reading.formats.table import Batch, Cells, Table
from hawkspec.reading.read_options import Options
from hawkspec.reading.vendors import VENDORS


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...
    def readinto(self, buffer: memoryview, /) -> int: ...


Opener = Callable[[], AbstractContextManager[Readable]]
BLOCK_BYTES = 2**22
_HEAD_BYTES = 2**14
_LONGEST_ROW = 2**20
_WIDEST = 10_000
_ROWS_BETWEEN_STOPS = 2**12
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)")
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|sum)|summe|gesamt|totale|итого|всего|合计|总计|合計", re.IGNORECASE
)
_TRAILERS = [trailer for vendor in VENDORS for trailer in vendor.trailers]
_TRAILER_CELLS = {trailer.first_cell for trailer in _TRAILERS}


def _end_of_rows(data: bytearray) -> int:
    """Where the last whole row ends: at a line break outside quotes."""
    end = (data.rfind(b"\n") + 1) or (data.rfind(b"\r", 0, -1) + 1)
    if b'"' not in data:
        return end
    cut, quotes = end, data.count(b'"', 0, min(end, data.rfind(b'"') + 1))
    while quotes % 2 and cut > max(end - 2**16, 0):
        earlier = data.rfind(b"\n", 0, cut - 1) + 1
        quotes, cut = quotes - data.count(b'"', earlier, cut), earlier
    return end if quotes % 2 else cut


class TextTable(Table):
    is_text = True
    format = "delimited text"

    def __init__(self, name: str, path: str, opener: Opener, options: Options) -> None:
        self.name, self.path, self._open = name, path, opener
        self._threaded = options.threaded
        self._samples: dict[int, pa.Array] = {}
        with opener() as file:
            self._encoding = wide_encoding(file.read(1024), options.encoding)
        head = b""
        for block in self._blocks(_HEAD_BYTES):
            head += block
            if (
                max(map(head[: head.find(b"\n") + 1].count, (b",", b";", b"\t", b"|", b" ")))
                > _WIDEST
            ):
                raise InputError(
                    f"{name} has over {_WIDEST:,} columns; write one row for each event"
                )
            lines = max(head.count(b"\n"), head.count(b"\r"))
            if lines > HEAD_LINES or (lines > 50 and len(head.strip()) > 1000):
                break
        binary = len(re.findall(rb"[\0-\x08]", head[:1024])) > len(head[:1024]) / 5
        if (binary or b"\0" in head[:8]) or head.lstrip()[:2] in (
            b'{"',
            b"<!",
            b"<?",
            b"<h",
        ):
            raise InputError(
                f"{name} is not delimited text, JSON or another known format; convert it "
                "to one of these"
            )
        self._dialect = dialect = sniff(decode(head))
        self.names, self.width, self.decimal_mark = (
            dialect.header,
            dialect.width,
            dialect.decimal_mark,
        )
        self.units = dict(enumerate(dialect.units))

    def sample(self, column: int) -> pa.Array:
        if column not in self._samples:
            cells = [row[column] if column < len(row) else "" for row in self._dialect.rows]
            self._samples[column] = pa.array(cells, pa.string())
        return self._samples[column]

    def _blocks(self, size: int) -> Iterator[bytearray]:
        """The whole file, as bytes in which ASCII is ASCII, cut between rows."""
        decoder = self._encoding and codecs.getincrementaldecoder(self._encoding)(
            "backslashreplace"
        )
        rest, first = bytearray(), True
        with self._open() as file:
            while True:
                stop_if_asked()
                # Read in place: copying a block takes a tenth of the time that parsing it does.
                block = bytearray(len(rest) + size)
                block[: len(rest)] = rest
                fresh = file.readinto(memoryview(block)[len(rest) :])
                del block[len(rest) + fresh :]
                if decoder:
                    block[len(rest) :] = decoder.decode(block[len(rest) :], not fresh).encode()
                if first and block.startswith(codecs.BOM_UTF8):
                    del block[: len(codecs.BOM_UTF8)]
                end, first = _end_of_rows(block) if fresh else len(block), False
                if len(rest := block[end:]) > _LONGEST_ROW:
                    raise InputError(
                        f"{self.name} has a row of over 1 MB; is it a table of events?"
                    )
                del block[end:]
                if block:
                    yield block
                if not fresh:
                    return
                size = size if fresh == size else min(size, _HEAD_BYTES)  # The end is near.

    def _lines_before(self, offset: int) -> int:
        """Counted only when there is an error to place."""
        lines = 0
        for block in self._blocks(BLOCK_BYTES):
            part, offset = block[:offset], offset - len(block)
            lines += part.count(b"\n") + part.count(b"\r") - part.count(b"\r\n")
            if offset <= 0:
                break
        return lines

    def _is_trailer(self, row: list[str]) -> bool:
        word = row[0] if row[1:] else row[0].partition(" ")[0]
        return word in _TRAILER_CELLS and any(
            word == trailer.first_cell and trailer.in_place_of(self._dialect.rows[0][0])
            for trailer in _TRAILERS
        )

    def _start_of_totals(self, block: bytearray) -> int:
        """Of a last row that is labelled so, and is no whole row as that of a symbol SUM is."""
        end = len(block) - len(tail := block[-_HEAD_BYTES:]) + len(tail.rstrip(b"\r\n`"))
        start = (
            max(block.rfind(b"\n", 0, end), block.rfind(b"\r", max(end - _HEAD_BYTES, 0), end)) + 1
        )
        if not _TOTAL.search(line := decode(block[start:end])):
            return len(block)
        row = tidy(next(reader([line], self._dialect.separator)))
        usual = self._dialect.rows[0] if self._dialect.rows else []
        is_whole = all(
            (bool(cell), is_value(cell)) == (bool(other), is_value(other))
            for cell, other in itertools.zip_longest(row, usual, fillvalue="")
        )
        is_labelled = _TOTAL.fullmatch(next(filter(None, row), "").rstrip(":"))
        return start if is_labelled and not is_whole else len(block)

    def _rows(self, block: bytearray, offset: int) -> Iterator[tuple[int, list[str]]]:
        """The rows of data, each with its line in the block."""
        separator, done = self._dialect.separator, 0
        source = reader(split_lines(decode(block)), separator)
        try:
            for count, row in enumerate(map(tidy, source)):
                if not count % _ROWS_BETWEEN_STOPS:
                    stop_if_asked()
                inner = (line for cell in row for line in cell.splitlines()[1:])
                if source.line_num > done + 1 and any(
                    x.count(separator) >= self.width - 1
                    and any(map(is_value, tidy(x.split(separator))))
                    for x in inner
                ):
                    raise csv.Error
                done = source.line_num
                if not (is_blank(row) or row == self.names or self._is_trailer(row)):
                    yield done, row
        except csv.Error:
            raise InputError(
                f"{self.name}, line {self._lines_before(offset) + done + 1}: a quote is left open "
                "and swallows the rows after it; repair that line"
            ) from None

    def _require_whole(self, line: bytearray, offset: int) -> None:
        """Refuse a last line that stops within a final column of fixed width."""
        widths = {len(row[-1]) for row in self._dialect.rows[:-1]}
        for number, row in self._rows(line, offset):
            if len(widths) == 1 and len(self._dialect.rows) > 10 and len(row[-1]) < min(widths) - 4:
                raise InputError(
                    f"{self.name}, line {self._lines_before(offset) + number}: the file ends "
                    f"within the time {row[-1]!r}, so it is truncated; fetch it again or remove "
                    "that line"
                )

    def _doubt_last_cell(self, block: bytearray, offset: int) -> None:
        """Without a line break, a last cell that is shorter than any other may have been cut."""
        start = max(block.rfind(b"\n"), block.rfind(b"\r")) + 1
        shortest = min((len(row[-1]) for row in self._dialect.rows[:-1]), default=0)
        for number, row in self._rows(block[start:], offset + start):
            if len(self._dialect.rows) > 10 and len(row[-1]) < shortest:
                self.doubts["cut"] = (
                    f"{self.name}, line {self._lines_before(offset + start) + number}: the last "
                    f"line ends in {row[-1]!r} and may be cut short; if so, remove it"
                )

    def _place(self, block: bytearray, offset: int, row: int) -> str:
        lines = [line for line, _ in self._rows(block, offset)] or [1]
        return f"line {self._lines_before(offset) + lines[min(row, len(lines) - 1)]}"

    def _parse_slowly(self, block: bytearray, offset: int, wanted: list[int]) -> dict[int, Cells]:
        columns: list[list[str]] = [[] for _ in wanted]
        widths = set(map(len, self._dialect.rows[:-1])) or {self.width}
        ragged = sum(len(row) != self.width for row in self._dialect.rows) > max(
            len(self._dialect.rows) / 20, 1
        )
        for line, row in self._rows(block, offset):
            # Some writers leave out empty cells at the end; otherwise a short row was cut.
            if any(row[self.width :]) or (
                len(row) < min(widths) if ragged else len(row) < self.width
            ):
                raise InputError(
                    f"{self.name}, line {self._lines_before(offset) + line}: found {len(row)} "
                    f"field(s) where the file has {self.width} "
                    f"({self._dialect.separator.join(row)!r:.80}); repair or remove that line"
                )
            for cells, column in zip(columns, wanted, strict=True):
                cells.append(row[column] if column < len(row) else "")
        return {c: pa.array(cells, pa.string()) for c, cells in zip(wanted, columns, strict=True)}

    def _parse(
        self, block: bytearray, types: Mapping[int, pa.DataType], required: int | None
    ) -> dict[int, Cells] | None:
        """The columns, or None unless the block is regular."""
        separator, names = self._dialect.separator, [str(n) for n in range(self.width)]
        if b'="' in block[:4096] or block.startswith(b"--") or re.search(b"\n[(`]", block[-256:]):
            return None
        if b"#" in block and re.search(rb'(^|[\r\n])[ \t\f\v"]*#', block):
            return None
        if separator == WHITESPACE and re.search(rb"[ \t]{2}|\t|^ | \r?$", block, re.MULTILINE):
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(block)),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=self._threaded),
                pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=b'"' in block),
                pyarrow.csv.ConvertOptions(
                    column_types={names[column]: kind for column, kind in types.items()},
                    include_columns=[names[column] for column in types],
                    null_values=[""],
                    strings_can_be_null=True,
                    decimal_point=self.decimal_mark,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if b'"' in block and table.num_rows < block.count(b"\n"):
            return None  # A cell spans lines, perhaps by a stray quote.
        columns = dict(zip(types, table.columns, strict=True))
        if required is None:
            return None if all(column.null_count for column in columns.values()) else columns
        if self.names and any(f"\n{cell}".encode() in block[-1024:] for cell in _TRAILER_CELLS):
            return None
        has_header = (
            required < len(self.names)
            and pa.types.is_string(types[required])
            and self.names[required].encode() in block
        )
        return None if columns[required].null_count or has_header else columns

    def batches(
        self, types: Mapping[int, pa.DataType], required: int | None = None
    ) -> Iterator[Batch]:
        offset, to_skip = 0, self._dialect.skipped_lines
        for block in self._blocks(BLOCK_BYTES):
            end = offset + len(block)
            while to_skip and block:
                line = _LINE.match(block)
                del block[: line.end() if line else len(block)]
                to_skip -= 1
            begin, offset = end - len(block), end
            if (totals := self._start_of_totals(block)) < len(block):
                del block[totals:]
                self.left_out["rows of totals"] = 1
            if required == self.width - 1 and not block.endswith((b"\n", b"\r")):
                self._require_whole(block, begin)
            if self.width - 1 in types and block and not block.endswith((b"\n", b"\r")):
                self._doubt_last_cell(block, begin)
            columns = self._parse(block, types, required) or self._parse_slowly(
                block, begin, list(types)
            )
            if len(next(iter(columns.values()))):
                yield Batch(columns, partial(self._place, block, begin))
