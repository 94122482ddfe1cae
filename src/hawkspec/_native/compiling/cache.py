"""Compiled kernels on disk. Whatever is wrong with the cache costs a compile and nothing else.

Numba's own cache looks only at a kernel's own file, trusts what it reads, and numbers signatures
in an index that it updates without a lock. Here each signature has one checksummed file, named
after its key, in a folder named after everything that decides the code. That takes two private
hooks, `_cache` and `_cache_file`. Without them an upgrade that changes only a helper would go on
running the old code, and with no cache at all a first estimate takes 8.1 s in place of 1.4 s.
"""

import contextlib
import hashlib
import pickle
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

# Builds in one folder, which several environments or settings may share. A choice, that trades disk
# space against compiling again.
_BUILDS_KEPT = 4
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Those of Numba's settings that change the machine code.
_SETTINGS = (
    "BOUNDSCHECK",
    "OPT",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "ENABLE_AVX",
    "USING_SVML",
    "DEBUGINFO_DEFAULT",
    "EXTEND_VARIABLE_LIFETIMES",
    "DEBUG_JIT",
)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _sources(folder: Traversable) -> Iterator[tuple[str, str]]:
    for entry in folder.iterdir():
        if entry.name.endswith(".py"):
            yield f"{folder.name}/{entry.name}", hashlib.sha256(entry.read_bytes()).hexdigest()
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _sources(entry)


# Read on import: after an upgrade, a running process must not file its code under the new source.
_SOURCE = sorted(_sources(resources.files("hawkspec._native")))
SOURCE_DIGEST = _digest(_SOURCE)


def _build_name() -> str:
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    return f"hawkspec-{SOURCE_DIGEST}-{_digest(versions, settings)}"


@cache
def _remove_earlier_releases() -> None:
    """An installer removes only the files that it wrote, so compiled code outlives its module."""
    package = Path(__file__).parents[2]
    for folder in list(package.rglob("__pycache__")):
        for entry in [*folder.glob("hawkspec-*"), *folder.glob("*.nb[ic]")]:
            if entry.is_file():
                entry.unlink(missing_ok=True)
            elif not entry.name.startswith(f"hawkspec-{SOURCE_DIGEST}-"):
                shutil.rmtree(entry, ignore_errors=True)
        with contextlib.suppress(OSError):  # Remove a package that is gone, if nothing is left.
            if not (folder.parent / "__init__.py").exists():
                folder.rmdir()
                folder.parent.rmdir()


def _remove_stale(build: Path) -> None:
    others = sorted(set(build.parent.glob("hawkspec-*")) - {build}, key=lambda b: b.stat().st_mtime)
    for stale in others[: 1 - _BUILDS_KEPT]:
        shutil.rmtree(stale, ignore_errors=True)
    for in_numbas_format in build.parent.glob("*.nb[ic]"):
        in_numbas_format.unlink(missing_ok=True)


class _Entries:
    """One kernel's files, with the interface of Numba's `IndexDataCacheFile`."""

    def __init__(self, folder: Path, kernel: str) -> None:
        self._folder, self._kernel = folder, kernel

    def _path(self, key: object) -> Path:
        return self._folder / _build_name() / f"{self._kernel}-{_digest(key)}.nbc"

    def exist(self) -> bool:
        return any((self._folder / _build_name()).glob(f"{self._kernel}-*.nbc"))

    def load(self, key: object) -> object:
        stored = self._path(key).read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() != checksum:
            return None  # Damaged machine code would crash, not raise.
        kernel, stored_key, code = pickle.loads(content)
        return code if (kernel, stored_key) == (self._kernel, key) else None

    def save(self, key: object, code: object) -> None:
        path, content = self._path(key), dumps((self._kernel, key, code))
        with contextlib.suppress(OSError):
            _remove_stale(path.parent)  # First, to make room.
            _remove_earlier_releases()
        path.parent.mkdir(exist_ok=True)
        partial = path.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def awaits_compiling(kernel: object) -> bool:
    """Whether its code would be saved, and has not been."""
    cache = getattr(kernel, "_cache", None)
    return isinstance(cache, KernelCache) and not cache._cache_file.exist()


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba still chooses the folder, and turns machine code into bytes and back."""

    def __init__(self, function: Callable[..., object]) -> None:
        if not _SOURCE:
            raise RuntimeError("a frozen application has no source to tell its builds apart")
        super().__init__(function)
        module = function.__module__.rpartition(".")[2]
        self._cache_file = _Entries(Path(self.cache_path), f"{module}.{function.__name__}")

    def load_overload(self, signature: object, context: Any) -> object:
        context.refresh()  # Outside the guard, since its errors are not the cache's.
        with contextlib.suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
