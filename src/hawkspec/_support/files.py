"""Files that appear whole or not at all, and never in place of data that was read."""

import contextlib
import os
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import PathLike

SAVED_HEADER = "hawkspec.json"  # The first member of a saved result, by which it is known.
MADE_BY = "Made by hawkspec"  # Marks reports, plots and Parquet files as our own.
_data_files: set[Path] = set()


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[np.generic]]:
    """The shape, whether the array lies by column, and its type."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def protect(data_files: Iterable[Path]) -> None:
    """From now on, no output of this process replaces them."""
    _data_files.update(file.resolve() for file in data_files)


def require_writable(path: PathLike) -> Path:
    target = Path(path).expanduser().resolve()
    if not target.exists():
        _data_files.discard(target)
    if target in _data_files:
        raise InputError(f"cannot write {path}: it is an input; choose another name")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is a folder or a device; name a file")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    return target


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only once everything is on disk."""
    target = require_writable(path)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)
