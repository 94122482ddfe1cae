"""Ordered, bounded use of a `concurrent.futures.Executor`."""

import itertools
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

from hawkspec._errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def _call(function: Callable[[Item], Result], item: Item, token: str) -> Result:
    """`token` keeps Dask from answering with its result for an earlier state of a file."""
    return function(item)


def map_in_order(
    function: Callable[[Item], Result], items: Iterable[Item], executor: Any, ahead: int
) -> Iterator[Result]:
    """Results in the order of `items`, with at most `ahead` of them submitted and not taken."""
    if executor is None:
        yield from map(function, items)
        return
    if not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r:.60}")
    submitted = (executor.submit(_call, function, item, uuid.uuid4().hex) for item in items)
    pending: deque[Future[Result]] = deque()
    try:
        pending.extend(itertools.islice(submitted, ahead))
        while pending:
            yield pending.popleft().result()
            pending.extend(itertools.islice(submitted, 1))
    finally:
        for future in pending:
            future.cancel()
