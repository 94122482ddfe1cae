"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No cache folder is writable: compile once per process.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile with strict floating point, without the GIL, cached on disk."""
    return _compile(function)


def reordering_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered and fused so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: Function) -> Function:
    """A helper of kernels. It allocates nothing, so it needs no reference counting."""
    return cast(Function, numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function))


def unsigned(index: int) -> int:
    """Mark an index as non-negative, which spares compiled code the wrap-around test."""
    return index


@overload(unsigned)
def _unsigned(index):  # type: ignore[no-untyped-def]
    return lambda index: np.uint64(index)


@inlined
def first_at_least(values: Array, lo: int, hi: int, bound: int) -> int:
    """The first index in [lo, hi) whose value is at least `bound`, or `hi`."""
    while lo < hi:
        middle = (lo + hi) >> 1
        below = values[unsigned(middle)] < bound
        lo = middle + 1 if below else lo
        hi = hi if below else middle
    return lo
