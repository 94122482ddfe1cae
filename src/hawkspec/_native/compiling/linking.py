"""Functions that are only ever linked into kernels.

Numba would optimise each and make machine code of it, and then do both again in every caller.
Here only the kernel at the top pays for that.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeAlias, TypeVar

from llvmlite import ir
from numba import types
from numba.core import compiler
from numba.core.base import BaseContext
from numba.core.registry import cpu_target
from numba.core.typing import Context, Signature
from numba.extending import lower_builtin, type_callable

from hawkspec._native.compiling.pipeline import HelperCompiler

Function = TypeVar("Function", bound=Callable[..., object])
Emitter: TypeAlias = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]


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


def _unoptimised(
    function: Callable[..., object], kinds: Sequence[types.Type], options: dict[str, object]
) -> compiler.CompileResult:
    flags = cpu_target.options.parse_as_flags(compiler.Flags(), options | {"nopython": True})
    flags.no_compile = flags.no_cpython_wrapper = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(
        *contexts, function, kinds, None, flags, {}, pipeline_class=HelperCompiler
    )


def linked(function: Function, **options: object) -> Function:
    """Let compiled code call a function, which is compiled with these options of `numba.njit`."""

    @cache
    def define(*kinds: types.Type) -> tuple[Signature, Emitter]:
        compiled = _unoptimised(function, kinds, {"fastmath": False} | options)

        def call(
            context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
        ) -> ir.Value:
            context.add_linking_libs([compiled.library])
            return context.call_internal(builder, compiled.fndesc, compiled.signature, values)

        return compiled.signature, call

    return compiled_as(lambda *kinds: define(*map(types.unliteral, kinds)))(function)
