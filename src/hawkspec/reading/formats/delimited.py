"""Delimited text, read in blocks of whole lines.

Arrow parses a block that is regular. Any other goes through the `csv` module, which is slow but
knows its line numbers.
"""

import codecs
import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from functools import partial

import pyarrow as pa
from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.errors import InputError
from hawkspec.reading.formats.byte_streams import HEAD_BYTES, Opener, decode, stoppable
from hawkspec.reading.formats.dialect import (
    HEAD_LINES,
    WHITESPACE,
    Row,
    has_values,
    is_blank,
    is_value,
    reader,
    sniff,
    split_lines,
    tidy,
)
from hawkspec.reading.formats.table import Batch, Cells, Table, Types
from hawkspec.reading.read_options import Options
from hawkspec.reading.vendors import VENDORS

# A choice: Arrow parses a megabyte on each thread, and a larger block only takes more memory.
BLOCK_BYTES = 2**22
# Bytes. A choice: no table of events has such a row, and a file without line breaks is not held.
_LONGEST_ROW = 2**20
# Columns. A choice: far beyond the deepest order book, so a wider file holds its events in a row.
_WIDEST = 10_000
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|sum)|summe|gesamt|totale|итого|всего|合计|总计|合計", re.IGNORECASE
)


def _end_of_rows(data: bytearray) -> int:
    """Where the last whole row ends: at a line break outside quotes."""
    end = (data.rfind(b"\n") + 1) or (data.rfind(b"\r", 0, -1) + 1)
    if b'"' not in data:
        return end
    cut, quotes = end, data.count(b'"', 0, min(end, data.rfind(b'"') + 1))
    while quotes % 2 and cut > max(end - 2**16, 0):  # A quote that is open for longer is a stray.
        earlier = data.rfind(b"\n", 0, cut - 1) + 1
        quotes, cut = quotes - data.count(b'"', earlier, cut), earlier
    return end if quotes % 2 else cut


class TextTable(Table):
    """A block's `offset` is the number of bytes before it, from which its lines are numbered."""

    is_text = True
    format = "delimited text"

    def __init__(
        self, name: str, opener: Opener, options: Options, encoding: str | None = None
    ) -> None:
        self.name, self._open, self._encoding = name, opener, encoding
        self._threaded = options.threaded
        self._samples: dict[int, pa.Array] = {}
        head = self._first_lines()
        dialect = sniff(decode(head))
        self.names, self.width, self._head = dialect.header, dialect.width, dialect.rows
        self._separator, self.decimal_mark = dialect.separator, dialect.decimal_mark
        self.units = dict(enumerate(dialect.units))
        self._start = sum(map(len, head.splitlines(keepends=True)[: dialect.skipped_lines]))
        self._first_row = self._head[0] if self._head else [""]
        self._trailers = {
            trailer.first_cell
            for vendor in VENDORS
            for trailer in vendor.trailers
            if trailer.in_place_of(self._first_row[0])
        }

    def _first_lines(self) -> bytes:
        head = b""
        for block in self._blocks(HEAD_BYTES):
            head += block
            if max(map(head[: head.find(b"\n") + 1].count, b",;\t| ")) > _WIDEST:
                raise InputError(
                    f"{self.name} has over {_WIDEST:,} columns; write one row for each event"
                )
            lines = max(map(head.count, b"\n\r"))
            if lines > HEAD_LINES or (lines > 50 and len(head.strip()) > 1000):
                break
        start = head[:1024]
        is_binary = len(re.findall(rb"[\0-\x08]", start)) > len(start) / 5 or 0 in start[:8]
        if is_binary or re.match(rb'\s*(\{"|<[!?h])', head):  # Broken JSON, XML or HTML.
            raise InputError(
                f"{self.name} is not delimited text, JSON or another known format; convert it "
                "to one of these"
            )
        return head

    def sample(self, column: int) -> pa.Array:
        if column not in self._samples:
            cells = [row[column] if column < len(row) else "" for row in self._head]
            self._samples[column] = pa.array(cells, pa.string())
        return self._samples[column]

    def _blocks(self, size: int) -> Iterator[bytearray]:
        """The whole file, as bytes in which ASCII is ASCII, cut between rows."""
        decoder = self._encoding and codecs.getincrementaldecoder(self._encoding)(
            "backslashreplace"
        )
        rest, mark, fresh = bytearray(), codecs.BOM_UTF8, size
        with self._open() as file:
            while fresh:
                stop_if_asked()
                # After a short read the end is near, and a large block would be wasted.
                size = size if fresh == size else min(size, HEAD_BYTES)
                # Read in place: copying a block takes a tenth of the time that parsing it does.
                kept = len(rest)
                block = bytearray(kept + size)
                block[:kept] = rest
                fresh = file.readinto(memoryview(block)[kept:])  # type: ignore[attr-defined]
                del block[kept + fresh :]
                if decoder:
                    block[kept:] = decoder.decode(block[kept:], not fresh).encode()
                if block.startswith(mark):
                    del block[: len(mark)]
                mark = b""  # Only the first block can have a byte order mark.
                end = _end_of_rows(block) if fresh else len(block)
                if len(rest := block[end:]) > _LONGEST_ROW:
                    raise InputError(
                        f"{self.name} has a row of over 1 MB; is it a table of events?"
                    )
                del block[end:]
                if block:
                    yield block

    def _lines_before(self, offset: int) -> int:
        """Counted only when there is an error to place."""
        lines = 0
        for block in self._blocks(BLOCK_BYTES):
            lines += len(block[:offset].splitlines())
            if (offset := offset - len(block)) <= 0:
                break
        return lines

    def _line(self, offset: int, line: int) -> str:
        return f"{self.name}, line {self._lines_before(offset) + line}"

    def _drop_totals(self, block: bytearray) -> None:
        """A last row that is labelled so, and is no whole row as that of a symbol SUM is."""
        *_, line = block[-HEAD_BYTES:].rstrip(b"\r\n`").splitlines() or [bytearray()]
        if not _TOTAL.search(decode(line)):
            return
        row = tidy(next(reader([decode(line)], self._separator)))
        is_whole = all(
            (bool(cell), is_value(cell)) == (bool(usual), is_value(usual))
            for cell, usual in itertools.zip_longest(row, self._first_row, fillvalue="")
        )
        if _TOTAL.fullmatch(next(filter(None, row), "").rstrip(":")) and not is_whole:
            del block[block.rfind(line) :]
            self.left_out["rows of totals"] = 1

    def _swallows_rows(self, row: Row) -> bool:
        """Whether a cell that spans lines holds what looks like a row of data."""
        inner = (line.split(self._separator) for cell in row for line in cell.splitlines()[1:])
        return any(len(cells) >= self.width and has_values(tidy(cells)) for cells in inner)

    def _rows(self, block: bytearray, offset: int) -> Iterator[tuple[int, Row]]:
        """The rows of data, each with its line in the block."""
        source, line = reader(split_lines(decode(block)), self._separator), 0
        try:
            for row in stoppable(map(tidy, source)):
                if source.line_num > line + 1 and self._swallows_rows(row):
                    raise csv.Error
                line = source.line_num
                if is_blank(row) or row == self.names:
                    continue
                if (row[0] if row[1:] else row[0].partition(" ")[0]) not in self._trailers:
                    yield line, row
        except csv.Error:
            raise InputError(
                f"{self._line(offset, line + 1)}: a quote is left open and swallows the rows after "
                "it; repair that line"
            ) from None

    def _check_last_cell(self, block: bytearray, offset: int, is_time: bool) -> None:
        """Without a line break after it, a cell that is shorter than any other may be cut."""
        lengths = {len(row[-1]) for row in self._head[:-1]}
        for line, (*_, cell) in list(self._rows(block, offset))[-1:]:
            # Times of one width may still lack a fraction, such as ".000".
            if is_time and len(lengths) == 1 and len(cell) < min(lengths) - 4:
                raise InputError(
                    f"{self._line(offset, line)}: the file ends within the time {cell!r}, so it is "
                    "truncated; fetch it again or remove that line"
                )
            if len(cell) < min(lengths):
                self.doubts["cut"] = (
                    f"{self._line(offset, line)}: the last line ends in {cell!r} and may be cut "
                    "short; if so, remove it"
                )

    def _place(self, block: bytearray, offset: int, row: int) -> str:
        lines = [line for line, _ in self._rows(block, offset)] or [1]
        return f"line {self._lines_before(offset) + lines[min(row, len(lines) - 1)]}"

    def _parse_slowly(
        self, block: bytearray, offset: int, columns: Iterable[int]
    ) -> dict[int, Cells]:
        # Some writers leave out empty cells at the end. In other files, a short row was cut.
        is_ragged = sum(len(row) != self.width for row in self._head) > max(len(self._head) / 20, 1)
        shortest = min(map(len, self._head[:-1])) if is_ragged else self.width
        cells: dict[int, list[str]] = {column: [] for column in columns}
        for line, row in self._rows(block, offset):
            if len(row) < shortest or any(row[self.width :]):
                raise InputError(
                    f"{self._line(offset, line)}: found {len(row)} field(s) where the file has "
                    f"{self.width} ({self._separator.join(row)!r:.80}); repair or remove that line"
                )
            for column in columns:
                cells[column].append(row[column] if column < len(row) else "")
        return {column: pa.array(cells[column], pa.string()) for column in columns}

    def _is_untidy(self, block: bytearray) -> object:
        """Whether it has what Arrow would take for cells: formulas, decor, comments or padding."""
        return (
            b'="' in block[:4096]
            or block.startswith(b"--")
            or re.search(b"\n[(`]", block[-256:])
            or (b"#" in block and re.search(rb'(^|[\r\n])[ \t\f\v"]*#', block))
            or (self._separator == WHITESPACE and re.search(rb"(?m)[ \t]{2}|\t|^ | \r?$", block))
        )

    def _parse(
        self, block: bytearray, types: Types, required: int | None
    ) -> dict[int, Cells] | None:
        """The columns, or None unless the block is regular."""
        if self._is_untidy(block):
            return None
        has_quotes, by_name = b'"' in block, {str(column): types[column] for column in types}
        try:
            table = read_csv(
                pa.BufferReader(block),
                ReadOptions(
                    column_names=list(map(str, range(self.width))), use_threads=self._threaded
                ),
                ParseOptions(delimiter=self._separator, newlines_in_values=has_quotes),
                ConvertOptions(
                    column_types=by_name,
                    include_columns=list(by_name),
                    null_values=[""],
                    strings_can_be_null=True,
                    decimal_point=self.decimal_mark,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if has_quotes and table.num_rows < block.count(b"\n"):
            return None  # A cell spans lines, perhaps by a stray quote.
        columns = dict(zip(types, table.columns, strict=True))
        if required is None:  # A blank row leaves a null in every column.
            return None if all(column.null_count for column in table.columns) else columns
        has_trailer = self.names and any(
            f"\n{cell}".encode() in block[-1024:] for cell in self._trailers
        )
        has_header = (
            required < len(self.names)
            and pa.types.is_string(types[required])
            and self.names[required].encode() in block
        )
        return None if columns[required].null_count or has_trailer or has_header else columns

    def batches(self, types: Types, required: int | None = None) -> Iterator[Batch]:
        end, last = 0, self.width - 1
        for block in self._blocks(BLOCK_BYTES):
            above_data, end = max(self._start - end, 0), end + len(block)
            del block[:above_data]
            offset = end - len(block)
            self._drop_totals(block)
            # Ten rows or fewer say too little of how long a cell should be.
            if last in types and len(self._head) > 10 and not block.endswith((b"\n", b"\r")):
                self._check_last_cell(block, offset, is_time=required == last)
            columns = self._parse(block, types, required) or self._parse_slowly(
                block, offset, types
            )
            if any(map(len, columns.values())):
                yield Batch(columns, partial(self._place, block, offset))
