"""Forks that leave the child no lock held by a thread that it does not have.

A fork waits until no other thread compiles, plans an FFT or imports on the library's behalf.
Making new locks in the child would not do: what they guard would be half changed.
"""

import _imp
import contextlib
import functools
import os
import sys
import threading
import time
from types import FrameType

from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock

from hawkspec._native.spectra.fft import planning_lock
from hawkspec._support.concurrency.blas import counting_lock

# Seconds. An import may itself be waiting for the thread that forks, so the wait must end. It is
# a choice, far longer than any import takes.
_LONGEST_WAIT_FOR_IMPORTS = 60.0
_POLL_SECONDS = 0.005  # Python's own interval between two switches of thread.
_forking = threading.local()
hdf5_lock = threading.RLock()  # That library is not safe on two threads.


def _imports_for_us(frame: FrameType | None) -> bool:
    """Whether this thread is in an import, ours or a dependency's, below a call to the library."""
    importing = False
    while frame is not None:
        if importing and str(frame.f_globals.get("__name__")).startswith("hawkspec."):
            return True
        importing |= frame.f_code.co_filename == "<frozen importlib._bootstrap>"
        frame = frame.f_back
    return False


def _another_thread_imports() -> bool:
    frames = sys._current_frames()
    del frames[threading.get_ident()]
    return any(map(_imports_for_us, frames.values()))


def _take_locks() -> None:
    deadline = time.monotonic() + _LONGEST_WAIT_FOR_IMPORTS
    # A private hook. Any thread holds this lock while it frees an object of LLVM's, and a child
    # that was forked just then would hang at its first compile.
    llvm_lock = getattr(ffi.lib, "_lock", contextlib.nullcontext())
    while True:
        with contextlib.ExitStack() as held:
            for lock in (hdf5_lock, global_compiler_lock, planning_lock, counting_lock, llvm_lock):
                held.enter_context(lock)
            _imp.acquire_lock()  # No import can begin now, and none under way can finish.
            held.callback(_imp.release_lock)
            if not _another_thread_imports() or time.monotonic() > deadline:
                _forking.held = held.pop_all()
                return
        time.sleep(_POLL_SECONDS)


def _release_locks() -> None:
    if held := vars(_forking).pop("held", None):  # None if Ctrl-C cut the wait short.
        held.close()


def _renew_property_locks() -> None:
    """Before Python 3.12, a `cached_property` runs under one lock for all instances."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("hawkspec.")]
    classes = {one for module in modules for one in vars(module).values() if isinstance(one, type)}
    for owner in classes:
        for member in vars(owner).values():
            if isinstance(member, functools.cached_property):
                vars(member)["lock"] = threading.RLock()


def guard_forks() -> None:
    if not hasattr(os, "register_at_fork"):
        return
    os.register_at_fork(
        before=_take_locks, after_in_parent=_release_locks, after_in_child=_release_locks
    )
    if sys.version_info < (3, 12):
        os.register_at_fork(after_in_child=_renew_property_locks)
