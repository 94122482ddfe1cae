"""BLAS on one thread, while the library's own threads do the work.

After each small product its idle threads spin, which halves the speed of ours.
"""

import contextlib
import importlib
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

counting_lock = threading.RLock()
_limits: list[Any] = []  # One for each caller. The first knows the setting to go back to.


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # It brings a BLAS of its own.
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    libraries = _libraries()
    with counting_lock:
        _limits.append(_limits[0] if _limits else libraries.limit(limits=1))
    try:
        yield
    finally:
        with counting_lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()
