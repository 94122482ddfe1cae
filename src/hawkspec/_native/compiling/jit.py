"""How every kernel is compiled."""

import contextlib
from typing import Any, TypeAlias, cast

import numba
from numba import types
from numpy.typing import NDArray

from hawkspec._native.compiling.cache import KernelCache
from hawkspec._native.compiling.interrupts import interrupts_outside_llvm
from hawkspec._native.compiling.linking import Function, linked
from hawkspec._native.compiling.linking import compiled_as as compiled_as
from hawkspec._native.compiling.pipeline import KernelCompiler

Array: TypeAlias = NDArray[Any]

_REORDERING = {"reassoc", "contract", "nsz"}
# Without reference counts, taking a view of an array is free. Such code cannot allocate.
_LEAN = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _compile(function: Function, **options: object) -> Function:
    compiled = numba.njit(**_LEAN | {"nogil": True} | options, pipeline_class=KernelCompiler)(
        function
    )
    if not numba.config.DISABLE_JIT:
        compiled.compile = interrupts_outside_llvm()(compiled.compile)
        # Where no cache folder is writable, each process compiles for itself.
        with contextlib.suppress(RuntimeError, OSError):
            compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile with strict floating point, without the GIL, cached on disk."""
    return _compile(function)


def reordering_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered and fused so that they vectorise."""
    return _compile(function, fastmath=_REORDERING)


def helper(function: Function) -> Function:
    """A function for kernels to call. Python runs it uncompiled."""
    return linked(function, **_LEAN)


def reordering_helper(function: Function) -> Function:
    """A `helper` whose sums may be reordered."""
    return linked(function, fastmath=_REORDERING, **_LEAN)


def inlined(function: Function) -> Function:
    """A `helper` that runs too often to pay for a call."""
    return linked(function, forceinline=True, **_LEAN)


def reordering_inlined(function: Function) -> Function:
    """Both. A helper does not take on the freedom of the kernel that calls it."""
    return linked(function, forceinline=True, fastmath=_REORDERING, **_LEAN)


@compiled_as(lambda index: (types.uint64(types.int64), lambda *call: call[-1][0]))
def unsigned(index: int) -> int:
    """Mark an index as non-negative, which spares compiled code the wrap-around test."""
    return index


@helper
def first_at_least(values: Array, lo: int, hi: int, bound: int) -> int:
    """The first index in [lo, hi) whose value is at least `bound`, or `hi`."""
    while lo < hi:
        middle = (lo + hi) >> 1
        below = values[unsigned(middle)] < bound
        lo = middle + 1 if below else lo
        hi = hi if below else middle
    return lo
