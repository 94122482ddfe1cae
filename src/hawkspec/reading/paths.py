"""Which files are meant, and what their names say."""

import contextlib
import glob
import os
import re
from datetime import date
from pathlib import Path
from urllib.parse import unquote

from hawkspec._support.errors import InputError
from hawkspec._support.types import PathLike
from hawkspec.reading.read_options import epoch_day
from hawkspec.reading.vendors import LAYOUTS
from hawkspec.reading.vendors._interface import BookFile, Vendor

_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".psv", ".gz", ".zst", ".zstd", ".bz2", ".xz", ".zip"),
    *(".parquet", ".pq", ".arrow", ".arrows", ".feather", ".ipc", ".npy", ".npz"),
    *(".jsonl", ".ndjson", ".dbn", ".h5", ".hdf5", ".xlsx", ".rds", ".rda", ".rdata", ".json"),
)
# What describes a download or an analysis, and lies beside its tick files.
_SIDECAR = re.compile(
    r"(.*[\W_])?(meta(data)?|manifest|conditions?|symbology|schema|config|settings|info|notes?"
    r"|results?|summary|index)\.(json|xlsx|rds|rda|rdata)",
    re.IGNORECASE,
)
_NOT_DATA = re.compile(r"^[._~]|readme|licen[sc]e|checksum|sha\d*sums?", re.IGNORECASE)
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_./]?)(\d\d)\2(\d\d)(?:\d\d){0,3}(?!\d)")
_BOOKS = {layout.book: vendor for vendor, layout in LAYOUTS if layout.book}


def is_data_name(name: str) -> bool:
    """False for hidden files and for the notes that vendors ship beside data."""
    return not _NOT_DATA.search(name)


def day_in_name(path: str) -> int | None:
    """The date in a file's name, or else in the folders that it lies in, such as 2024/03/15."""
    parts = Path(path).parts
    keys = {key.lower(): value for key, value in partition_keys(path).items()}
    with contextlib.suppress(
        KeyError
    ):  # Partition keys that give a whole date replace the folders.
        parts = "-".join(keys[key].zfill(2) for key in ("year", "month", "day")), parts[-1]
    # The name; its folder; the three folders above it; and two folders with the name.
    for span in (parts[-1:], parts[-2:-1], parts[-4:-1], parts[-3:]):
        for year, _, month, day in _DATE.findall("/".join(span)):
            with contextlib.suppress(ValueError):
                return epoch_day(date(int(year), int(month), int(day)))
    return None


def archive_of(path: Path) -> Path:
    """The file on disk. A member of a zip goes by a path under it."""
    return path if path.exists() else next(filter(Path.is_file, path.parents), path)


def partner(path: Path, vendor: Vendor, book: BookFile, kind: str) -> Path:
    """The file of that kind in a pair of messages and order book."""
    match = book.pair.search(path.name)
    assert match
    stem = path.name[: match.start("kind")] + kind + path.name[match.end("kind") : match.end()]
    siblings = [p for p in path.parent.iterdir() if p.name.lower().startswith(stem.lower())]
    if not siblings:
        raise InputError(
            f"{path.name} needs its {vendor.name} {kind} file {stem}csv in the same folder"
        )
    return max(siblings, key=lambda sibling: sibling.suffix == path.suffix)


def _is_of_kind(name: str, book: BookFile, kind: str) -> bool:
    match = book.pair.search(name)
    return match is not None and match["kind"].lower() == kind.lower()


def messages_among(members: list[str]) -> list[str]:
    """Without the order books that belong to another member."""
    for book in _BOOKS:
        if any(_is_of_kind(name, book, book.messages_kind) for name in members):
            members = [name for name in members if not _is_of_kind(name, book, book.book_kind)]
    return members


def _leading_file(path: Path) -> Path:
    """An order book stands for its messages, which have the times. Any other file, for itself."""
    for book, vendor in _BOOKS.items():
        if _is_of_kind(path.name, book, book.book_kind):
            return partner(path, vendor, book, book.messages_kind)
    return path


def with_order_book(path: Path) -> list[Path]:
    """The file, and the other of its pair if it has one."""
    for book, vendor in _BOOKS.items():
        if book.pair.search(path.name):
            with contextlib.suppress(InputError, OSError):
                return [path, partner(path, vendor, book, book.book_kind)]
    return [path]


def natural(path: Path) -> list[tuple[str, int]]:
    """The key that sorts day9 before day10."""
    return [(text, int(digits or 0)) for text, digits in re.findall(r"(\D*)(\d*)", str(path))]


def _in_folder(folder: Path) -> list[Path]:
    visible = [
        path
        for path in folder.rglob("*")
        if all(map(is_data_name, path.relative_to(folder).parts)) and not path.is_dir()
    ]
    files = [path for path in visible if path.suffix.lower() in _SUFFIXES]
    return [path for path in files if not _SIDECAR.fullmatch(path.name)] or files


def partition_keys(path: str) -> dict[str, str]:
    """Of the folders such as symbol=ES that a file lies in."""
    pairs = (re.fullmatch(r"(\w+)=(.+)", folder) for folder in Path(path).parts[:-1])
    return {pair[1]: unquote(pair[2]) for pair in pairs if pair}


def common_root(files: list[Path]) -> Path | None:
    """The folder above them all, if it takes folders to tell them apart."""
    repeats = len({file.name for file in files}) < len(files)
    return Path(os.path.commonpath(files)) if repeats else None


def shown_name(file: Path, root: Path | None) -> str:
    keys = [f"{key}={value}" for key, value in partition_keys(str(file)).items()]
    below = file.relative_to(root).parts[:-1] if root and file.is_relative_to(root) else ()
    return "/".join([*keys, *(folder for folder in below if "=" not in folder), file.name])


def expand(given: PathLike) -> list[Path]:
    """The files that a path, a glob or a folder stands for, in natural order."""
    if not os.fspath(given):
        raise InputError("the path is empty; give a file, a glob or a folder")
    path = Path(given).expanduser()
    if os.path.exists(path):  # noqa: PTH110 (Path.exists raises on an overlong name)
        matches = [path]
    else:
        matches = list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    files = [
        file for match in matches for file in (_in_folder(match) if match.is_dir() else [match])
    ]
    if not files:
        problem = f"holds no data files ({', '.join(_SUFFIXES)})" if matches else "matches no file"
        raise InputError(f"{given} {problem}")
    return sorted(map(_leading_file, files), key=natural)


def implied_folders(given: list[PathLike]) -> tuple[tuple[str, str], ...]:
    """Each folder that these paths start from without naming it, and what stands for it."""
    starts = {
        "~" if str(path)[0] == "~" else "." for path in map(Path, given) if not path.is_absolute()
    }
    return tuple((str(Path(start).expanduser().absolute()), start) for start in sorted(starts))


def as_given(file: Path, implied: tuple[tuple[str, str], ...]) -> str:
    """Reports and saved files are passed on, so they name no folder that the user did not."""
    for folder, shorthand in implied:
        if file.is_relative_to(folder):
            return str(shorthand / file.relative_to(folder))
    return str(file)
