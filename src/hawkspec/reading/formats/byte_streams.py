"""What the readers of text, JSON, DBN and R share: bytes that can be read again from the start."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import IO, TypeVar

from hawkspec._support.concurrency.stopping import stop_if_asked

Item = TypeVar("Item")
Opener = Callable[[], AbstractContextManager[IO[bytes]]]
# The start of a file, by which it is judged. A choice: a few hundred lines of a usual tick file.
HEAD_BYTES = 2**14
# A choice: Python takes milliseconds over so many rows, so Ctrl-C is prompt and asking is cheap.
_ROWS_BETWEEN_STOPS = 2**10


def wide_encoding(head: bytes, given: str | None) -> str | None:
    """The encoding to convert from, or None for UTF-8 and for code pages that extend ASCII."""
    detected = json.detect_encoding(head)
    return {"utf-8": given, "utf-8-sig": None}.get(detected, detected)


def decode(data: bytes | bytearray) -> str:
    """Times and prices are ASCII in every code page, so other bytes are only spelt out."""
    return data.decode(errors="backslashreplace")


def stoppable(rows: Iterable[Item]) -> Iterator[Item]:
    """The same rows, for a loop that is to end when its caller is interrupted."""
    for count, row in enumerate(rows):
        if not count % _ROWS_BETWEEN_STOPS:
            stop_if_asked()
        yield row
