"""Opening a file by what it holds, whatever it is called."""

import bz2
import contextlib
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.files import SAVED_HEADER
from hawkspec.reading.formats.byte_streams import HEAD_BYTES, Opener, wide_encoding
from hawkspec.reading.formats.dbn import DbnTable, is_dbn
from hawkspec.reading.formats.delimited import TextTable
from hawkspec.reading.formats.extended import extended
from hawkspec.reading.formats.feed import FeedTable
from hawkspec.reading.formats.hdf5 import hdf5_table
from hawkspec.reading.formats.json_messages import JsonFile, json_format
from hawkspec.reading.formats.members import chosen_member, matching
from hawkspec.reading.formats.numpy_arrays import npy_table, npz_table
from hawkspec.reading.formats.r_objects import R_START, r_table
from hawkspec.reading.formats.spreadsheet import spreadsheet_table
from hawkspec.reading.formats.table import Table
from hawkspec.reading.formats.typed_tables import arrow_file, arrow_table, parquet_table
from hawkspec.reading.paths import archive_of, is_data_name, messages_among, natural, shown_name
from hawkspec.reading.read_options import Options

_WORKBOOK = "[Content_Types].xml"  # The member by which a zip is a spreadsheet.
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
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{name} does not fit in memory; split it") from None
    except UnicodeError as error:
        raise InputError(f"{name} cannot be decoded ({error}); check encoding=") from error
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or f"it is truncated or damaged ({error})"
        raise InputError(f"{name} cannot be read: {' '.join(cause.split())}") from error


def _zstd(file: IO[bytes]) -> pa.NativeFile:
    # Arrow reads a file on disk without the GIL, if it opens that file itself.
    is_on_disk = isinstance(file, io.BufferedReader)
    return pa.input_stream(
        arrow_file(file.name) if is_on_disk else pa.PythonFile(file, "r"), "zstd"
    )


# By the first bytes of a stream.
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\x28\xb5\x2f\xfd": _zstd,
    b"\x50\x2a\x4d\x18": _zstd,  # A frame to be skipped comes first.
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@contextlib.contextmanager
def _decompressed(opener: Opener, mark: bytes) -> Iterator[IO[bytes]]:
    with opener() as file, _DECOMPRESSORS[mark](file) as stream:
        yield stream


def _stream_table(name: str, opener: Opener, options: Options, layers: int = 0) -> Table:
    """The formats that are read from start to end, and so may be compressed or in a zip."""
    with opener() as file:
        head = file.read(HEAD_BYTES)
    for mark in _DECOMPRESSORS:
        # R compresses its own files, which are then often compressed again.
        if head.startswith(mark) and layers < 2:
            return _stream_table(name, partial(_decompressed, opener, mark), options, layers + 1)
    if is_dbn(head):
        return DbnTable(name, opener, options)
    if R_START.match(head):
        return r_table(name, opener, head, options)
    encoding = wide_encoding(head, options.encoding)
    if format := json_format(head, encoding):
        return FeedTable(JsonFile(name, opener, encoding, format), options)
    return TextTable(name, opener, options, encoding)


def _open_member(path: Path, member: str) -> IO[bytes]:
    """An open member keeps the archive's file open, until it is closed itself."""
    with zipfile.ZipFile(path) as archive:
        try:
            return archive.open(member)
        except RuntimeError as error:  # A password, or an unknown method.
            raise InputError(f"{path.name} cannot be read: {error}; unpack it first") from None


def _members(path: Path) -> tuple[list[str], list[str]]:
    """All the names in a zip, and those that may be data."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    files = (name for name in names if not name.endswith("/"))
    return names, [name for name in files if all(map(is_data_name, name.split("/")))]


def _zip_table(path: Path, options: Options) -> Table:
    names, data = _members(path)
    if SAVED_HEADER in names:
        raise InputError(
            f"{path.name} is a saved result, not tick data; open it with hawkspec.load"
        )
    if _WORKBOOK in names:
        return spreadsheet_table(path, options)
    if names and all(name.endswith(".npy") for name in names):
        return npz_table(path, names)
    member = chosen_member(
        path.name, data if options.member else messages_among(data), options.member, "members"
    )
    opener = partial(_open_member, path, member)
    table = _stream_table(f"{path.name}:{member}", opener, replace(options, member=None))
    table.path = f"{path}/{member}"
    return table


def zip_members(path: Path, pattern: str | None) -> list[Path]:
    """If the pattern matches several members of a zip, each as a path under it. Else the file."""
    if pattern is not None and path.is_file() and zipfile.is_zipfile(path):
        with blaming(path.name):
            names, data = _members(path)
        members = messages_among(matching(data, pattern))
        # A name such as /a or a//b would not come back from a path as it is.
        fit_in_paths = all(name == str(PurePosixPath(name)).lstrip("/") for name in members)
        if members[1:] and fit_in_paths and {_WORKBOOK, SAVED_HEADER}.isdisjoint(names):
            return sorted(map(path.joinpath, members), key=natural)
    return [path]


def _file_table(path: Path, options: Options) -> Table:
    """The formats that need a file on disk, by its first bytes. Any other is a stream."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device; write it to a file first")
    with path.open("rb") as file:
        starts_with = file.read(8).startswith
    if starts_with((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_table(path, options)
    if starts_with(b"PAR1"):
        return parquet_table(path)
    if starts_with((b"ARROW1", b"\xff\xff\xff\xff")):
        return arrow_table(path, is_stream=starts_with(b"\xff"))
    if starts_with(b"\x93NUMPY"):
        return npy_table(path)
    if starts_with(b"\x89HDF\r\n\x1a\n"):
        return hdf5_table(path, options)
    return _stream_table(path.name, lambda: path.open("rb"), options)


def open_table(source: Path | Table, options: Options) -> Table:
    if isinstance(source, Table):
        return extended(source, options)
    if (path := archive_of(source)) != source:
        options = replace(options, member=source.relative_to(path).as_posix())
    with blaming(path.name):
        table = _file_table(path, options)
    table.path = table.path or str(path)
    table.name = shown_name(path, options.root) + table.name.removeprefix(path.name)
    return extended(table, options)
