"""A covariance as a JSON header and arrays, for files and pickles. See docs/saved-format.md."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from hawkspec._support.results import State
from hawkspec._support.types import Array
from hawkspec.events.realization import Provenance
from hawkspec.moments.counters.mark_sample import KEPT
from hawkspec.moments.grids import Grid
from hawkspec.moments.measured import Choices, Measured, exact, from_records
from hawkspec.moments.records import Dropped, Moments, Record

Join = Callable[[list[Array]], object]


def choices_to_state(choices: Choices) -> State:
    supports = None
    if choices.supports is not None:  # JSON has no infinity.
        supports = np.minimum(choices.supports, 2 * choices.grid.max_lag).tolist()
    return choices._asdict() | {"grid": dataclasses.asdict(choices.grid), "supports": supports}


def choices_from_state(state: State) -> Choices:
    supports = state["supports"] and np.array(state["supports"])
    return Choices(**state)._replace(grid=Grid(**state["grid"]), supports=supports)


def to_state(covariance: Measured, join: Join = np.concatenate) -> State:
    """`join` is given the realizations' parts of each array."""
    grid, records = covariance.grid, covariance.counted.records
    days = [record.moments for record in records]
    header = {
        "grid": dataclasses.asdict(grid),
        "names": covariance.names,
        "mark_edges": covariance.edges,
        "survey": covariance.is_survey,
        "choices": covariance.choices and choices_to_state(covariance.choices),
        "dropped": [day._asdict() for day in covariance.dropped],
        "realizations": [
            record.provenance._asdict()
            | {
                "start": record.start,
                "dated": record.dated,
                "blocks": len(day.events),
                "cells": len(day.profile),
                "cell": day.cell,
                "slow": record.slow is not None,
            }
            for record, day in zip(records, days, strict=True)
        ],
    }
    arrays: dict[str, object] = {
        "lags": grid.lags,
        "covariance": covariance.values,
        "rates": covariance.rates,
    }
    if days:
        arrays |= {
            "block_ends": join([day.edges[1:] for day in days]),
            "block_events": join([day.events for day in days]),
            "block_sums": join([day.sums for day in days]),
            "totals": join([day.total[None] for day in days]),
            "profile": join([day.profile for day in days]),
        }
    if slow := [record.slow for record in records if record.slow]:
        arrays["slow_block_sums"] = join([day.sums for day in slow])
        arrays["slow_totals"] = join([day.total[None] for day in slow])
    if marks := [record.marks[None] for record in records if record.marks is not None]:
        arrays["marks"] = join(marks)
    return {"header": header, "arrays": arrays}


def shaped(array: Array, *shape: int) -> Array:
    if array.shape != shape:
        raise ValueError(f"an array has shape {array.shape} where the header implies {shape}")
    return array


def _frozen(value: Any) -> Any:
    """JSON has lists for tuples."""
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def from_state(state: State) -> Measured:
    header, arrays = state["header"], state["arrays"]
    grid = Grid(**header["grid"])
    names, d = tuple(header["names"]), len(header["names"])
    grid.require_room(d)
    values = shaped(arrays["covariance"], len(grid.lags), d, d)
    if not header["realizations"]:
        return exact(grid, names, values, shaped(arrays["rates"], d))
    records, block, cell, edges = [], 0, 0, _frozen(header.get("mark_edges"))
    d *= len(edges or ()) + 1
    square, slow_block, slow_number = (len(grid.lags), d, d), 0, 0
    for number, day in enumerate(header["realizations"]):
        blocks, cells = slice(block, block + day["blocks"]), slice(cell, cell + day["cells"])
        block, cell = blocks.stop, cells.stop
        moments = Moments(
            np.append(0.0, shaped(arrays["block_ends"][blocks], day["blocks"])),
            shaped(arrays["block_events"][blocks], day["blocks"], d),
            shaped(arrays["block_sums"][blocks], day["blocks"], *square),
            shaped(arrays["totals"][number], *square),
            shaped(arrays["profile"][cells], day["cells"], d),
            day["cell"],
        )
        source = Provenance(**{k: _frozen(v) for k, v in day.items() if k in Provenance._fields})
        slow = None
        if day.get("slow", grid.drift):
            shape, own = (len(grid.slow.lags), d, d), slice(slow_block, slow_block + day["blocks"])
            slow = moments.replace(
                sums=shaped(arrays["slow_block_sums"][own], day["blocks"], *shape),
                total=shaped(arrays["slow_totals"][slow_number], *shape),
                profile=moments.profile[:0],
            )
            slow_block, slow_number = own.stop, slow_number + 1
        marks = None if edges is None else shaped(arrays["marks"][number], d, KEPT)
        records.append(Record(moments, source, day["start"], day["dated"], slow, marks))
    found = from_records(grid, names, records, [Dropped(**day) for day in header["dropped"]], edges)
    choices = header.get("choices") and choices_from_state(header["choices"])
    return dataclasses.replace(found, is_survey=header.get("survey", False), choices=choices)
