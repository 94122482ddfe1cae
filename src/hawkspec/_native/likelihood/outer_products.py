"""Sums of outer products of long rows, in single precision.

BLAS would bring its own threads, which `threads=` does not govern and whose number can change the
rounding. The tile is written in LLVM's vectors, so that its sums stay in registers: with plain
loops, a Hessian of 60 to 240 features took 1.6 to 2 times as long.
"""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

from hawkspec._native.compiling.jit import Array, compiled_as, helper
from hawkspec._native.compiling.vectors import splat, vector_at
from hawkspec._native.intensity.decay import LANES

WIDTH = 2 * LANES  # Columns of a tile: a vector of singles. The rows' length is a multiple of it.
_HEIGHT = 4  # Rows of a tile. Their sums fill half of AVX2's 16 registers.
ROWS = 192  # At once. A choice: few enough for the cache, and for the rounding of their sum.


def _emit_tile(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    rows, out = (context.make_array(sig.args[n])(context, builder, args[n]) for n in (0, 4))
    count, p, q, length = *args[1:4], builder.extract_value(rows.shape, 1)
    singles, doubles = (ir.VectorType(kind, WIDTH) for kind in (ir.FloatType(), ir.DoubleType()))
    sums = [cgutils.alloca_once_value(builder, singles(None)) for _ in range(_HEIGHT)]
    with cgutils.for_range(builder, count) as loop:
        row = builder.gep(rows.data, [builder.mul(loop.index, length)])
        across = builder.load(vector_at(builder, row, q, singles), align=4)
        for k, total in enumerate(sums):
            down = splat(
                builder, builder.load(builder.gep(row, [builder.add(p, p.type(k))])), WIDTH
            )
            product = builder.fmul(down, across, flags=["contract"])
            builder.store(builder.fadd(product, builder.load(total), flags=["contract"]), total)
    for k, total in enumerate(sums):
        at = builder.add(builder.mul(builder.add(p, p.type(k)), length), q)
        address, widened = vector_at(builder, out.data, at, doubles), builder.load(total)
        added = builder.fadd(builder.load(address, align=8), builder.fpext(widened, doubles))
        builder.store(added, address, align=8)
    return context.get_dummy_value()


@compiled_as(lambda *kinds: (types.void(*kinds), _emit_tile))
def _add_tile(rows: Array, count: int, p: int, q: int, out: Array) -> None:
    down, across = slice(p, p + _HEIGHT), slice(q, q + WIDTH)
    out[down, across] += rows[:count, down].T @ rows[:count, across]


@helper
def add_outer_products(rows: Array, count: int, out: Array) -> None:
    """Of the first `count` rows, to the lower half of `out`."""
    for q in range(0, len(out), WIDTH):
        for p in range(q, len(out), _HEIGHT):
            _add_tile(rows, count, p, q, out)
