"""Opening a file by what it holds, whatever it is called."""

import bz2
import contextlib
import fnmatch
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import cast

import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.files import SAVED_HEADER
from hawkspec.reading.formats import foreign, typed
from hawkspec.reading.formats.delimited import Opener, Readable, TextTable
from hawkspec.reading.formats.extended import extended
from hawkspec.reading.formats.json_lines import JsonTable, is_json_lines
from hawkspec.reading.formats.table import Table
from hawkspec.reading.options import Options
from hawkspec.reading.paths import is_data_name, messages_among, shown_name

_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    pa.ArrowException,
)


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn a library's complaint about a file into an `InputError` that names it."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except UnicodeError as error:
        raise InputError(f"{name} cannot be decoded ({error}); check encoding=") from error
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or f"it is truncated or damaged ({error})"
        raise InputError(f"{name} cannot be read: {' '.join(cause.split())}") from error


def _uncompressed(path: Path) -> AbstractContextManager[Readable]:
    return path.open("rb")


def _zstd(path: Path) -> pa.NativeFile:
    return pa.input_stream(typed.arrow_file(path), compression="zstd")


_DECOMPRESSORS: dict[bytes, Callable[[Path], AbstractContextManager[Readable]]] = {
    b"\x1f\x8b": gzip.open,
    b"\x28\xb5\x2f\xfd": _zstd,
    b"\x50\x2a\x4d\x18": _zstd,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@contextlib.contextmanager
def _open_member(path: Path, member: str) -> Iterator[Readable]:
    with zipfile.ZipFile(path) as archive:
        try:
            file = archive.open(member)
        except RuntimeError as error:  # A password, or an unknown method.
            raise InputError(f"{path.name} cannot be read: {error}; unpack it first") from None
        with file:
            yield cast(zipfile.ZipExtFile, file)


def _zip_table(path: Path, options: Options) -> Table:
    with zipfile.ZipFile(path) as archive:
        everything = archive.namelist()
    if SAVED_HEADER in everything:
        raise InputError(
            f"{path.name} is a saved result, not tick data; open it with hawkspec.load"
        )
    if "[Content_Types].xml" in everything:
        return foreign.spreadsheet_table(path, options)
    if everything and all(name.endswith(".npy") for name in everything):
        return typed.npz_table(path, everything)
    members = [
        m for m in everything if not m.endswith("/") and all(map(is_data_name, m.split("/")))
    ]
    chosen = messages_among(members)
    if (pattern := options.member) is not None:
        chosen = [m for m in members if pattern in (m, PurePosixPath(m).name)]
        chosen = chosen or fnmatch.filter(members, pattern)
    if len(chosen) != 1:
        asked = "" if pattern is None else f", of which {len(chosen)} match {pattern!r}"
        raise InputError(
            f"{path.name} has {len(members)} members{asked}; choose one with member= (a name or a "
            f"pattern): {', '.join(members)}"
        )
    opener = partial(_open_member, path, chosen[0])
    return _stream_table(f"{path.name}:{chosen[0]}", f"{path}/{chosen[0]}", opener, options)


def _stream_table(name: str, path: str, opener: Opener, options: Options) -> Table:
    with opener() as file:
        head = file.read(128)
    if head[:3] == b"DBN" and head[3:4] < b"\t":
        return foreign.dbn_table(name, path, opener, options)
    if head.startswith(foreign.R_MARKS):
        return foreign.r_table(Path(path), options)
    if is_json_lines(head):
        return JsonTable(name, path, opener)
    return TextTable(name, path, opener, options)


def open_table(source: Path | Table, options: Options) -> Table:
    if isinstance(source, Table):
        return extended(source, options)
    with blaming(source.name):
        if source.exists() and not source.is_file():
            raise InputError(f"{source} is a pipe or a device; write it to a file first")
        with source.open("rb") as file:
            magic = file.read(8)
        if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            table = _zip_table(source, options)
        elif magic.startswith(b"PAR1"):
            table = typed.parquet_table(source)
            table.format = "Parquet"
        elif magic.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
            table = typed.arrow_table(source, is_stream=magic[0] == 0xFF)
            table.format = "Arrow"
        elif magic.startswith(b"\x93NUMPY"):
            table = typed.npy_table(source)
            table.format = "NumPy"
        else:
            found = (opener for mark, opener in _DECOMPRESSORS.items() if magic.startswith(mark))
            opener = next(found, _uncompressed)
            table = _stream_table(source.name, str(source), partial(opener, source), options)
    if not table.is_text:
        table.path = str(source)
    table.name = shown_name(source, options.root) + table.name.removeprefix(source.name)
    return extended(table, options)
