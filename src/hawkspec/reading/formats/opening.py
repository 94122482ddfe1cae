"""Opening a file by what it holds, whatever it is called."""

import bz2
import contextlib
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, cast

import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec._support.files import SAVED_HEADER
from hawkspec.reading.formats import typed_tables as typed
from hawkspec.reading.formats.dbn import dbn_table, is_dbn
from hawkspec.reading.formats.delimited import Opener, Readable, TextTable
from hawkspec.reading.formats.extended import extended
from hawkspec.reading.formats.feed import FeedTable
from hawkspec.reading.formats.hdf5 import HDF5_MARK, hdf5_table
from hawkspec.reading.formats.json_messages import JsonFile, is_json
from hawkspec.reading.formats.members import chosen_member, matching
from hawkspec.reading.formats.r_objects import R_START, r_table
from hawkspec.reading.formats.spreadsheet import spreadsheet_table
from hawkspec.reading.formats.table import Table
from hawkspec.reading.paths import archive_of, is_data_name, messages_among, natural, shown_name
from hawkspec.reading.read_options import Options

_HEAD_BYTES = 2**14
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


def _open_file(path: Path) -> AbstractContextManager[Readable]:
    return path.open("rb")


def _zstd(file: IO[bytes]) -> pa.NativeFile:
    is_on_disk = isinstance(file, io.BufferedReader)  # Arrow then reads it without the GIL.
    return pa.input_stream(
        typed.arrow_file(Path(file.name)) if is_on_disk else pa.PythonFile(file, "r"), "zstd"
    )


_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], AbstractContextManager[Readable]]] = {
    b"\x1f\x8b": gzip.open,
    b"\x28\xb5\x2f\xfd": _zstd,
    b"\x50\x2a\x4d\x18": _zstd,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@contextlib.contextmanager
def _decompressed(opener: Opener, mark: bytes) -> Iterator[Readable]:
    with opener() as file, _DECOMPRESSORS[mark](cast(IO[bytes], file)) as stream:
        yield stream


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
        return spreadsheet_table(path, options)
    if everything and all(name.endswith(".npy") for name in everything):
        return typed.npz_table(path, everything)
    members = _data_members(everything)
    chosen = chosen_member(
        path.name, members if options.member else messages_among(members), options.member, "members"
    )
    opener, inner = partial(_open_member, path, chosen), replace(options, member=None)
    return _stream_table(f"{path.name}:{chosen}", f"{path}/{chosen}", opener, inner)


def _data_members(names: list[str]) -> list[str]:
    return [m for m in names if not m.endswith("/") and all(map(is_data_name, m.split("/")))]


def zip_members(path: Path, pattern: str) -> list[Path]:
    """If the pattern matches several members of a zip, each as a path under it. Else the file."""
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return [path]
    with blaming(path.name), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    found = messages_among(matching(_data_members(names), pattern))
    is_archive = not {"[Content_Types].xml", SAVED_HEADER} & set(names)
    whole = all(member == PurePosixPath(member).as_posix().lstrip("/") for member in found)
    return (
        sorted(map(path.joinpath, found), key=natural)
        if is_archive and whole and found[1:]
        else [path]
    )


def _stream_table(name: str, path: str, opener: Opener, options: Options, layers: int = 0) -> Table:
    with opener() as file:
        head = file.read(_HEAD_BYTES)
    # R compresses its own files, which are then often compressed again.
    if (mark := next(filter(head.startswith, _DECOMPRESSORS), None)) and layers < 2:
        return _stream_table(name, path, partial(_decompressed, opener, mark), options, layers + 1)
    if is_dbn(head):
        return dbn_table(name, path, opener, options)
    if R_START.match(head):
        table = r_table(name, opener, head, options)
        table.path = path
        return table
    if is_json(head, options.encoding):
        return FeedTable(name, path, JsonFile(name, opener, head, options.encoding), options)
    return TextTable(name, path, opener, options)


def open_table(source: Path | Table, options: Options) -> Table:
    if isinstance(source, Table):
        return extended(source, options)
    if (archive := archive_of(source)) != source:
        source, options = archive, replace(options, member=source.relative_to(archive).as_posix())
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
        elif magic == HDF5_MARK:
            table = hdf5_table(source, options)
        else:
            table = _stream_table(source.name, str(source), partial(_open_file, source), options)
    if not table.path.startswith(str(source)):
        table.path = str(source)
    table.name = shown_name(source, options.root) + table.name.removeprefix(source.name)
    return extended(table, options)
