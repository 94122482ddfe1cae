"""How every kernel is compiled."""

import contextlib
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import lower_builtin, register_jitable, type_callable
from numpy.typing import NDArray

from hawkspec._native.compiling.cache import KernelCache

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., object])
Emitter: TypeAlias = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]


_REORDERING = {"reassoc", "contract", "nsz"}
# Without reference counts, taking a view of an array is free. Such code cannot allocate.
_LEAN = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _compile(function: Function, **options: object) -> Function:
    compiled = numba.njit(**_LEAN | {"nogil": True} | options)(function)
    if not numba.config.DISABLE_JIT:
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
    """A function that only kernels call. Having no entry from Python, it compiles faster."""
    return cast(Function, register_jitable(**_LEAN)(function))


def reordering_helper(function: Function) -> Function:
    """A `helper` whose sums may be reordered."""
    return cast(Function, register_jitable(fastmath=_REORDERING, **_LEAN)(function))


def inlined(function: Function) -> Function:
    """A `helper` that runs too often to pay for a call."""
    return cast(Function, register_jitable(forceinline=True, **_LEAN)(function))


def compiled_as(define: Callable[..., tuple[Signature, Emitter]]) -> Callable[[Function], Function]:
    """Give a function a body in LLVM IR. Its Python body says what that does, and runs uncompiled.

    `define` takes the arguments' types, and returns a signature and a Numba code generator.
    """

    def register(function: Function) -> Function:
        @type_callable(function)
        def typer(context: Context) -> Callable[..., Signature]:
            def signature(*arguments: types.Type) -> Signature:
                return define(*arguments)[0]

            signature.pysig = inspect.signature(function)  # type: ignore[attr-defined]
            return signature

        @lower_builtin(function, types.VarArg(types.Any))
        def lower(
            context: BaseContext,
            builder: ir.IRBuilder,
            signature: Signature,
            arguments: Sequence[ir.Value],
        ) -> ir.Value:
            return define(*signature.args)[1](context, builder, signature, arguments)

        return function

    return register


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
