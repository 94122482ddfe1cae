"""The messages of a JSON file: one a line, perhaps behind a stamp, or the items of a document."""

import contextlib
import io
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, cast

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.errors import InputError
from hawkspec._support.memory import require_memory
from hawkspec.reading.formats.byte_streams import Opener, stoppable
from hawkspec.reading.kinds import kind_of

Message = dict[str, Any]
Numbered = Iterator[tuple[int, Message]]  # Each with its line.
RECEIVED, KIND = "received", "kind"  # The fields for what stands before the brace.
_BLOCK = 2**20  # Characters. A choice: what is read at once without asking whether it fits.
# An allowance for decoded and flattened records, whose short fields each become a Python string.
_BYTES_A_CHARACTER = 30
_STAMP = r"\[?(\d[\d.:+\-/]*(?:[T _]\d\d:[\d.:+\-]+(?:,\d{3}\b)?)?(?: ?(?:Z|UTC|[+-][\d:]+))?)\]?"
_PREFIX = rf'\s*(?:{_STAMP}[\s,;:|]*)?([^{{"]*?)(?=\[?\s*\{{)'
_LINE = re.compile(_PREFIX)
_PLAIN_LINE = re.compile(r"(?:(\d[\d.]*):? )?(?=\{)")  # The usual forms, for speed.
_OBJECT_LINE = re.compile(rf'{_PREFIX}\[?\s*\{{\s*"')
_COMMENT = re.compile(r"\s*(#|//|```|$)")
_CONNECTION = re.compile(r"\s*(wss?|https?)://")
_NO_MESSAGE = re.compile(rf'\s*(?:{_STAMP}[\s,;:|]+)?[A-Za-z][^"{{}}]*$')
_LOG_LEVEL = re.compile("debug|info|warn(ing)?", re.IGNORECASE)
_DOCUMENT = re.compile(r'\s*(\[\s*([\[{\]]|(-?[\d.]+|"[^"]*")\s*,)|\{\s*[\r\n]\s*")')
_BETWEEN = re.compile(r"(?:[\s,]+|(?://|#|```).*\n?)*")
# Numbers stay text, so that no digit is lost.
_decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


def json_format(head: bytes, encoding: str | None) -> str | None:
    """Whether it is a document or has a message a line, by that format's name. None if neither."""
    if b"{" not in head and b"[" not in head:
        return None
    text = io.TextIOWrapper(io.BytesIO(head), encoding or "utf-8-sig", "ignore")
    lines = [line for line in text if not (_COMMENT.match(line) or _CONNECTION.match(line))][:50]
    if _DOCUMENT.match("".join(lines)):
        return "JSON"
    objects = list(filter(None, map(_OBJECT_LINE.match, lines)))
    if not objects:
        return None
    opens_with_one = objects[0].string is lines[0] and not objects[0][2]
    # Under a header, the objects are cells of a table.
    are_cells = any(match[0].rstrip('[{" ')[-1:] in set(",;|\t") for match in objects)
    are_most = 2 * len(objects) >= len(lines)
    return "JSON lines" if opens_with_one or (are_most and not are_cells) else None


def _records(document: Message) -> Iterable[Message]:
    """Of an object that is a whole file: its lists of records, or one of the forms of pandas."""
    lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
    objects = {key: value for key, value in document.items() if isinstance(value, dict)}
    if tables := [key for key in lists if isinstance(lists[key][0], dict)]:
        shared = {key: value for key, value in document.items() if isinstance(value, str | bool)}
        return (
            shared
            | ({KIND: key, key: record} if tables[1:] or kind_of(key).trades else {key: record})
            for key in tables
            for record in lists[key]
        )
    if any(part and all(isinstance(x, list) for x in part.values()) for part in objects.values()):
        return [document]  # A list for each symbol.
    is_indexed = all(key[:1].isdigit() for key in document)
    columns = document | {key: list(objects[key].values()) for key in objects}
    if len(objects) == len(document):
        if is_indexed:  # Records by their index.
            return (record | {"index": key} for key, record in objects.items())
        if len(set(map(len, objects.values()))) == 1:  # Columns, each with its cells by the index.
            columns.setdefault("index", list(next(iter(objects.values()))))
    if is_indexed and len(document) > 1 and all(isinstance(x, str) for x in document.values()):
        return ({"0": key, "1": value} for key, value in document.items())  # A Series.
    if {"columns", "data"} <= lists.keys() and isinstance(lists["data"][0], list):  # Split.
        rows = zip(lists.get("index", itertools.count()), lists["data"], strict=False)
        names = ["index", *map(str, lists["columns"])]
        return (dict(zip(names, [str(index), *row], strict=True)) for index, row in rows)
    cells = columns.values()
    if all(isinstance(x, list) for x in cells) and len(set(map(len, cells))) == 1:
        return (dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True))
    return [document]


def _on_line(line: str) -> list[Message]:
    """Its object or its list of them, with the stamp and the words before it as further fields."""
    if plain := _PLAIN_LINE.match(line):
        message, end = _decoder.raw_decode(line, plain.end())
        if line[end:].strip(", \t\n"):
            raise ValueError("more follows it")
        if plain[1]:
            message[RECEIVED] = plain[1]
        return [message]
    if _COMMENT.match(line) or _CONNECTION.match(line) or _NO_MESSAGE.match(line):
        return []
    if not (match := _LINE.match(line.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}"))):
        raise ValueError("it holds no object")
    value = _decoder.decode(match.string[match.end() :].rstrip(",\n"))
    messages = value if isinstance(value, list) else [value]
    if not all(isinstance(message, dict) for message in messages):
        raise ValueError("its fields have no names")
    before = {RECEIVED: match[1]} if match[1] else {}
    words = itertools.filterfalse(_LOG_LEVEL.fullmatch, re.findall(r"\w\S*\w|\w", match[2]))
    if kind := " ".join(words):
        before[KIND] = kind
    return [message | before for message in messages]


@dataclass
class JsonFile:
    name: str
    opener: Opener
    encoding: str | None
    format: str
    skipped_lines: int = 0  # Of a log, without a message. They are counted at the end of a pass.

    def messages(self) -> Numbered:
        with self.opener() as file:
            text = io.TextIOWrapper(file, self.encoding or "utf-8-sig", "replace")
            values = self._in_document(text) if self.format == "JSON" else self._by_line(text)
            first = list(itertools.islice(values, 2))
            if len(first) == 1:
                line, document = first[0]
                yield from zip(itertools.repeat(line), _records(document))
            else:
                yield from itertools.chain(first, values)

    def _require_room(self, characters: int) -> None:
        what = f"one JSON value of {self.name}"
        require_memory(_BYTES_A_CHARACTER * characters, what, "write a message a line")

    def _by_line(self, text: IO[str]) -> Numbered:
        skipped = 0
        for number, line in enumerate(stoppable(iter(partial(text.readline, _BLOCK), "")), 1):
            while line[-1] != "\n" and (more := text.readline(len(line))):
                self._require_room(len(line := line + more))
            try:
                messages = _on_line(line)
            except (ValueError, RecursionError) as error:
                if re.match(r"[^{]*\[\s*\d+\s*,.*\]\s*$", line):
                    raise self._unnamed(number) from None
                raise InputError(
                    f"{self.name}, line {number} is not one JSON object ({error}); if the file "
                    "was cut short there, remove that line"
                ) from None
            if not (messages or _COMMENT.match(line)):
                skipped += 1
            for message in messages:
                yield number, message
        self.skipped_lines = skipped

    def _in_document(self, text: IO[str]) -> Numbered:
        """The items of an array are decoded one at a time, so that it streams."""
        held, at, line = "", 0, 1
        brackets, is_last = (
            0,
            False,
        )  # Those of the outermost arrays, so an odd count is within one.
        while True:
            start = cast(re.Match[str], _BETWEEN.match(held, at)).end()
            if held.startswith("]" if brackets % 2 else "[", start):
                line, at, brackets = line + held.count("\n", at, start), start + 1, brackets + 1
                continue
            end = 0
            with contextlib.suppress(RecursionError, json.JSONDecodeError):
                value, end = _decoder.raw_decode(held, start)
            # A number may go on in the next block.
            if not is_last and not 0 < end < len(held) - len("e+"):
                stop_if_asked()
                self._require_room(len(held) - at)
                more = text.read(max(_BLOCK, len(held) - at))
                held, at, is_last = held[at:] + more, 0, not more
                continue
            line += held.count("\n", at, start)
            if start == len(held) and not brackets % 2:
                return
            if not end:
                raise InputError(
                    f"{self.name}, line {line}: the JSON value that starts here is malformed or "
                    "cut short; repair it, or fetch the file again"
                )
            if not isinstance(value, dict):  # The cells of a row without names go by their places.
                cells = value if isinstance(value, list) else [value]
                if brackets != 1 or any(isinstance(cell, list | dict) for cell in cells):
                    raise self._unnamed(line)
                value = {str(place): cell for place, cell in enumerate(cells)}
            yield line, value
            line, at = line + held.count("\n", start, end), end

    def _unnamed(self, line: int) -> InputError:
        return InputError(
            f"{self.name}, line {line}: the fields of these messages have no names; write them as "
            "objects, or as one array of rows"
        )
