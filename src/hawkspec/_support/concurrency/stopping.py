"""How work on another thread learns that nobody waits for it any more, as after Ctrl-C."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextvars import ContextVar
from threading import Event

_signals: ContextVar[tuple[Event, ...]] = ContextVar("stop_signals", default=())


def stop_signals() -> tuple[Event, ...]:
    """Those that stop this thread's work, and so also the work that it hands on."""
    return _signals.get()


@contextlib.contextmanager
def stopped_by(*signals: Event) -> Iterator[None]:
    token = _signals.set((*_signals.get(), *signals))
    try:
        yield
    finally:
        _signals.reset(token)


def stop_if_asked() -> None:
    """For any loop that can run long without handing back a result."""
    if any(signal.is_set() for signal in _signals.get()):
        raise CancelledError
