"""The lagged covariance: all that estimation needs."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from hawkspec._support.results import Front, State, unwrap, wrap
from hawkspec._support.types import Floats, Ints, Pair, PathLike, Seconds
from hawkspec.moments import prices
from hawkspec.moments.grids import GridKind
from hawkspec.moments.measured import Measured, exact, from_records, merge
from hawkspec.moments.records import Dropped
from hawkspec.output.covariance_state import from_state, to_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Model(Protocol):
    """Whatever has an exact covariance, such as a `Hawkes`."""

    def covariance(self, step: Seconds, max_lag: Seconds) -> "Covariance": ...


class Covariance(Front[Measured]):
    """Lagged covariance of binned counts, from `covariance`, `Hawkes.covariance` or `load`.

    ``a + b`` pools two that share their grid and components, and ``sum`` pools many.
    """

    __module__ = "hawkspec"

    def __init__(self) -> None:
        raise TypeError("a Covariance comes from covariance, Hawkes.covariance or load")

    @property
    def values(self) -> Floats:
        """The covariance per second, shape (lags, d, d).

        ``[k, i, j]`` is the covariance of i's count in a step with j's count ``lags[k]`` earlier,
        over the step. Lag 0 includes the rate.
        """
        return self._inner.values

    @property
    def lags(self) -> Floats:
        """The lags in seconds, shape (lags,)."""
        return self._inner.grid.lags

    @property
    def rates(self) -> Floats:
        """The events per second, shape (d,)."""
        return self._inner.rates

    @property
    def counts(self) -> Ints:
        """The events of each component after ties were merged, shape (d,)."""
        return self._inner.counts

    @property
    def duration(self) -> float:
        """The seconds observed, over all realizations."""
        return self._inner.duration

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the d components."""
        return self._inner.names

    @property
    def dropped(self) -> tuple[Dropped, ...]:
        """The days or files that `read` left out."""
        return self._inner.dropped

    @property
    def step(self) -> float:
        """The width of the finest bins, in seconds."""
        return self._inner.grid.step

    @property
    def max_lag(self) -> float:
        """The longest lag, in seconds."""
        return self._inner.grid.max_lag

    @property
    def grid(self) -> GridKind:
        """The spacing of the lags: ``"linear"`` or ``"log"``."""
        return self._inner.grid.kind

    @property
    def drift(self) -> float | None:
        """The time scale in seconds from which the baseline may change, or None.

        `values` leave out what that adds.
        """
        return self._inner.grid.drift or None

    @property
    def mark_edges(self) -> Floats | None:
        """The inner edges between the classes of marks, shape (classes - 1,); or None."""
        return None if self._inner.edges is None else np.array(self._inner.edges)

    @property
    def realizations(self) -> int:
        """How many days or paths were pooled; 0 for a model's exact covariance."""
        return self._inner.realizations

    @property
    def clock(self) -> float:
        """The coarsest resolution of the timestamps in seconds, or 0 where none shows."""
        return self._inner.clock

    @property
    def ties(self) -> int:
        """How many events repeated a timestamp of their component, merged since or not."""
        return self._inner.ties

    def signature(self, pair: Pair = (0, 1)) -> tuple[Floats, Floats]:
        """Compute the signature plot of a price that moves by one tick at each event.

        Parameters
        ----------
        pair : (up, down)
            The price's components, by index or by name.

        Returns
        -------
        scales : ndarray, shape (n,)
            Time scales in seconds.
        variance : ndarray, shape (n,)
            Of the price's change over each, in squared ticks per second.
        """
        return prices.signature(prices.increments(self._inner), pair)

    def epps(self, first: Pair = (0, 1), second: Pair = (2, 3)) -> tuple[Floats, Floats]:
        """Compute the Epps curve of two prices.

        Parameters
        ----------
        first : (up, down)
            One price's components, by index or by name.
        second : (up, down)
            The other's.

        Returns
        -------
        scales : ndarray, shape (n,)
            Time scales in seconds.
        correlation : ndarray, shape (n,)
            Of the prices' changes over each.
        """
        return prices.epps(prices.increments(self._inner), first, second)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the covariance density at positive lags on log-log axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        from hawkspec.output.report.plots import plot_covariance

        return plot_covariance(self._inner, ax)

    def plot_signature(
        self, ax: "Axes | None" = None, *, model: Model | None = None, pair: Pair = (0, 1)
    ) -> "Axes":
        """Plot `signature`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        model : Hawkes, optional
            Its exact curve is drawn beside the measured one.
        pair : (up, down)
            The price's components, by index or by name.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        from hawkspec.output.report.plots import plot_by_scale

        label = "variance (ticks\N{SUPERSCRIPT TWO}/s)"
        return plot_by_scale(self._inner, model, lambda one: prices.signature(one, pair), label, ax)

    def plot_epps(
        self,
        ax: "Axes | None" = None,
        *,
        model: Model | None = None,
        first: Pair = (0, 1),
        second: Pair = (2, 3),
    ) -> "Axes":
        """Plot `epps`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        model : Hawkes, optional
            Its exact curve is drawn beside the measured one.
        first : (up, down)
            One price's components, by index or by name.
        second : (up, down)
            The other's.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        from hawkspec.output.report.plots import plot_by_scale

        label = "correlation of price changes"
        return plot_by_scale(
            self._inner, model, lambda one: prices.epps(one, first, second), label, ax
        )

    def save(self, path: PathLike) -> None:
        """Write a file for `hawkspec.load`.

        Parameters
        ----------
        path : str or path
            The file to write. It appears whole or not at all.
        """
        from hawkspec.output.saved import save

        save(self._inner, path)

    def __add__(self, other: "Covariance") -> "Covariance":
        if not isinstance(other, Covariance):
            return NotImplemented
        return wrap(Covariance, merge([self._inner, unwrap(other)]))

    def __radd__(self, other: int) -> "Covariance":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def _state(self) -> State:
        return to_state(self._inner)

    def _restore(self, state: State) -> None:
        self._inner = from_state(state)

    def _restore_unversioned(self, attributes: State) -> None:
        grid, names, records = attributes["_grid"], attributes["names"], attributes["_records"]
        if records:
            self._inner = from_records(grid, names, records, attributes["dropped"])
        else:
            self._inner = exact(grid, names, attributes["values"], attributes["rates"])

    def _repr_html_(self) -> str:
        from hawkspec.output.report.notebook import as_html

        return as_html(self)

    def __repr__(self) -> str:
        source = "exact"
        if self.realizations:
            plural = "s" * (self.realizations > 1)
            source = f"{self.counts.sum():,} events in {self.realizations} realization{plural}"
        return f"Covariance(d={len(self.names)}; {source}; {self._inner.grid})"
