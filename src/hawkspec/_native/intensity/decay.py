"""Decay of a sum of exponentials, eight terms at a time.

Numba's `exp` is a scalar library call, so this one is a polynomial in LLVM's portable vectors.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import partial

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

from hawkspec._native.compiling.jit import Array, compiled_as
from hawkspec._native.compiling.vectors import ArrayStruct, splat, vector_at

LANES = 8
# Decaying numbers are flushed to zero long before they turn denormal, which would be slow.
NEGLIGIBLE = 1e-140
LARGEST_EXPONENT = 350.0
SMALL = 1 / 64  # Most terms of a power law barely move between events, and need a short series.
_ROUNDER = 1.5 * 2**52
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


def _constant(value: float) -> ir.Value:
    return ir.Constant(_DOUBLES, [value] * LANES)


def _fused(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _emit_series(builder: ir.IRBuilder, x: ir.Value, order: int) -> ir.Value:
    """The Taylor polynomial of exp(-x), summed in pairs (Estrin's scheme) for a short latency."""
    terms = [_constant((-1) ** n / math.factorial(n)) for n in range(order + 1)]
    while len(terms) > 1:
        paired = [_fused(builder, terms[n + 1], x, terms[n]) for n in range(0, len(terms) - 1, 2)]
        terms, x = paired + terms[2 * len(paired) :], builder.fmul(x, x)
    return terms[0]


def _emit_exp(builder: ir.IRBuilder, x: ir.Value, order: int = 9) -> ir.Value:
    """exp(-x) for x >= 0, as 2**k times the series at what remains."""
    cap = _constant(LARGEST_EXPONENT)
    x = builder.select(builder.fcmp_ordered("<", x, cap), x, cap)
    # Rounding by adding and subtracting _ROUNDER would cancel in a kernel that may reorder sums.
    rint = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.rint.v{LANES}f64"
    )
    k = builder.call(rint, [builder.fmul(x, _constant(-1 / math.log(2)))])
    series = _emit_series(builder, _fused(builder, k, _constant(math.log(2)), x), order)
    low_bits = builder.bitcast(builder.fadd(k, _constant(_ROUNDER)), _INTEGERS)
    exponent = builder.shl(low_bits, ir.Constant(_INTEGERS, [52] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(series, _INTEGERS), exponent), _DOUBLES)


def _emit_sum(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    lanes, index = LANES, ir.IntType(32)
    while lanes > 1:
        lanes //= 2
        halves = (
            ir.Constant(ir.VectorType(index, lanes), list(range(first, first + lanes)))
            for first in (0, lanes)
        )
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, half) for half in halves))
    return builder.extract_element(vector, index(0))


def _each_vector(
    builder: ir.IRBuilder, array: ArrayStruct
) -> AbstractContextManager[tuple[ir.Value, ir.Value]]:
    index = array.nitems.type
    return cgutils.for_range_slice(builder, index(0), array.nitems, index(LANES))


def _emit_factors(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    rates, factors = (context.make_array(sig.args[n])(context, builder, args[n]) for n in (0, 2))
    elapsed = splat(builder, args[1], LANES)
    with _each_vector(builder, rates) as (n, _):
        rate = builder.load(vector_at(builder, rates.data, n, _DOUBLES), align=8)
        x, target = builder.fmul(rate, elapsed), vector_at(builder, factors.data, n, _DOUBLES)
        large = builder.bitcast(builder.fcmp_ordered(">", x, _constant(SMALL)), ir.IntType(LANES))
        with builder.if_else(cgutils.is_not_null(builder, large)) as (fast_terms, slow_terms):
            with fast_terms:
                builder.store(_emit_exp(builder, x), target, align=8)
            with slow_terms:
                builder.store(_emit_series(builder, x, 5), target, align=8)
    return context.get_dummy_value()


def _emit_decay(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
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


def _emit_decayed_sum(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    arrays = [context.make_array(sig.args[n])(context, builder, args[n]) for n in range(3)]
    events, elapsed, slow = splat(builder, args[3], LANES), splat(builder, args[4], LANES), args[5]
    total = cgutils.alloca_once_value(builder, _constant(0.0))
    for lo, hi, emit in (
        (slow.type(0), slow, partial(_emit_series, order=4)),
        (slow, arrays[0].nitems, partial(_emit_exp, order=7)),
    ):
        with cgutils.for_range_slice(builder, lo, hi, slow.type(LANES)) as (n, _):
            addresses = [vector_at(builder, array.data, n, _DOUBLES) for array in arrays]
            state, rate, jump = (builder.load(address, align=8) for address in addresses)
            state, factor = (
                _fused(builder, events, jump, state),
                emit(builder, builder.fmul(rate, elapsed)),
            )
            builder.store(
                _fused(builder, state, factor, _constant(NEGLIGIBLE)), addresses[0], align=8
            )
            builder.store(_fused(builder, state, factor, builder.load(total)), total)
    return _emit_sum(builder, builder.load(total))


def _emit_ageing(
    context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    rates, weights, moments = (
        context.make_array(sig.args[n])(context, builder, args[n]) for n in (0, 2, 3)
    )
    elapsed, zero = splat(builder, args[1], LANES), _constant(0.0)
    total = cgutils.alloca_once_value(builder, zero)
    with _each_vector(builder, rates) as (n, _):
        rate, weight = (
            builder.load(vector_at(builder, array.data, n, _DOUBLES), align=8)
            for array in (rates, weights)
        )
        offsets = (builder.add(n, builder.mul(rates.nitems, n.type(k))) for k in range(3))
        addresses = [vector_at(builder, moments.data, offset, _DOUBLES) for offset in offsets]
        count, age, square = (builder.load(address, align=8) for address in addresses)
        older = _fused(builder, elapsed, count, age)
        square = _fused(builder, elapsed, builder.fadd(age, older), square)
        alive = builder.fcmp_ordered(">=", count, _constant(NEGLIGIBLE))
        factor = builder.select(alive, _emit_exp(builder, builder.fmul(rate, elapsed)), zero)
        aged = [builder.fmul(moment, factor) for moment in (count, older, square)]
        for moment, address in zip(aged, addresses, strict=True):
            builder.store(moment, address, align=8)
        builder.store(_fused(builder, weight, aged[0], builder.load(total)), total)
    return _emit_sum(builder, builder.load(total))


@compiled_as(lambda *kinds: (types.void(*kinds), _emit_factors))
def decay_factors(rates: Array, elapsed: float, factors: Array) -> None:
    """``factors = exp(-rates * elapsed)`` within 1e-11. The length is a multiple of LANES."""
    factors[: len(rates)] = np.exp(-np.minimum(rates * elapsed, LARGEST_EXPONENT))


@compiled_as(lambda *kinds: (types.UniTuple(types.float64, 2)(*kinds), _emit_decay))
def decay_and_jump(state: Array, factors: Array, jumps: Array) -> tuple[float, float]:
    """``state = (state + jumps) * factors``. Returns its sum and the sum of its positive terms."""
    state[:] = (state + jumps) * factors[: len(state)]
    state[np.abs(state) < NEGLIGIBLE] = 0.0
    return state.sum(), np.maximum(state, 0.0).sum()


@compiled_as(lambda *kinds: (types.float64(*kinds), _emit_decayed_sum))
def decayed_sum(
    state: Array, rates: Array, jumps: Array, events: float, elapsed: float, slow: int
) -> float:
    """`decay_factors` and `decay_and_jump` in one pass, within 1e-8, for a positive sum.

    The first `slow` terms, a multiple of LANES, decay by less than SMALL.
    """
    factors = np.exp(-np.minimum(rates * elapsed, LARGEST_EXPONENT))
    state[:] = (state + events * jumps) * factors + NEGLIGIBLE
    return state.sum()


@compiled_as(lambda *kinds: (types.float64(*kinds), _emit_ageing))
def age_moments(rates: Array, elapsed: float, weights: Array, moments: Array) -> float:
    """Age ``moments[k]``, sums of ``age**k * exp(-rates * age)``. Returns the weighted counts."""
    count, age, square = moments
    square += elapsed * (2 * age + elapsed * count)
    age += elapsed * count
    moments *= np.exp(-np.minimum(rates * elapsed, LARGEST_EXPONENT)) * (count >= NEGLIGIBLE)
    return weights @ count
