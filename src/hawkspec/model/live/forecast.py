"""Many simulated continuations of one past."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hawkspec._native.compiling.vectors import aligned
from hawkspec._native.intensity.process_state import LATEST, Scaling, State, Terms
from hawkspec._native.simulation.short_paths import thin_paths
from hawkspec._support.checks import read_only
from hawkspec._support.concurrency.sharing import share_out
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.door import output
from hawkspec._support.errors import InputError
from hawkspec._support.memory import require_memory
from hawkspec._support.results import Drawn
from hawkspec._support.types import Floats, Ints
from hawkspec.model.drive import scaling_of
from hawkspec.model.live.present import Present

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EVENTS_PER_CALL = 2**15
_MOST_IN_A_PATH = 1e7
_MOST_SCALAR = 3


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Drawn):
    """Simulated futures, from `Hawkes.forecast`.

    Attributes
    ----------
    names : tuple of str
        The components.
    horizon : float
        In seconds.
    counts : ndarray, shape (paths, d)
        The events within `horizon`.
    first : ndarray, shape (paths, d)
        The wait for the next event in seconds, or infinity if none comes within `horizon`.
    """

    __module__ = "hawkspec"
    names: tuple[str, ...]
    horizon: float
    counts: Ints
    first: Floats

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the distribution of each component's counts.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        return output("report.trends").plot_forecast(self, ax)

    def __repr__(self) -> str:
        lows, highs = np.quantile(self.counts, [0.05, 0.95], axis=0)
        lines = (
            f"  {name}: {own.mean():.4g} events on average, 90% from {low:.0f} to {high:.0f}; "
            f"none on {np.mean(own == 0):.1%} of paths"
            for name, own, low, high in zip(self.names, self.counts.T, lows, highs, strict=True)
        )
        return "\n".join([f"Forecast of {self.horizon:g} s, on {len(self.counts):,} paths", *lines])


def _unpadded(present: Present) -> tuple[Terms, Floats]:
    """A few terms decay faster one by one than as a vector."""
    terms, values = present.terms, present.values[:-1]
    if len(used := np.flatnonzero(terms.jumps.any(axis=(0, 1)))) > _MOST_SCALAR:
        return terms, values
    return Terms(terms.rates[used], aligned(terms.jumps[..., used]), terms.rises), aligned(
        values[:, used]
    )


def _scaling(present: Present) -> Scaling | None:
    if not (own := present.conditions):
        return None
    if own.given:
        raise InputError(
            f"this model's future depends on that of the states {own.given}, which it does not "
            "know; give their paths to simulate(history=, states=)"
        )
    missing = np.array([[own.product.variables[0].missing]])
    return scaling_of(own.product, np.empty(0), missing, int(own.codes[0]), present.parts.classes)


def forecast(
    present: Present,
    horizon: float,
    paths: int,
    gain: float,
    rng: np.random.Generator,
    threads: int,
) -> Forecast:
    """An immigrant leads to about `gain` events at most."""
    d, known, (terms, start) = present.d, present.known_steps(horizon), _unpadded(present)
    scaling = _scaling(present)
    latest = int(scaling.cursor[LATEST]) if scaling else d
    ceilings = np.maximum.accumulate(np.maximum(known.values, 0).sum(axis=1)[::-1])[::-1].copy()
    events = gain * np.maximum(known.values, 0).sum(axis=1) @ np.diff(known.ends, prepend=0.0)
    if events > _MOST_IN_A_PATH:
        raise InputError(
            f"a path would hold about {events:.2g} events; use simulate, or a shorter horizon"
        )
    require_memory(paths * (32 + 16 * d), f"a forecast of {paths:,} paths", "use fewer")
    seeds = rng.integers(2**64, size=(paths, 4), dtype=np.uint64)
    counts, first = np.empty((paths, d), np.int64), np.empty((paths, d))
    schedule = known._replace(values=np.ascontiguousarray(known.values))

    def run(lo: int, hi: int) -> None:
        room = int(4 * events + 64) * bool(present.support)
        while lo < hi:
            stop_if_asked()
            scratch = aligned(np.zeros((2, max(start.shape))))
            buffers = np.empty(room), np.empty(room, np.int64), np.empty(room, np.int64)
            state = State(np.zeros(3), np.zeros(3, np.int64), aligned(start), scratch, *buffers)
            own = seeds[lo:hi].copy(), counts[lo:hi], first[lo:hi]
            states = scaling and scaling._replace(cursor=scaling.cursor.copy()), latest
            with np.errstate(over="ignore"):  # With the JIT off.
                lo += thin_paths(
                    terms, present.table, schedule, ceilings, start, state, *own, *states
                )
            room *= 4

    size = max(int(_EVENTS_PER_CALL / (events + 1)), 1)
    share_out([partial(run, lo, min(lo + size, paths)) for lo in range(0, paths, size)], threads)
    by_class = paths, -1, present.parts.classes
    found = counts.reshape(by_class).sum(axis=2), first.reshape(by_class).min(axis=2)
    return Forecast(present.parts.names, horizon, *map(read_only, found))
