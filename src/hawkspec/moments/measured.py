"""A lagged covariance as a plain value, and how realizations are pooled into one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats, Ints
from hawkspec.events.classes import Edges, split_names
from hawkspec.moments.drift import drift_covariance, has_free_lags
from hawkspec.moments.grids import Grid, extended, with_drift
from hawkspec.moments.pooling import pooled, refuse_repeats
from hawkspec.moments.records import Dropped, Moments, Record
from hawkspec.moments.regridding import regridded

_MOST_GROUPS = 128
_FEWEST_BLOCKS = 6  # Joining stops there, since errors need four.


class Blocks(NamedTuple):
    """The nearly independent stretches of data that errors are resampled from."""

    durations: Floats  # [block]
    events: Ints  # [block, j]
    exposures: Floats  # [block, row]
    sums: Floats  # [block, row, i, j]


class Choices(NamedTuple):
    """How a covariance is solved."""

    grid: Grid  # It may have other lags than the covariance, and a drift of its own.
    seasonal: bool = False
    tuned: bool = False  # Whether the maximum lag was chosen from the data.
    supports: Floats | None = None  # [i, j], if some entries end before the grid does.
    uncentred: bool = False  # Whether the bias of centring each realization is corrected.


@dataclass(eq=False)
class Measured:
    """It never changes. A model's exact covariance has no records, and lasts for ever."""

    grid: Grid
    names: tuple[str, ...]
    values: Floats  # [row, i, j], without what drift adds if the grid allows for it.
    rates: Floats
    counts: Ints
    duration: float
    exposure: Floats  # [row]: the time over which each lag was observed.
    records: tuple[Record, ...] = ()
    dropped: tuple[Dropped, ...] = ()
    slow: "Measured | None" = None  # With drift: on the slow grid.
    edges: Edges | None = None  # With marks: those between their classes,
    by_class: "Measured | None" = None  # and the covariance with each class as a component.
    is_survey: bool = False  # Whether it was measured with no lags given, for any to be chosen.
    choices: Choices | None = None  # Those of the estimate that it comes from.
    realizations: int = field(init=False)
    bar: float = field(init=False)  # For counts on bins, their length in seconds; else 0.
    clock: float = field(init=False)  # The stamps' coarsest resolution; 0 where none shows.
    ties: int = field(init=False)  # Events that repeated a stamp of their component,
    merged: int = field(init=False)  # and those of them that were removed.

    def __post_init__(self) -> None:
        self.realizations, self.bar, self.clock = len(self.records), 0.0, 0.0
        self.ties = self.merged = 0
        for record in self.records:
            source = record.provenance
            self.bar, self.clock = max(self.bar, source.bar), max(self.clock, source.clock)
            self.ties, self.merged = self.ties + source.tied, self.merged + source.merged

    @property
    def counted(self) -> "Measured":
        """As it was counted: by class, if there are marks."""
        return self.by_class or self

    @property
    def tied_share(self) -> float:
        return self.ties and self.ties / max(int(self.counts.sum()) + self.merged, 1)

    @cached_property
    def blocks(self) -> Blocks:
        parts = [r.moments for r in self.records if r.moments.duration > 0]
        blocks = Blocks(
            np.concatenate([np.diff(part.edges) for part in parts]),
            np.concatenate([part.events for part in parts]),
            np.concatenate([part.exposures(self.grid.lags) for part in parts]),
            np.concatenate([part.sums for part in parts]) if parts[1:] else parts[0].sums,
        )
        if (count := len(blocks.durations)) <= _MOST_GROUPS:
            return blocks
        starts = np.arange(_MOST_GROUPS) * count // _MOST_GROUPS
        return Blocks(*(np.add.reduceat(array, starts) for array in blocks))

    @cached_property
    def _block_total(self) -> Floats:
        return self.blocks.sums.sum(axis=0)

    def without_part(self, block: int, part: float) -> tuple[Floats, Floats]:
        """The values and the rates, with that part of one block taken out."""
        grid, blocks = self.grid, self.blocks
        scale = grid.step / grid.widths / (self.exposure - part * blocks.exposures[block])
        values = (self._block_total - part * blocks.sums[block]) * scale[:, None, None]
        if self.slow:
            values -= drift_covariance(grid, self.slow.without_part(block, part)[0])
        duration = self.duration - part * blocks.durations[block]
        return values, (self.counts - part * blocks.events[block]) / duration

    def only_active(self) -> "Measured":
        """Without the components that have no events."""
        kept = np.flatnonzero(self.counts)
        records = [record.mapped(lambda day: day.only(kept)) for record in self.records]
        return from_records(self.grid, tuple(self.names[i] for i in kept), records)


def from_records(
    grid: Grid,
    names: tuple[str, ...],
    records: Sequence[Record],
    dropped: Sequence[Dropped] = (),
    edges: Edges | None = None,
) -> Measured:
    """Pool realizations, each lag weighted by the time over which it was observed.

    With `edges`, the records have a component for each class of marks.
    """
    if edges is not None:
        by_class = from_records(grid, split_names(names, edges), records)
        join = partial(Moments.joined, classes=len(edges) + 1)
        whole = [record.mapped(join)._replace(marks=None) for record in records]
        return replace(from_records(grid, names, whole, dropped), edges=edges, by_class=by_class)
    first = records[0].moments
    total, counts, duration, longest = first.total, first.counts, first.duration, first.duration
    exposure = np.maximum(duration - grid.lags, 0.0)
    for record in records[1:]:
        day = record.moments
        total, counts = total + day.total, counts + day.counts
        exposure += np.maximum(day.duration - grid.lags, 0.0)
        duration, longest = duration + day.duration, max(longest, day.duration)
    if not any(counts.tolist()):
        raise InputError("there are no events in the data")
    if longest <= max(grid.lags.item(-1), grid.max_lag):
        raise InputError(
            f"max_lag ({grid.max_lag:g} s) must be well within the data, whose longest "
            f"realization lasts {longest:g} s; shorten max_lag, or check the unit of the times"
        )
    values = total * (grid.step / (grid.widths * exposure))[:, None, None]
    slow = None
    if grid.drift:
        if longest <= 1.5 * grid.slow.max_lag:
            raise InputError(
                f"drift ({grid.drift:g} s) and twice max_lag must be well within the data, whose "
                f"longest realization lasts {longest:g} s; shorten them, or leave drift out"
            )
        coarse = [record._replace(moments=record.slow) for record in records if record.slow]
        slow = from_records(grid.slow, names, coarse)
        values -= drift_covariance(grid, slow.values)
    frozen = read_only(values), read_only(counts / duration), read_only(counts)
    return Measured(grid, names, *frozen, duration, exposure, tuple(records), tuple(dropped), slow)


def on_grid(covariance: Measured, grid: Grid) -> Measured:
    """On other lags, or with another drift, as far as its records resolve them."""
    if grid == covariance.grid:
        return covariance
    # Blocks stay nearly independent if they outlast the slowest lags.
    block = 2 * max(grid.drift, 2 * grid.max_lag)
    block = min(block, covariance.duration / _FEWEST_BLOCKS)
    joined = (
        record.mapped(lambda day: day.coarsened(block)) for record in covariance.counted.records
    )
    records = [regridded(record, covariance.grid, grid) for record in joined]
    return from_records(grid, covariance.names, records, covariance.dropped, covariance.edges)


def finest_slow_bins(covariance: Measured) -> float:
    """In seconds: the widest that any realization has just beyond its own lags."""
    slow = covariance.grid.slow.step
    return max(min(r.moments.cell, slow if r.slow else np.inf) for r in covariance.records)


def with_typed_drift(covariance: Measured, grid: Grid, drift: float) -> Grid:
    """The grid with a drift that the covariance was not measured with, if it resolves that."""
    if not covariance.records:
        raise InputError("a model's exact covariance has no drift; leave drift out")
    finest = 0.0 if covariance.is_survey else finest_slow_bins(covariance)
    if not has_free_lags(grid := with_drift(extended(grid, grid.max_lag), drift, finest)):
        raise InputError(
            f"this covariance keeps the rate on cells of {finest:.3g} s, too coarse for that "
            f"drift; measure it again with drift={drift:g}"
        )
    return grid


def exact(grid: Grid, names: tuple[str, ...], values: Floats, rates: Floats) -> Measured:
    frozen = read_only(values), read_only(rates), read_only(np.zeros(len(names), np.int64))
    return Measured(grid, names, *frozen, np.inf, np.full(len(values), np.inf))


def require_events(covariance: Measured) -> None:
    if not min(covariance.rates.tolist()) > 0:
        name = covariance.names[covariance.rates.argmin()]
        raise InputError(f"component {name!r} has no events; leave it out, or give it some data")


def require_same_names(ours: tuple[str, ...], theirs: tuple[str, ...], what: str) -> None:
    if ours != theirs:
        raise InputError(
            f"{what} has the components {theirs}, but the first has {ours}; "
            "give the same components in the same order"
        )


def _on_one_grid(surveys: Sequence[Measured]) -> list[Measured]:
    """The finest step that every clock allows, and the longest lag."""
    step = min(survey.grid.step for survey in surveys)
    if step < max(survey.clock for survey in surveys):
        step = max(survey.grid.step for survey in surveys)
    longest = max(survey.grid.max_lag for survey in surveys)
    return [on_grid(survey, Grid("log", step, round(longest / step))) for survey in surveys]


def merge(covariances: Sequence[Measured], *, anonymous_too: bool = False) -> Measured:
    if are_surveys := all(covariance.is_survey for covariance in covariances):
        covariances = _on_one_grid(covariances)
    first = covariances[0]
    for other in covariances:
        if not other.records:
            raise InputError("a model's exact covariance has no exposure, so it cannot be pooled")
        if other.grid != first.grid:
            raise InputError(
                f"cannot pool mismatched grids: ({first.grid}) and ({other.grid}); "
                "compute both with the same grid, step, max_lag and drift"
            )
        require_same_names(first.names, other.names, "a later covariance")
        if other.edges != first.edges:
            raise InputError(
                f"cannot pool different classes of marks, with the edges {first.edges} and "
                f"{other.edges}; measure both with the same edges as marks="
            )
    records = [record for other in covariances for record in other.counted.records]
    refuse_repeats(records, anonymous_too=anonymous_too)
    dropped = dict.fromkeys(day for other in covariances for day in other.dropped)
    found = from_records(first.grid, first.names, pooled(records), list(dropped), first.edges)
    return replace(found, is_survey=are_surveys)
