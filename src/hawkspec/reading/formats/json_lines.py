"""JSON lines, perhaps each behind a receive stamp. Nested fields are columns such as `data.T`."""

import codecs
import itertools
import json
import re
from collections.abc import Iterator, Mapping
from functools import partial

import pyarrow as pa

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.errors import InputError
from hawkspec.reading.formats.delimited import Opener
from hawkspec.reading.formats.dialect import wide_encoding
from hawkspec.reading.formats.table import Batch, Table

BATCH_ROWS = 2**15
_SAMPLE_ROWS = 1000
_LONGEST_LINE = 2**26
_STAMP = r"(?:(\d[\w.:+\- ]{8,40}?)[\s,;:|]+)?"
_START = re.compile((rf'\s*{_STAMP}\{{\s*"').encode())
_LINE = re.compile(rf"\s*{_STAMP}(\{{.*)", re.DOTALL)
_RECEIVED = "received"
# Numbers stay text, so that no digit is lost.
_decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).decode

Row = dict[str, str]


def is_json_lines(head: bytes) -> bool:
    text = head.decode(wide_encoding(head, None) or "utf-8-sig", "ignore")
    return bool(_START.match(text.encode()))


def _flattened(message: Mapping[str, object], prefix: str = "") -> list[Row]:
    """One row, or one for each record of its first list of records, such as a batch of trades."""
    rows: list[Row] = [{}]
    for key, value in message.items():
        parts: list[Row] = []
        if isinstance(value, str | bool):
            parts = [{prefix + key: value if isinstance(value, str) else str(value).lower()}]
        elif value is None:
            parts = [{prefix + key: ""}]
        elif isinstance(value, dict):
            parts = _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            records = (one for one in value if isinstance(one, dict))
            parts = [row for one in records for row in _flattened(one, f"{prefix}{key}.")]
        if len(parts) == 1:
            for row in rows:
                row.update(parts[0])
        elif parts and len(rows) == 1:
            rows = [rows[0] | part for part in parts]
    return rows


def _line_place(lines: list[int], row: int) -> str:
    return f"line {lines[row]}"


class JsonTable(Table):
    is_text = is_nested = True
    format = "JSON lines"

    def __init__(self, name: str, path: str, opener: Opener) -> None:
        self.name, self.path, self._open = name, path, opener
        self.doubts = {}
        self._head = [row for _, row in itertools.islice(self._rows(), _SAMPLE_ROWS)]
        self.names = list(dict.fromkeys(name for row in self._head for name in row))
        self.width = len(self.names)

    def _lines(self) -> Iterator[bytes]:
        rest = b""
        with self._open() as file:
            encoding = wide_encoding(file.read(1024), None)
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        with self._open() as file:
            while block := file.read(2**18):
                stop_if_asked()
                block = rest + (decoder.decode(block).encode() if decoder else block)
                *whole, rest = block.splitlines(keepends=True) or [b""]
                if len(rest) > _LONGEST_LINE:
                    raise InputError(
                        f"{self.name} has a line of over 64 MB; write a message a line"
                    )
                yield from whole
        yield rest

    def _rows(self) -> Iterator[tuple[int, Row]]:
        for number, line in enumerate(self._lines(), 1):
            if not line.strip() or line.startswith(b"#"):
                continue
            try:
                if not (match := _LINE.match(line.decode("utf-8-sig"))):
                    raise ValueError("it holds no object")
                rows = _flattened(_decode(match[2]))
            except (ValueError, RecursionError) as error:
                raise InputError(
                    f"{self.name}, line {number} is not one JSON object ({error}); if the file was "
                    "cut short there, remove that line"
                ) from None
            for row in rows:
                yield number, (row | {_RECEIVED: match[1]} if match[1] else row)

    def sample(self, column: int) -> pa.Array:
        name = self.names[column]
        return pa.array([row[name] for row in self._head if name in row], pa.string())

    def batches(
        self, types: Mapping[int, pa.DataType], required: int | None = None
    ) -> Iterator[Batch]:
        """Messages without the `required` field, such as a subscription's reply, are left out."""
        rows, skipped, kept = self._rows(), 0, 0
        while part := list(itertools.islice(rows, BATCH_ROWS)):
            timed = [item for item in part if required is None or self.names[required] in item[1]]
            skipped, kept = skipped + len(part) - len(timed), kept + len(timed)
            if required is not None and skipped > max(kept / 100, 10):
                self.doubts["untimed"] = (
                    f"{self.name}: messages without {self.names[required]!r} were left out; if "
                    "they are events too, name a field that all have with time="
                )
            if timed:
                columns = {
                    column: pa.array(
                        [row.get(self.names[column], "") for _, row in timed], pa.string()
                    )
                    for column in types
                }
                yield Batch(columns, partial(_line_place, [line for line, _ in timed]))
