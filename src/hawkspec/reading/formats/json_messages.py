"""The messages of a JSON file: one a line, perhaps behind a stamp, or the items of a document."""

import contextlib
import io
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import IO, Any, TypeAlias, cast

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.errors import InputError
from hawkspec._support.memory import require_memory
from hawkspec.reading.formats.delimited import Opener
from hawkspec.reading.formats.dialect import wide_encoding
from hawkspec.reading.kinds import kind_of

Message: TypeAlias = tuple[int, dict[str, Any]]  # With its line.
RECEIVED, KIND = "received", "kind"  # The fields for what stands before the brace.
_BLOCK = 2**20
_BYTES_A_CHARACTER = 30  # Of decoded and flattened records, whose fields are short strings.
_LINES_BETWEEN_STOPS = 2**10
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


def _head_lines(head: bytes, encoding: str | None) -> list[str]:
    text = head.decode(wide_encoding(head, encoding) or "utf-8", "ignore")
    lines = io.StringIO(text.removeprefix("\N{ZERO WIDTH NO-BREAK SPACE}"), newline=None)
    return [line for line in lines if not (_COMMENT.match(line) or _CONNECTION.match(line))]


def is_json(head: bytes, encoding: str | None) -> bool:
    if b"{" not in head and b"[" not in head:
        return False
    lines = _head_lines(head, encoding)[:50]
    found = [match for match in map(_OBJECT_LINE.match, lines) if match]
    if found and found[0].string is lines[0] and not found[0][2]:
        return True
    # Under a header, the objects are cells of a table.
    is_cell = any(match[0].rstrip('[{" ').endswith((",", ";", "|", "\t")) for match in found)
    return bool(
        _DOCUMENT.match("".join(lines)) or (2 * len(found) >= len(lines) > 0 and not is_cell)
    )


def _records(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Of an object that is a whole file: its lists of records, or its columns, as pandas writes."""
    lists = {key: own for key, own in document.items() if isinstance(own, list) and own}
    tables = [key for key, own in lists.items() if isinstance(own[0], dict)]
    columns = [list(own.values()) if isinstance(own, dict) else own for own in document.values()]
    if tables:
        rest = {key: own for key, own in document.items() if isinstance(own, str | bool)}
        named = {
            key: rest | ({KIND: key} if tables[1:] or kind_of(key).trades else {}) for key in tables
        }
        return (named[key] | {key: one} for key in tables for one in lists[key])
    objects = (own for own in document.values() if isinstance(own, dict) and own)
    if any(all(isinstance(cell, list) for cell in own.values()) for own in objects):
        return iter([document])  # A list for each symbol.
    if document and all(isinstance(own, dict) for own in document.values()):
        if all(key[:1].isdigit() for key in document):
            return (own | {"index": key} for key, own in document.items())
        if "index" not in document and len(set(map(len, columns))) == 1:
            columns.append(list(next(iter(document.values()))))
            document = document | {"index": None}
    if len(document) > 1 and all(
        k[:1].isdigit() and isinstance(x, str) for k, x in document.items()
    ):
        return ({"0": key, "1": value} for key, value in document.items())  # A Series.
    if {"columns", "data"} <= lists.keys() and isinstance(lists["data"][0], list):
        rows = zip(lists.get("index", itertools.count()), lists["data"], strict=False)
        names = ["index", *map(str, lists["columns"])]
        return (dict(zip(names, [str(n), *row], strict=True)) for n, row in rows)
    if all(isinstance(x, list) and len(x) == len(columns[0]) for x in columns):
        return (dict(zip(document, row, strict=True)) for row in zip(*columns, strict=True))
    return iter([document])


class JsonFile:
    def __init__(self, name: str, opener: Opener, head: bytes, encoding: str | None) -> None:
        self._name, self._open = name, opener
        self._encoding = wide_encoding(head, encoding) or "utf-8-sig"
        self.is_document = bool(_DOCUMENT.match("".join(_head_lines(head, encoding))))

    def messages(self, left_out: Counter[str]) -> Iterator[Message]:
        with self._open() as file:
            text = io.TextIOWrapper(cast(IO[bytes], file), self._encoding, "replace")
            found = self._in_document(text) if self.is_document else self._by_line(text, left_out)
            first = list(itertools.islice(found, 2))
            if len(first) == 1:
                yield from zip(itertools.repeat(first[0][0]), _records(first[0][1]))
            else:
                yield from itertools.chain(first, found)

    def _require_room(self, characters: int) -> None:
        what = f"one JSON value of {self._name}"
        require_memory(_BYTES_A_CHARACTER * characters, what, "write a message a line")

    def _by_line(self, text: IO[str], left_out: Counter[str]) -> Iterator[Message]:
        for number in itertools.count(1):
            if not (line := text.readline(_BLOCK)):
                return
            while line[-1] != "\n" and (more := text.readline(len(line))):
                self._require_room(len(line := line + more))
            if not number % _LINES_BETWEEN_STOPS:
                stop_if_asked()
            if not (plain := _PLAIN_LINE.match(line)):
                if _COMMENT.match(line):
                    continue
                if _CONNECTION.match(line) or _NO_MESSAGE.match(line):
                    left_out["lines without a message"] += 1
                    continue
            try:
                if plain:
                    message, end = _decoder.raw_decode(line, plain.end())
                    if line[end:].strip(", \t\n"):
                        raise ValueError("more follows it")
                    if plain[1]:
                        message[RECEIVED] = plain[1]
                    yield number, message
                else:
                    yield from zip(itertools.repeat(number), self._on_line(line))
            except (ValueError, RecursionError) as error:
                if re.match(r"[^{]*\[\s*\d+\s*,.*\]\s*$", line):
                    raise self._unnamed(number) from None
                raise InputError(
                    f"{self._name}, line {number} is not one JSON object ({error}); if the file "
                    "was cut short there, remove that line"
                ) from None

    @staticmethod
    def _on_line(line: str) -> list[dict[str, Any]]:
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

    def _in_document(self, text: IO[str]) -> Iterator[Message]:
        """The items of an array are decoded one at a time, so that it streams."""
        held, at, line, arrays, is_open, is_last = "", 0, 1, 0, False, False
        while True:
            start = cast(re.Match[str], _BETWEEN.match(held, at)).end()
            value, end, mark = None, 0, held[start : start + 1]
            if mark == "[]"[is_open]:
                line, at = line + held.count("\n", at, start), start + 1
                arrays, is_open = arrays + (not is_open), not is_open
                continue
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
            if not mark and not is_open:
                return
            if not end:
                raise InputError(
                    f"{self._name}, line {line}: the JSON value that starts here is malformed or "
                    "cut short; repair it, or fetch the file again"
                )
            yield line, self._named(value, line, is_open and arrays == 1)
            line, at = line + held.count("\n", start, end), end

    def _named(self, value: object, line: int, in_one_array: bool) -> dict[str, Any]:
        """The cells of a row without names go by their places."""
        if isinstance(value, dict):
            return value
        cells = value if isinstance(value, list) else [value]
        if not in_one_array or any(isinstance(cell, list | dict) for cell in cells):
            raise self._unnamed(line)
        return {str(place): cell for place, cell in enumerate(cells)}

    def _unnamed(self, line: int) -> InputError:
        return InputError(
            f"{self._name}, line {line}: the fields of these messages have no names; write them as "
            "objects, or as one array of rows"
        )
