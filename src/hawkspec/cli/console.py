"""Standard output and standard error, either of which may be full, closed or short of letters."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import TextIO

from hawkspec._support.errors import InputError


def _discard(stream: TextIO) -> None:
    """Python would try the buffered rest again on exit, and complain."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as null:  # noqa: PTH123
        os.dup2(null.fileno(), stream.fileno())


def _write_line(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


@contextlib.contextmanager
def standard_output() -> Iterator[TextIO]:
    stream = sys.stdout
    if stream is None or stream.closed:
        raise InputError("cannot write to standard output: it is closed")
    try:
        yield stream
        stream.flush()
    except OSError as error:
        _discard(stream)
        if isinstance(error, BrokenPipeError):  # The reader has all it wants.
            raise
        raise InputError(f"cannot write to standard output: {error.strerror or error}") from None


def show(text: str) -> None:
    """Print a result."""
    with standard_output() as stream:
        _write_line(stream, text)


def remark(text: str) -> None:
    """Print to standard error. If that fails, there is nowhere left to say so."""
    if sys.stderr is not None and not sys.stderr.closed:
        try:
            _write_line(sys.stderr, text)
        except OSError:
            _discard(sys.stderr)
