"""The step and the maximum lag, chosen from a pilot estimate on the log grid."""

import math
from typing import NamedTuple

import numpy as np

from hawkspec._support.checks import seconds
from hawkspec._support.errors import InputError
from hawkspec._support.types import Seconds
from hawkspec.estimation.baselines.seasonality import without_seasonality
from hawkspec.estimation.inference.jackknife import deviations, poisson_variance, spread
from hawkspec.estimation.inference.warnings import Doubts, blurred_peak, live_tail
from hawkspec.estimation.shapes.log_cells import log_groups
from hawkspec.estimation.solvers.dispatch import solve
from hawkspec.estimation.solvers.galerkin import log_edges
from hawkspec.events.observation import Observation
from hawkspec.events.realizations import Data, as_data
from hawkspec.events.stamps import PER_SECOND
from hawkspec.model.matrix import growth_factor
from hawkspec.moments.batch import measure, sample_of
from hawkspec.moments.grid import Grid, GridKind, make_grid
from hawkspec.moments.measured import Measured

PILOT_EVENTS = 4_000_000
_MOST_LAGS = 2000
_FEWEST_LAGS = 20
_LAGS_IN_A_REALIZATION = 20
_SIGMAS = 4.0
_MOST_RESAMPLED = 4  # Components; beyond that, resampling the pilot takes seconds.
_FINEST_IN_WIDTHS = 1 / 50
_BLURRED = 25  # Times the step that the peak deserves.


class Choice(NamedTuple):
    grid: Grid
    data: Data  # The same data, with what the pilot consumed put back.
    note: str
    doubts: Doubts


class _Shape(NamedTuple):
    """What stands out from the noise in the pilot kernel."""

    step: float  # Resolves the narrowest entry as finely as its noise allows.
    median: float  # The lag within which half of the mass lies.
    reach: float  # The last lag with mass.


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    exponent = math.floor(math.log10(value) + 1e-9)
    return max(x for m in (1, 2, 5) if (x := float(f"{m}e{exponent}")) <= value * (1 + 1e-8))


def _round_up(value: float) -> float:
    return next(x for factor in (1, 2, 2.5) if (x := _round_down(value * factor)) >= value * 0.999)


def _on_clock(step: float, clock: float) -> float:
    return float(f"{max(round(step / clock), 1) * clock:.12g}") if clock else step


def _pilot_grid(sample: list[Observation]) -> tuple[Grid, float]:
    """A log grid from the shortest gaps to a fraction of a realization, and the data's clock."""
    busiest = max(sample, key=lambda events: events.counts.sum())
    stamps = busiest.stamps
    gaps = np.diff(np.unique(np.concatenate([a[:100_000] for a in stamps.arrays])))
    if len(gaps) < _FEWEST_LAGS:
        raise InputError(
            f"{len(gaps) + 1} distinct times are too few to choose a grid from; give step and "
            "max_lag"
        )
    clock = max(events.tick for events in sample)
    shortest = float(np.quantile(gaps, 0.002)) / PER_SECOND[stamps.unit]
    step = _on_clock(_round_down(max(shortest, busiest.duration * 1e-13)), clock)
    weights = [events.counts.sum() for events in sample]
    longest = np.average([events.duration for events in sample], weights=weights)
    # Each component brings its own unknowns at the longest lags, and they need data too.
    longest = min(longest, sum(events.duration for events in sample) / (2 * len(stamps.names) - 1))
    return make_grid(step, max(longest / _LAGS_IN_A_REALIZATION, 2 * step), "log"), clock


def _shape(pilot: Measured) -> _Shape | None:
    (solver, kernel), edges = solve(pilot, "general", "extend"), log_edges(pilot.grid)
    variance = poisson_variance(edges, kernel, pilot.rates, pilot.duration)
    octaves = log_groups(edges, 3.3)
    means, noise = octaves.means(kernel), np.sqrt(octaves.variances(variance))
    if len(pilot.names) <= _MOST_RESAMPLED:
        # Strong excitation makes long lags far less noisy than independent pairs would be.
        measured = spread(octaves.means(deviations(pilot, solver).swapaxes(0, 1)).swapaxes(0, 1))
        calm = abs(1 - growth_factor(np.tensordot(np.diff(edges), kernel, 1)))
        noise = np.maximum(np.where(np.isnan(measured), noise, measured), noise * min(calm, 1.0))
    # A cell that should hold only a few pairs can be many standard errors off by chance.
    one_pair = 1 / (octaves.widths[:, None, None] * pilot.counts)
    centring_bias = 2 * pilot.realizations / pilot.duration
    sigmas = math.sqrt(_SIGMAS**2 + 4 * math.log(len(pilot.names)))
    real = np.abs(means) > sigmas * noise + 2 * one_pair + centring_bias
    if not real.any():
        return None
    within = np.repeat(real, np.diff(octaves.bounds), axis=0)
    widths = np.diff(edges)[:, None, None]
    mass = np.abs(kernel) * widths * within
    energy = (np.square(kernel) * widths * within).sum(axis=0)
    strength = (np.square(kernel) / variance * within).sum(axis=0)
    matters = mass.sum(axis=0) >= 0.05 * mass.sum(axis=0).max()
    width = mass.sum(axis=0)[matters] ** 2 / energy[matters]
    # A peak that fills only a cell or two at a late lag may be far narrower than they are.
    peak_cell = np.diff(edges)[np.abs(kernel * within).argmax(axis=0)[matters]]
    width = np.where(width < 3 * peak_cell, width / 4, width)
    step = (width * np.maximum(strength[matters] ** (-1 / 3), _FINEST_IN_WIDTHS)).min()
    running = mass.sum(axis=(1, 2)).cumsum()
    median = edges[1 + running.searchsorted(running[-1] / 2)]
    return _Shape(step, median, octaves.edges[1 + np.flatnonzero(real.any(axis=(1, 2)))[-1]])


def choose_grid(
    data: Data,
    step: Seconds | None,
    max_lag: Seconds | None,
    kind: GridKind,
    seasonal: bool,
    threads: int | None,
) -> Choice:
    """Fill in whichever of `step` and `max_lag` is None."""
    step = None if step is None else seconds(step, "step")
    max_lag = None if max_lag is None else seconds(max_lag, "max_lag")
    chosen = " and ".join(n for n, v in (("step", step), ("max_lag", max_lag)) if v is None)
    sample, data = sample_of(data, PILOT_EVENTS)
    if not any(events.counts.any() for events in sample):
        raise InputError("there are no events in the data")
    pilot_grid, clock = _pilot_grid(sample)
    pilot = measure(pilot_grid, list(as_data(sample)), None, threads).only_active()
    if seasonal and pilot.realizations > 1:
        pilot = without_seasonality(pilot)
    found, gap = _shape(pilot), 1 / pilot.rates.mean()
    shape = found or _Shape(gap / 10, gap, 2.5 * gap)

    lag = max_lag or min(_round_up(1.5 * shape.reach), _round_down(pilot_grid.max_lag))
    if step is None:
        step = min(shape.step * 1.3, lag / _FEWEST_LAGS)
        if kind == "linear":  # Too many lags: give up detail first, then length.
            step = max(step, min(lag / _MOST_LAGS, np.inf if max_lag else shape.median / 2))
        step = _on_clock(_round_down(step), clock)
    if max_lag is None:
        lag = max(min(lag, step * _MOST_LAGS) if kind == "linear" else lag, 2 * step)
    grid = make_grid(step, lag, kind)

    reason = "the kernel's width, reach and noise" if found else "the rate, as no excitation shows"
    note = f"chose {chosen} from {reason}: step {grid.step:g} s, max lag {grid.max_lag:g} s"
    doubts = {}
    if found and found.reach > grid.max_lag:
        doubts = live_tail(grid.max_lag, kind, f": excitation shows out to {found.reach:.2g} s")
    if found and chosen != "max_lag" and grid.step > max(_BLURRED * found.step, clock):
        doubts |= blurred_peak(grid.step)
    return Choice(grid, data, note, doubts)
