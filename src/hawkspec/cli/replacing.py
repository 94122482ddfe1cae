"""Which files a command may replace: only earlier outputs of the same kind."""

import contextlib
import gzip
import json
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from hawkspec._support.door import output
from hawkspec._support.errors import InputError
from hawkspec._support.files import MADE_BY, SAVED_HEADER, require_writable
from hawkspec.output.saved import is_saved

_HEAD_BYTES = 256  # Holds the longest of the beginnings below.
_TAIL_BYTES = 2**26  # Holds any report or plot whole, and the footer of a Parquet file.
# By how a file begins.
_TEXTS = {
    "table": rb"target,source,(lag,lag_from|norm,stderr),|model,gain,gain_stderr,"
    rb"|label,(realization,end,time,)?branching_ratio,",
    "simulation": rb"time(,component)?(,mark)?\n(\d+\.\d{25}[,\n]|\Z)",
    "study": rb"## .*\n\n\| quantity +\| paper ",
}
# These must also hold our mark.
_MARKED = {"report": rb"<!doctype", "plot": rb"\x89PNG|<\?xml|%PDF|%!PS", "simulation": rb"PAR1"}


def _kind_of(path: Path) -> str | None:
    """None unless a command wrote it."""
    if is_saved(path):
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(SAVED_HEADER))
        return next((kind for kind in ("network", "estimate") if kind in header), "covariance")
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for kind, start in _MARKED.items():
        if re.match(start, head):
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
                return kind if MADE_BY.encode() in file.read() else None
    return next((kind for kind, start in _TEXTS.items() if re.match(start, head)), None)


def check_outputs(inputs: Iterable[Path] = (), **outputs: str | None) -> None:
    """Outputs go by their kind. This fails before the work, not after it."""
    taken = {path.resolve() for path in inputs}
    for kind, name in outputs.items():
        if not name:
            continue
        if (target := require_writable(name)) in taken:
            raise InputError(f"{name} is already an input or an output here; choose another name")
        taken.add(target)
        with contextlib.suppress(OSError, EOFError, ValueError, zipfile.BadZipFile, zlib.error):
            if not target.exists() or not target.stat().st_size or _kind_of(target) == kind:
                continue
        raise InputError(
            f"{name} exists, and is no {kind} that hawkspec wrote; choose another name, or "
            "remove it"
        )
    if plot := outputs.get("plot"):
        output("report.canvas").image_format(plot)  # Matplotlib loads only if it is needed.
