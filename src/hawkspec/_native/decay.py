"""Decay of a sum of exponentials, eight terms at a time.

Numba's `exp` is a scalar library call, so this one is a polynomial in LLVM's portable vectors.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from .jit import Array
from .row_sums import splat, vector_at

LANES = 8
# Decaying numbers are flushed to zero long before they turn denormal, which would be slow.
NEGLIGIBLE = 1e-140
_LARGEST_EXPONENT = 350.0
_ROUNDER = 1.5 * 2**52
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_INLINE = {"forceinline": True, "_nrt": False}


def decay_factors(rates: Array, elapsed: float, factors: Array) -> None:
    """``factors = exp(-rates * elapsed)`` within 1e-11. The length is a multiple of LANES."""
    factors[:] = np.exp(-np.minimum(rates * elapsed, _LARGEST_EXPONENT))


def decay_and_jump(state: Array, factors: Array, jumps: Array) -> tuple[float, float]:
    """``state = (state + jumps) * factors``. Returns its sum and the sum of its positive terms."""
    state[:] = (state + jumps) * factors
    state[np.abs(state) < NEGLIGIBLE] = 0.0
    return state.sum(), np.maximum(state, 0.0).sum()


def _constant(value: float) -> Any:
    return ir.Constant(_DOUBLES, [value] * LANES)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _emit_exp(builder: Any, x: Any) -> Any:
    """exp(-x) for x >= 0, as 2**k times a Taylor polynomial summed in pairs (Estrin's scheme)."""
    cap = _constant(_LARGEST_EXPONENT)
    x = builder.select(builder.fcmp_ordered("<", x, cap), x, cap)
    # Rounding by adding and subtracting _ROUNDER would cancel in a kernel that may reorder sums.
    rint = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.rint.v{LANES}f64"
    )
    k = builder.call(rint, [builder.fmul(x, _constant(-1 / math.log(2)))])
    shifted = builder.fadd(k, _constant(_ROUNDER))  # Its low bits are k as an integer.
    power = _fused(builder, k, _constant(math.log(2)), x)
    terms = [_constant((-1) ** n / math.factorial(n)) for n in range(10)]
    while len(terms) > 1:
        paired = [
            _fused(builder, terms[n + 1], power, terms[n]) for n in range(0, len(terms) - 1, 2)
        ]
        terms = paired + terms[2 * len(paired) :]
        power = builder.fmul(power, power)
    exponent = builder.shl(
        builder.bitcast(shifted, _INTEGERS), ir.Constant(_INTEGERS, [52] * LANES)
    )
    return builder.bitcast(builder.add(builder.bitcast(terms[0], _INTEGERS), exponent), _DOUBLES)


def _emit_sum(builder: Any, vector: Any) -> Any:
    lanes, index = LANES, ir.IntType(32)
    while lanes > 1:
        lanes //= 2
        halves = (
            ir.Constant(ir.VectorType(index, lanes), list(range(first, first + lanes)))
            for first in (0, lanes)
        )
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, half) for half in halves))
    return builder.extract_element(vector, index(0))


def _each_vector(builder: Any, array: Any) -> Any:
    index = array.nitems.type
    return cgutils.for_range_slice(builder, index(0), array.nitems, index(LANES))


def _emit_factors(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    rates, factors = (context.make_array(sig.args[n])(context, builder, args[n]) for n in (0, 2))
    elapsed = splat(builder, args[1], LANES)
    with _each_vector(builder, rates) as (n, _):
        rate = builder.load(vector_at(builder, rates.data, n, _DOUBLES), align=8)
        factor = _emit_exp(builder, builder.fmul(rate, elapsed))
        builder.store(factor, vector_at(builder, factors.data, n, _DOUBLES), align=8)
    return context.get_dummy_value()


def _emit_decay(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    arrays = [context.make_array(sig.args[n])(context, builder, args[n]) for n in range(3)]
    zero = _constant(0.0)
    totals = [cgutils.alloca_once_value(builder, zero) for _ in range(2)]
    with _each_vector(builder, arrays[0]) as (n, _):
        addresses = [vector_at(builder, array.data, n, _DOUBLES) for array in arrays]
        state, factor, jump = (builder.load(address, align=8) for address in addresses)
        state = builder.fmul(builder.fadd(state, jump), factor)
        positive = builder.select(builder.fcmp_ordered(">", state, zero), state, zero)
        for total, term in zip(totals, (state, positive), strict=True):
            builder.store(builder.fadd(builder.load(total), term), total)
        magnitude = builder.and_(
            builder.bitcast(state, _INTEGERS), ir.Constant(_INTEGERS, [2**63 - 1] * LANES)
        )
        matters = builder.fcmp_ordered(
            ">=", builder.bitcast(magnitude, _DOUBLES), _constant(NEGLIGIBLE)
        )
        builder.store(builder.select(matters, state, zero), addresses[0], align=8)
    sums = [_emit_sum(builder, builder.load(total)) for total in totals]
    return context.make_tuple(builder, sig.return_type, sums)


@intrinsic
def _vector_factors(_: Any, rates: Any, elapsed: Any, factors: Any) -> Any:
    return types.void(rates, types.float64, factors), _emit_factors


@intrinsic
def _vector_decay(_: Any, state: Any, factors: Any, jumps: Any) -> Any:
    return types.UniTuple(types.float64, 2)(state, factors, jumps), _emit_decay


@overload(decay_factors, strict=False, jit_options=_INLINE)
def _compiled_factors(rates: Any, elapsed: Any, factors: Any) -> Any:
    return lambda rates, elapsed, factors: _vector_factors(rates, elapsed, factors)


@overload(decay_and_jump, strict=False, jit_options=_INLINE)
def _compiled_decay(state: Any, factors: Any, jumps: Any) -> Any:
    return lambda state, factors, jumps: _vector_decay(state, factors, jumps)
