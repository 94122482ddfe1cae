"""One component's estimate in one compiled call, with blocks only when errors are asked for.

It equals that of the general path under ``tail="extend"``, to the bit. That path takes twice as
long on up to 10,000 events, and 1.6 times as long on 100,000 or for an `OnlineEstimator`.
"""

import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from hawkspec._native.counting.stamp_passes import MOST_BINS
from hawkspec._native.plans.fitting import (
    COVARIANCE,
    EXPOSURE,
    KERNEL,
    SUMS,
    Fitting,
    fit_blocks,
    fit_stamps,
)
from hawkspec._support.checks import read_only
from hawkspec._support.types import Floats, Ints
from hawkspec.estimation.solvers import minimum_phase
from hawkspec.events.provenance import Provenance
from hawkspec.events.realization import Events
from hawkspec.moments.counters.stream import Stream
from hawkspec.moments.counters.tally import EVENTS_PER_THREAD, cell_shift
from hawkspec.moments.covariance import Covariance
from hawkspec.moments.grids import Grid
from hawkspec.moments.measuring import Counting, binner_of, origin_of, record_of
from hawkspec.moments.records import DeferredMoments, Moments, Record

Solved = tuple[Covariance, Floats]  # A covariance, and its kernel.
_local = threading.local()


def _fitting(grid: Grid, duration: float) -> Fitting | None:
    """This thread's buffers, if the grid is one for them."""
    if grid.kind != "linear" or grid.drift or grid.steps >= minimum_phase.MOST_DIRECT:
        return None
    if not grid.max_lag < duration < grid.step * (MOST_BINS // 2):
        return None
    fitting: Fitting | None = getattr(_local, "fitting", None)
    if fitting is None or fitting.lags != grid.steps:
        fitting = _local.fitting = Fitting(grid.step, grid.steps, 1)
    fitting.step = grid.step
    return fitting


def _solved(
    fitting: Fitting,
    grid: Grid,
    names: tuple[str, ...],
    duration: float,
    profile: Ints,
    shift: int,
    recount: Callable[[], Moments],
    source: tuple[Provenance, float, bool],
) -> Solved:
    results, counts = fitting.results.copy(), fitting.events.copy()
    rates = np.array([counts.item() / duration])
    for array in (results, counts, rates):
        array.setflags(write=False)
    known = {"total": results[SUMS], "counts": counts, "duration": duration}
    known["profile"], known["cell"] = profile, grid.step * 2.0**shift
    records = (Record(DeferredMoments(recount, known), *source),)
    covariance = Covariance._of(
        values=results[COVARIANCE],
        rates=rates,
        counts=counts,
        duration=duration,
        names=names,
        dropped=(),
        _grid=grid,
        _exposure=results[EXPOSURE, :, 0, 0],
        _records=records,
    )
    return covariance, results[KERNEL]


def fit_day(grid: Grid, day: Events, *, borrowed: bool) -> Solved | None:
    """None leaves the data to the general path, which also names whatever is wrong with it."""
    stamps, duration = day._stamps, day.duration
    times = stamps.arrays[0]
    if stamps.arrays[1:] or stamps.bar or not 0 < len(times) < 2 * EVENTS_PER_THREAD:
        return None
    if not (fitting := _fitting(grid, duration)):
        return None
    binner = binner_of(day, grid)
    last = binner.bin_of(day._end)
    shift = cell_shift(grid, last)
    profile = np.zeros(((last >> shift) + 1, 1), np.int64)
    if not fit_stamps(fitting, times, binner.binning, last + 1, duration, shift, profile):
        return None
    kept = times.copy() if borrowed else times
    window, source = (day._start, day._end), day._provenance

    def recount() -> Moments:
        events = Events._spanning(
            stamps._replace(arrays=(read_only(kept),)), *window, _provenance=source
        )
        return record_of(Counting(grid, slow_lags="never"), events, 1).moments

    return _solved(fitting, grid, stamps.names, duration, profile, shift, recount, origin_of(day))


def fit_stream(stream: Stream, names: tuple[str, ...]) -> Solved | None:
    """As `fit_day`, on all that the stream has taken."""
    duration, tally = stream.settle(), stream.only_tally
    if not (tally and tally.d == 1 and (fitting := _fitting(tally.grid, duration))):
        return None
    (pairs, events, _, head), (runs, sizes) = tally.counts, tally.history
    counted = pairs, events, head, runs[0], sizes.item(0)
    if not fit_blocks(fitting, *counted, tally.last_bin + 1, duration):
        return None
    tally, source = tally.snapshot(), stream.source(stream.count)
    cells, recount = (tally.profile, tally.cell_shift), partial(tally.moments, duration)
    return _solved(fitting, tally.grid, names, duration, *cells, recount, source)
