"""The lagged covariance: all that estimation needs."""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from hawkspec._support.checks import Immutable
from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats, Ints, Pair, PathLike
from hawkspec.moments import prices
from hawkspec.moments.grid import Grid
from hawkspec.moments.pooling import pooled, refuse_repeats
from hawkspec.moments.record import Dropped, Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hawkspec.model.hawkes import Hawkes

_MOST_GROUPS = 128


class Blocks(NamedTuple):
    """The nearly independent stretches of data that errors are resampled from."""

    durations: Floats  # [block]
    events: Ints  # [block, j]
    exposures: Floats  # [block, row]
    sums: Floats  # [block, row, i, j]


class Covariance(Immutable):
    """Lagged covariance of binned counts, from `covariance`, `Hawkes.covariance` or `load`.

    ``a + b`` pools two that share their grid and components, and ``sum`` pools many.

    Attributes
    ----------
    lags : ndarray
        In seconds.
    values : ndarray
        ``values[k, i, j]`` is the covariance of i's count in one step with j's count ``lags[k]``
        earlier, over the step. Lag 0 includes the rate.
    rates : ndarray
        Events per second.
    counts : ndarray
        Events in each component, after ties were merged.
    duration : float
        Seconds observed, over all realizations.
    names : tuple of str
    dropped : tuple of (label, events)
        The days or files that `read` left out.
    """

    __module__ = "hawkspec"
    values: Floats
    rates: Floats
    counts: Ints
    duration: float
    names: tuple[str, ...]
    dropped: tuple[Dropped, ...]
    _grid: Grid
    _records: tuple[Record, ...]
    _exposure: Floats

    def __init__(self) -> None:
        raise TypeError("a Covariance comes from covariance, Hawkes.covariance or load")

    @classmethod
    def _of(
        cls,
        grid: Grid,
        names: tuple[str, ...],
        records: Sequence[Record],
        dropped: Sequence[Dropped] = (),
    ) -> Self:
        """Pool realizations, each lag weighted by the time over which it was observed."""
        days = [record.moments for record in records]
        lengths = [day.duration for day in days]
        total = reduce(np.add, (day.total for day in days))
        counts = reduce(np.add, (day.counts for day in days))
        exposure = reduce(np.add, (np.maximum(length - grid.lags, 0.0) for length in lengths))
        duration, longest = sum(lengths), max(lengths)
        if not any(counts.tolist()):
            raise InputError("there are no events in the data")
        if longest <= max(grid.lags[-1], grid.max_lag):
            raise InputError(
                f"max_lag ({grid.max_lag:g} s) must be well within the data, whose longest "
                f"realization lasts {longest:g} s; shorten max_lag, or check the unit of the times"
            )
        self = cls.__new__(cls)
        self._set(
            values=total * (grid.step / (grid.widths * exposure))[:, None, None],
            rates=counts / duration,
            counts=counts,
            duration=duration,
            names=names,
            dropped=tuple(dropped),
            _grid=grid,
            _records=tuple(records),
            _exposure=exposure,
        )
        return self

    @classmethod
    def _exact(cls, grid: Grid, names: tuple[str, ...], values: Floats, rates: Floats) -> Self:
        """A model's covariance, which has no data behind it."""
        self = cls.__new__(cls)
        self._set(values=values, rates=rates, counts=np.zeros(len(names), np.int64), names=names)
        self._set(duration=np.inf, dropped=(), _grid=grid, _records=())
        return self

    def _only_active(self) -> "Covariance":
        """Without the components that have no events."""
        kept = np.flatnonzero(self.counts)
        records = [record._replace(moments=record.moments.only(kept)) for record in self._records]
        return self._of(self._grid, tuple(self.names[i] for i in kept), records)

    @property
    def lags(self) -> Floats:
        return self._grid.lags

    @property
    def step(self) -> float:
        return self._grid.step

    @property
    def max_lag(self) -> float:
        return self._grid.max_lag

    @property
    def grid(self) -> str:
        """``"linear"`` or ``"log"``."""
        return self._grid.kind

    @property
    def realizations(self) -> int:
        return len(self._records)

    @property
    def clock(self) -> float:
        """The coarsest resolution of the timestamps in seconds, or 0 where none shows."""
        return max((record.provenance.clock for record in self._records), default=0.0)

    @property
    def ties(self) -> int:
        """How many events repeated a timestamp of their component, merged since or not."""
        return sum(record.provenance.tied for record in self._records)

    @property
    def _tied_share(self) -> float:
        merged = sum(record.provenance.merged for record in self._records)
        return self.ties / max(int(self.counts.sum()) + merged, 1)

    @cached_property
    def _blocks(self) -> Blocks:
        parts = [r.moments for r in self._records if r.moments.duration > 0]
        blocks = Blocks(
            np.concatenate([np.diff(part.edges) for part in parts]),
            np.concatenate([part.events for part in parts]),
            np.concatenate([part.exposures(self.lags) for part in parts]),
            np.concatenate([part.sums for part in parts]) if parts[1:] else parts[0].sums,
        )
        if (count := len(blocks.durations)) <= _MOST_GROUPS:
            return blocks
        starts = np.arange(_MOST_GROUPS) * count // _MOST_GROUPS
        return Blocks(*(np.add.reduceat(array, starts) for array in blocks))

    def signature(self, pair: Pair = (0, 1)) -> tuple[Floats, Floats]:
        """The signature plot of the price that goes up with one component and down with another.

        Returns time scales in seconds, and the variance of the price's change over each, in squared
        ticks per second.
        """
        price = prices.price_weights(self.names, pair)
        scales, matrices = prices.increment_covariance(self._grid, self.values)
        return scales, matrices @ price @ price

    def epps(self, first: Pair = (0, 1), second: Pair = (2, 3)) -> tuple[Floats, Floats]:
        """The Epps curve of two prices, each given by its (up, down) components.

        Returns time scales in seconds, and the correlation of the prices' changes over each.
        """
        a, b = (prices.price_weights(self.names, pair) for pair in (first, second))
        scales, matrices = prices.increment_covariance(self._grid, self.values)
        variances = (matrices @ a @ a) * (matrices @ b @ b)
        return scales, matrices @ a @ b / np.sqrt(np.where(variances > 0, variances, np.nan))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the covariance density at positive lags on log-log axes, and return the axes."""
        from hawkspec.report.plots import plot_covariance

        return plot_covariance(self, ax)

    def plot_signature(
        self, ax: "Axes | None" = None, *, model: "Hawkes | None" = None, pair: Pair = (0, 1)
    ) -> "Axes":
        """Plot `signature`, beside that of `model` if one is given, and return the axes."""
        from hawkspec.report.plots import plot_by_scale

        label = "variance per second (squared ticks)"
        return plot_by_scale(self, model, lambda source: source.signature(pair), label, ax)

    def plot_epps(
        self,
        ax: "Axes | None" = None,
        *,
        model: "Hawkes | None" = None,
        first: Pair = (0, 1),
        second: Pair = (2, 3),
    ) -> "Axes":
        """Plot `epps`, beside that of `model` if one is given, and return the axes."""
        from hawkspec.report.plots import plot_by_scale

        label = "correlation of price changes"
        return plot_by_scale(self, model, lambda source: source.epps(first, second), label, ax)

    def save(self, path: PathLike) -> None:
        """Write a file for `hawkspec.load`. It appears whole or not at all."""
        from hawkspec.storage.saved import save

        save(self, path)

    def __add__(self, other: "Covariance") -> "Covariance":
        if not isinstance(other, Covariance):
            return NotImplemented
        return merge([self, other])

    def __radd__(self, other: int) -> "Covariance":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_blocks"}

    def __repr__(self) -> str:
        source = "exact"
        if self._records:
            plural = "s" * (self.realizations > 1)
            source = f"{self.counts.sum():,} events in {self.realizations} realization{plural}"
        return f"Covariance(d={len(self.names)}; {source}; {self._grid})"


def require_events(covariance: Covariance) -> None:
    if not min(covariance.rates.tolist()) > 0:
        name = covariance.names[covariance.rates.argmin()]
        raise InputError(f"component {name!r} has no events; leave it out, or give it some data")


def require_same_names(ours: tuple[str, ...], theirs: tuple[str, ...], what: str) -> None:
    if ours != theirs:
        raise InputError(
            f"{what} has the components {theirs}, but the first has {ours}; "
            "give the same components in the same order"
        )


def merge(covariances: Sequence[Covariance], *, anonymous_too: bool = False) -> Covariance:
    first = covariances[0]
    for other in covariances:
        if not other._records:
            raise InputError("a model's exact covariance has no exposure, so it cannot be pooled")
        if other._grid != first._grid:
            raise InputError(
                f"cannot pool mismatched grids: ({first._grid}) and ({other._grid}); "
                "compute both with the same grid, step and max_lag"
            )
        require_same_names(first.names, other.names, "a later covariance")
    records = [record for other in covariances for record in other._records]
    refuse_repeats(records, anonymous_too=anonymous_too)
    dropped = dict.fromkeys(day for other in covariances for day in other.dropped)
    return Covariance._of(first._grid, first.names, pooled(records), list(dropped))
