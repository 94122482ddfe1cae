"""Ctrl-C while a kernel is compiled or loaded.

Raised within one of LLVM's callbacks it is lost, and between two of its calls it corrupts the heap.
"""

import contextlib
import signal
import threading
import traceback
from collections.abc import Iterator
from types import FrameType


def _is_within_llvm(frame: FrameType | None) -> bool:
    modules = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    return any(name.startswith("llvmlite.binding") for name in modules)


@contextlib.contextmanager
def interrupts_outside_llvm() -> Iterator[None]:
    """A signal that meets LLVM's bindings, or whose exception is lost, comes again at the end."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    handlers = {int(n): handler for n in numbers if callable(handler := signal.getsignal(n))}
    pending: list[int] = []

    def handle(number: int, frame: FrameType | None) -> None:
        pending.append(number)
        if not _is_within_llvm(frame):
            handlers[number](number, frame)
            pending.pop()

    try:
        for number in handlers:
            signal.signal(number, handle)
        yield
    except (KeyboardInterrupt, SystemExit):
        pending.clear()
        raise
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in dict.fromkeys(pending):
            signal.raise_signal(number)
