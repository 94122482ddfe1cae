"""How work on another thread learns that nobody waits for it any more, as after Ctrl-C."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextvars import ContextVar
from threading import Event, Thread
from typing import TypeVar

T = TypeVar("T")
_POLL_SECONDS = 0.05  # Too short a wait for anyone to notice after Ctrl-C.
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


def abandonable(work: Callable[[], T]) -> T:
    """For a library's long call that cannot be stopped: it is left to finish by itself."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        (thread := Thread(target=run, name="hawkspec-library", daemon=True)).start()
    except RuntimeError:  # No thread is to be had.
        return work()
    while thread.is_alive():
        stop_if_asked()
        thread.join(_POLL_SECONDS)
    return outcome.result()
