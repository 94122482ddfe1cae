"""Ordered, bounded use of a `concurrent.futures.Executor`."""

import itertools
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from hawkspec import _version
from hawkspec._support.concurrency.stopping import stopped_by
from hawkspec._support.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Done(NamedTuple):
    result: Any


class _Job:
    """To another process it travels sealed, since another version may be unable to unpickle it."""

    def __init__(self, function: Callable[[Any], Any], item: Any, stop: threading.Event) -> None:
        self.function, self.item, self.stop = function, item, stop
        # Keeps Dask from answering with its result for an earlier state of a file.
        self._token = uuid.uuid4().hex

    def __reduce__(self) -> tuple[Any, ...]:
        sealed = pickle.dumps((self.function, self.item), pickle.HIGHEST_PROTOCOL)
        return tuple, ([_version.__version__, sealed, self._token],)


def _call(job: _Job | tuple[Any, ...]) -> _Done | str:
    """Do the job, or answer with this worker's version if it is not the sender's."""
    if isinstance(job, _Job):
        with stopped_by(job.stop):
            return _Done(job.function(job.item))
    version, sealed, _ = job
    if version != _version.__version__:
        return _version.__version__
    function, item = pickle.loads(sealed)
    return _Done(function(item))


def _result(answer: _Done | str) -> Any:
    if isinstance(answer, _Done):
        return answer.result
    raise InputError(
        f"a worker runs another version of hawkspec ({answer}) than this process "
        f"({_version.__version__}); install the same on every machine, and restart the workers"
    )


def map_in_order(
    function: Callable[[Item], Result], items: Iterable[Item], executor: Any, ahead: int
) -> Generator[Result, None, None]:
    """Results in the order of `items`, with at most `ahead` of them submitted and not taken."""
    if executor is None:
        yield from map(function, items)
        return
    if not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r:.60}")
    stop = threading.Event()
    submitted = (executor.submit(_call, _Job(function, item, stop)) for item in items)
    pending: deque[Future[_Done | str]] = deque()
    try:
        pending.extend(itertools.islice(submitted, ahead))
        while pending:
            yield _result(pending.popleft().result())
            pending.extend(itertools.islice(submitted, 1))
    finally:
        stop.set()
        for future in pending:
            future.cancel()
