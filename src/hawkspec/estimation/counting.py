"""From the data and the user's options to a covariance, and the choices by which it is solved."""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from hawkspec._support.checks import choice
from hawkspec._support.concurrency.threads import thread_count
from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.estimation.baselines.removal import (
    choose_for_lags,
    is_seasonal,
    is_steady,
    lacks_slow_lags,
)
from hawkspec.estimation.direct import fit_day
from hawkspec.estimation.tuning.choice import Wishes, choose
from hawkspec.events.classes import Edges
from hawkspec.events.data import Data, single
from hawkspec.events.realization import Events
from hawkspec.events.ties import settled
from hawkspec.moments.covariance import Choices, Covariance, with_typed_drift
from hawkspec.moments.grids import GRID_OPTIONS, Grid, extended, is_auto, typed_drift, typed_grid
from hawkspec.moments.measuring import Counting, counting_for, measure, sample_of, sessions_in
from hawkspec.moments.survey import SURVEYED_EVENTS, survey_grid


class Counted(NamedTuple):
    covariance: Covariance
    choices: Choices
    notes: tuple[str, ...] = ()
    deserved_step: float = np.inf  # What the pilot found the kernel's peak to call for.
    kernel: Floats | None = None  # Of one component, where the call that counted also solved.


def as_measured(covariance: Covariance, kernel: Floats | None = None) -> Counted:
    """To be solved as it stands."""
    return Counted(covariance, Choices(covariance._grid), (), np.inf, kernel)


def _remembering(counted: Counted) -> Counted:
    """Its covariance keeps the choices, so that solving that again gives the same norms."""
    covariance, choices = counted.covariance, counted.choices
    if choices.grid == covariance._grid and not (
        choices.seasonal or choices.tuned or choices.uncentred
    ):
        return counted
    return counted._replace(covariance=covariance._replace(_choices=choices))


def _for_lags(covariance: Covariance, wishes: Wishes) -> Choices:
    if wishes.drift is None:
        return Choices(covariance._grid, is_seasonal(covariance, wishes.seasonal))
    return choose_for_lags(covariance, wishes.seasonal, wishes.may_extend)


def as_it_is_kept(covariance: Covariance, wishes: Wishes) -> Counted:
    """On its own lags, where the events cannot be counted again."""
    choices = _for_lags(covariance, wishes)
    if choices.grid.kept and not choices.grid.drift and lacks_slow_lags(covariance):
        choices = choices._replace(grid=covariance._grid)
    return _remembering(Counted(covariance, choices))


def _on_typed_lags(
    data: Data,
    wishes: Wishes,
    counting: Counting,
    executor: Executor | None,
    threads: int | None,
    may_solve: bool,
) -> Counted:
    may_solve = may_solve and counting.edges is None and wishes.seasonal is not True
    if may_solve and executor is None and (day := single(data)):
        if threads is not None:
            thread_count(threads)
        day = settled(day)
        found = fit_day(counting.grid, day, borrowed=not isinstance(data, Events))
        if found and (wishes.drift is None or is_steady(found[0])):
            return as_measured(*found)
        data = day
    covariance = measure(counting, data, executor, threads)
    if isinstance(data, Iterator):
        return as_it_is_kept(covariance, wishes)
    choices = _for_lags(covariance, wishes)
    if choices.grid != covariance._grid and lacks_slow_lags(covariance):
        # What no realization shows alone, all of them show together.
        covariance = measure(counting._replace(slow_lags="always"), data, executor, threads)
    return _remembering(Counted(covariance, choices))


def from_events(
    data: Data,
    wishes: Wishes,
    edges: Edges | None,
    executor: Executor | None,
    threads: int | None,
    may_solve: bool,
) -> Counted:
    """If it `may_solve`, one steady component is counted and solved in one compiled call."""
    if wishes.step is not None and wishes.max_lag is not None:
        grid = typed_grid(wishes.step, wishes.max_lag, wishes.grid, wishes.drift)
        counting = counting_for(grid, edges, wishes.drift, for_good=isinstance(data, Iterator))
        return _on_typed_lags(data, wishes, counting, executor, threads, may_solve)
    sample, data = sample_of(data, SURVEYED_EVENTS)
    if by_session := wishes.drift is not None:
        sample = sessions_in(sample)

    def measured(grid: Grid) -> Covariance:
        return measure(Counting(grid, None, False, "never"), list(sample), None, threads)

    found = choose(
        measured(survey_grid(sample)), wishes, lambda grid: measured(grid)._only_active()
    )
    counting = Counting(found.choices.grid, edges, by_session, "never")
    covariance = measure(counting, data, executor, threads)
    return _remembering(Counted(covariance, found.choices, (found.note,), found.deserved_step))


def _require_own_grid(own: Grid, wishes: Wishes) -> None:
    step, max_lag = wishes.step, wishes.max_lag
    if (
        choice(wishes.grid, "grid", GRID_OPTIONS) not in ("auto", "linear", own.kind)
        or (step is not None and not np.isclose(step, own.step, 1e-9, 0))
        or (max_lag is not None and round(max_lag / own.step) != (own.kept or own.steps))
    ):
        raise InputError(
            f"this covariance was measured on the {own}, which cannot be changed; leave out step, "
            "max_lag and grid, or measure it again"
        )


def from_stored(covariance: Covariance, wishes: Wishes) -> Counted:
    """What the user leaves out is as it was in the estimate that the covariance comes from."""
    known, drift = covariance._choices, typed_drift(wishes.drift)
    is_as_before = is_auto(wishes.drift) and wishes.step is None and wishes.max_lag is None
    if covariance._is_survey and not (known and is_as_before):
        found = choose(covariance, wishes)
        notes = (found.note,) * bool(found.note)
        return _remembering(Counted(covariance, found.choices, notes, found.deserved_step))
    _require_own_grid(known.grid if known else covariance._grid, wishes)
    if is_auto(wishes.drift) and not (known and wishes.may_extend):
        return as_it_is_kept(covariance, wishes)
    choices = known or Choices(covariance._grid, is_seasonal(covariance, wishes.seasonal))
    if not is_auto(wishes.seasonal):
        choices = choices._replace(seasonal=bool(wishes.seasonal))
    if wishes.drift is None:
        choices = choices._replace(
            grid=extended(covariance._grid, 0.0), uncentred=choices.uncentred and choices.tuned
        )
    elif drift and drift != choices.grid.drift:
        grid = with_typed_drift(covariance, covariance._grid, drift)
        choices = choices._replace(grid=grid, uncentred=False)
    return _remembering(Counted(covariance, choices))
