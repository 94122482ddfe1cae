"""The ways into a tracker's kernels: from users' compiled code, and from `Tracker`."""

# mypy: disable-error-code="no-untyped-def"
# Numba requires an overload and its implementations to have the same annotations, so none has any.

import math
from collections.abc import Callable

from numba import types
from numba.extending import overload_method

from hawkspec._native.compiling.handles import (
    Method,
    entry_point,
    given_or_only,
    handle_type,
    is_absent,
    require_numbers,
)
from hawkspec._native.compiling.structs import StructType
from hawkspec._native.intensity.following import (
    Following,
    intensities,
    intensity,
    set_state,
    take,
    update,
)

TRACKER = handle_type("CompiledTracker", Following, ("now",))
_EVENT = types.float64, types.int64
METHODS = (
    Method(update, Following, "update_at", types.none, (*_EVENT, types.float64)),
    Method(intensity, Following, "intensity_at", types.float64, _EVENT),
    Method(set_state, Following, "set_state_at", types.none, (*_EVENT, types.float64)),
)
_call_update, _call_intensity, _call_set_state = (method.caller() for method in METHODS)


def tracker_kernels() -> tuple[Callable[..., None], Callable[..., None]]:
    """`take` and `intensities`, for Python to call at every event."""
    kinds = Following._numba_type_, *_EVENT
    return entry_point(take, *kinds), entry_point(intensities, *kinds, types.float64[::1])


@overload_method(StructType, "update")
def _update(tracker, t, i=None, mark=None):
    if tracker != TRACKER:
        return None
    require_numbers(t=t)
    if is_absent(mark):
        return lambda tracker, t, i=None, mark=None: _call_update(
            tracker, (t, given_or_only(i), math.nan)
        )
    require_numbers(mark=mark)
    return lambda tracker, t, i=None, mark=None: _call_update(tracker, (t, given_or_only(i), mark))


@overload_method(StructType, "set_state")
def _set_state(tracker, t, state, value):
    if tracker != TRACKER:
        return None
    require_numbers(t=t, value=value)
    return lambda tracker, t, state, value: _call_set_state(
        tracker, (t, given_or_only(state), value)
    )


@overload_method(StructType, "intensity")
def _intensity(tracker, t, i=None):
    if tracker != TRACKER:
        return None
    require_numbers(t=t)
    return lambda tracker, t, i=None: _call_intensity(tracker, (t, given_or_only(i)))
