"""Each component's exponentially decaying trace, summed at every other's events."""

from collections.abc import Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

from hawkspec._native.compiling.jit import Array, compiled_as, kernel
from hawkspec._native.compiling.vectors import splat, vector_at
from hawkspec._native.intensity.decay import LANES, decay_factors

STRIP = 16  # Traces at once. They stay in registers, and their sums in the nearest cache.
SPAN = 4096  # Steps at once.
EVERY = -1  # The source of the trace of all events.
_FLOOR = 1e-100  # Its square is still a normal number, which keeps arithmetic fast.
_DOUBLES, _INTEGERS = ir.VectorType(ir.DoubleType(), STRIP), ir.VectorType(ir.IntType(64), STRIP)


def _emit_strip(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    arrays = [
        context.make_array(kind)(context, builder, args[n]) for n, kind in enumerate(sig.args)
    ]
    *steps, sources, traces, sums = (array.data for array in arrays)
    index, fused = ir.IntType(64), ["contract"]
    ids = builder.load(vector_at(builder, sources, index(0), _INTEGERS), align=8)
    of_all = builder.icmp_signed("==", ids, ir.Constant(_INTEGERS, [EVERY] * STRIP))
    home = vector_at(builder, traces, index(0), _DOUBLES)
    held = cgutils.alloca_once_value(builder, builder.load(home, align=8))
    with cgutils.for_range(builder, arrays[0].nitems) as loop:
        owner, *values = (builder.load(builder.gep(data, [loop.index])) for data in steps)
        factor, read, write = (splat(builder, value, STRIP) for value in values)
        now = builder.fmul(builder.load(held), factor)
        weighted = builder.fmul(now, read)
        for k, term in enumerate((weighted, builder.fmul(weighted, now, flags=fused))):
            place = builder.add(builder.mul(owner, index(2 * STRIP)), index(k * STRIP))
            total = vector_at(builder, sums, place, _DOUBLES)
            builder.store(builder.fadd(builder.load(total, align=8), term, flags=fused), total, 8)
        jumps = builder.or_(builder.icmp_signed("==", ids, splat(builder, owner, STRIP)), of_all)
        added = builder.select(jumps, write, ir.Constant(_DOUBLES, [_FLOOR] * STRIP))
        builder.store(builder.fadd(now, added), held)
    builder.store(builder.load(held), home, align=8)
    return context.get_dummy_value()


@compiled_as(lambda *kinds: (types.void(*kinds), _emit_strip))
def _follow_strip(
    owners: Array,
    factors: Array,
    reads: Array,
    writes: Array,
    sources: Array,
    traces: Array,
    sums: Array,
) -> None:
    for owner, factor, read, write in zip(owners, factors, reads, writes, strict=False):
        traces *= factor
        sums[owner] += read * traces, read * traces**2
        traces += np.where((sources == owner) | (sources == EVERY), write, _FLOOR)


@kernel
def add_traces(
    gaps: Array,
    owners: Array,
    reads: Array,
    writes: Array,
    rate: float,
    sources: Array,
    traces: Array,
    sums: Array,
    factors: Array,
) -> None:
    """Take steps: decay over a gap, add to ``sums[strip, owner]``, and raise the owner's trace.

    The sums are of the traces and of their squares, times `reads`. `sources` and `traces` are
    ``[strip, STRIP]``. `gaps` is padded to whole vectors, and `factors` is room for a SPAN.
    """
    for lo in range(0, len(owners), SPAN):
        own = owners[lo : lo + SPAN]
        decay_factors(gaps[lo : lo + len(own) + -len(own) % LANES], rate, factors)
        for s in range(len(sources)):
            _follow_strip(own, factors, reads[lo:], writes[lo:], sources[s], traces[s], sums[s])


@kernel
def add_coincidences(times: Array, owners: Array, weights: Array, out: Array) -> None:
    """The products of the weights on each stamp, every event with itself included."""
    lo = 0
    for n in range(len(times)):
        lo = lo if times[lo] == times[n] else n
        out[owners[n], owners[n]] += weights[n] ** 2
        for m in range(lo, n):
            out[owners[n], owners[m]] += weights[n] * weights[m]
            out[owners[m], owners[n]] += weights[n] * weights[m]
