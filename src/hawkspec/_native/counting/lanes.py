"""Loops in LLVM's portable vector types. All that counting knows of Numba's insides is here."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core.cgutils import alloca_once_value, for_range_slice

from hawkspec._native.compiling.jit import compiled_as
from hawkspec._native.compiling.linking import Function

I32, I64 = ir.IntType(32), ir.IntType(64)
HAS_AVX512 = False
with contextlib.suppress(RuntimeError):  # LLVM cannot list the features of every CPU.
    HAS_AVX512 = binding.get_host_cpu_features().get("avx512bw", False)


def emitted_by(
    emit: Callable[..., ir.Value | None], result: types.Type = types.void
) -> Callable[[Function], Function]:
    """Give a function a body in LLVM IR. Its Python body says what that does, and runs uncompiled.

    `emit` takes a builder and the arguments: an array as the address of its data, an integer as 64
    bits, and None as it is.
    """

    def generate(context: Any, builder: ir.IRBuilder, sig: Any, args: Sequence[ir.Value]) -> Any:
        def plain(kind: types.Type, value: ir.Value) -> ir.Value | None:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            return None if kind == types.none else context.cast(builder, value, kind, types.int64)

        return emit(builder, *map(plain, sig.args, args)) or context.get_dummy_value()

    return compiled_as(lambda *kinds: (result(*kinds), generate))


def loop(builder: ir.IRBuilder, start: ir.Value, stop: ir.Value, step: int) -> Any:
    """A context whose body is repeated. It gives the index, and the number of the round."""
    return for_range_slice(builder, start, stop, I64(step))


def accumulator(builder: ir.IRBuilder, vector: ir.VectorType) -> ir.Value:
    """The address of a vector of zeros, which LLVM keeps in registers."""
    return alloca_once_value(builder, vector(None))


def add_at(builder: ir.IRBuilder, address: ir.Value, value: ir.Value) -> None:
    builder.store(builder.add(builder.load(address, align=1), value), address, align=1)
