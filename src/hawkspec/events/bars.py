"""Counts on regular bins, as the starts of the bins that are not empty, each with a weight."""

from typing import Any

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.types import Instant, Ints
from hawkspec.events.timestamps import PER_SECOND, Stamps, by_component, to_stamps

MOST_IN_A_BIN = 2**31  # Events. The product of two such counts fits in 64 bits.


def _columns(counts: Any) -> tuple[list[object], tuple[str, ...]]:
    if hasattr(counts, "columns"):
        return by_component({name: counts[name] for name in counts.columns})
    if hasattr(counts, "items") and not hasattr(counts, "shape"):
        return by_component(counts)
    try:
        table = np.asanyarray(counts)
    except ValueError:
        raise InputError(
            "the rows of counts differ in length; give an (n) or (n, d) array"
        ) from None
    if table.ndim not in (1, 2) or (table.ndim == 2 and table.shape[1] > len(table)):
        raise InputError(
            f"counts has shape {table.shape}; give a row for each bin, as (n) or (n, d)"
        )
    return by_component(list(table.T) if table.ndim == 2 else table)


def _whole(column: Any, where: str) -> Ints:
    try:
        values = np.ma.filled(np.asanyarray(column).astype(np.float64, casting="unsafe"), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} must hold numbers: {error}") from None
    if values.ndim != 1 or np.asarray(column).dtype.kind in "mM":
        raise InputError(f"{where} must hold one number for each bin")
    for bad, problem in (
        (np.isnan(values), "a missing bin; fill in 0 only if nothing happened in it"),
        (values < 0, "negative; counts are whole numbers of events"),
        (values != np.floor(values), "fractional; counts are whole numbers of events"),
        (values >= MOST_IN_A_BIN, "too large for a count of events"),
    ):
        if bad.any():
            raise InputError(f"{where} has {values[bad][0]:g} at index {bad.argmax()}: {problem}")
    return values.astype(np.int64)


def _require_regular_index(counts: object, step: float) -> None:
    index: Any = getattr(counts, "index", None)
    if getattr(getattr(index, "dtype", None), "kind", "") not in ("M", "m"):
        return
    gaps = np.asarray((index[1:] - index[:-1]).total_seconds())
    if (off := ~np.isclose(gaps, step, 1e-6, 1e-9)).any():
        raise InputError(
            f"step is {step:g} s, but the index of counts moves by {gaps[off][0]:g} s after "
            f"{index[off.argmax()]}; give consecutive bins of that step, or pass the table to "
            "hawkspec.read with count= and hours="
        )


def from_counts(counts: object, step: float, start: Instant) -> tuple[Stamps, float, float]:
    _require_regular_index(counts, step)
    columns, names = _columns(counts)
    places = [f"counts[{name!r}]" if names[1:] else "counts" for name in names]
    table = [_whole(column, where) for column, where in zip(columns, places, strict=True)]
    if len(lengths := set(map(len, table))) > 1 or not min(lengths):
        raise InputError(
            f"counts has {sorted(lengths)} bins; give every component the same, and some"
        )
    origin = to_stamps([np.datetime64(start) if isinstance(start, str) else start], "s")
    origin = origin.as_floats() if origin.kind == "numbers" else origin.as_nanoseconds()
    first = origin.arrays[0]
    edges = np.arange(len(table[0]) + 1) * (step * PER_SECOND[origin.unit])
    edges = first[0] + (edges if origin.kind == "numbers" else np.rint(edges).astype(np.int64))
    arrays = tuple(read_only(edges[:-1][own > 0]) for own in table)
    weights = tuple(read_only(own[own > 0]) for own in table)
    stamps = Stamps(arrays, names, origin.unit, origin.kind, 0, None, weights, step, origin.zoned)
    return stamps, edges[0].item(), edges[-1].item()
