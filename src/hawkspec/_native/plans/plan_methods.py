"""A `Plan`'s methods, as compiled code sees them."""

# mypy: disable-error-code="no-untyped-def"
# Numba requires an overload and its implementations to have the same annotations, so none has any.

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload_method

from hawkspec._native.compiling.handles import (
    FLOATS,
    INTEGERS,
    Method,
    given_or_only,
    handle_type,
    is_absent,
    require_numbers,
)
from hawkspec._native.compiling.structs import StructType
from hawkspec._native.plans.planned import Planned, fit, push, solve

PLAN = handle_type("Plan", Planned, ("values", "norms", "baseline"))
_REAL = types.float64
METHODS = (
    Method(fit, Planned, "fit_at", _REAL, (FLOATS, _REAL, _REAL, INTEGERS, types.boolean)),
    Method(push, Planned, "push_at", types.none, (_REAL, types.int64)),
    Method(solve, Planned, "solve_at", _REAL, (_REAL,)),
)
_call_fit, _call_push, _call_solve = (method.caller() for method in METHODS)
NO_LABELS = np.empty(0, np.int64)
NO_LABELS.setflags(write=False)


def _require_vector(kind, name, *items):
    if not (isinstance(kind, types.Array) and kind.ndim == 1 and isinstance(kind.dtype, items)):
        what = "seconds" if types.Float in items else "integers"
        raise TypingError(f"{name} must be a 1-D array of {what}, not {kind}")


@overload_method(StructType, "fit")
def _fit(plan, times, start, end, labels=None):
    if plan != PLAN:
        return None
    _require_vector(times, "times", types.Float, types.Integer)
    require_numbers(start=start, end=end)

    def unlabelled(plan, times, start, end, labels=None):
        seconds = np.ascontiguousarray(np.asarray(times, np.float64))
        return _call_fit(plan, (seconds, start, end, NO_LABELS, False))

    def labelled(plan, times, start, end, labels=None):
        seconds = np.ascontiguousarray(np.asarray(times, np.float64))
        indices = np.ascontiguousarray(np.asarray(labels, np.int64))
        return _call_fit(plan, (seconds, start, end, indices, True))

    if is_absent(labels):
        return unlabelled
    _require_vector(labels, "labels", types.Integer, types.Boolean)
    return labelled


@overload_method(StructType, "push")
def _push(plan, t, i=None):
    if plan != PLAN:
        return None
    require_numbers(t=t)
    return lambda plan, t, i=None: _call_push(plan, (t, given_or_only(i)))


@overload_method(StructType, "solve")
def _solve(plan, now):
    if plan != PLAN:
        return None
    require_numbers(now=now)
    return lambda plan, now: _call_solve(plan, (now,))
