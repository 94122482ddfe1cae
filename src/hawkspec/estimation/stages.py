"""`estimate`: from data to an `Estimate`."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from numbers import Integral
from typing import Literal

import numpy as np

from hawkspec._support.checks import choice, seconds
from hawkspec._support.errors import InputError, Messages, warn
from hawkspec._support.types import Seconds
from hawkspec.estimation.baselines.removal import Seasonal, prepared
from hawkspec.estimation.baselines.swings import nears_horizon
from hawkspec.estimation.classwise import Classwise
from hawkspec.estimation.counting import Counted, from_events, from_stored
from hawkspec.estimation.inference.data_warnings import (
    bars_note,
    check_data,
    misaligned,
)
from hawkspec.estimation.inference.loops import without_loops_of_noise
from hawkspec.estimation.inference.short import (
    needs_likelihood,
    short_realizations,
    without_shortfall,
)
from hawkspec.estimation.inference.structure import choose_structure
from hawkspec.estimation.inference.symmetry import check_symmetry
from hawkspec.estimation.inference.warnings import (
    KERNEL_CHECKS,
    check_kernel,
    noise_note,
    regular,
    unremoved_drift,
)
from hawkspec.estimation.regimes import change_of_regime
from hawkspec.estimation.result import METHODS, Estimate, Method
from hawkspec.estimation.solvers.dispatch import (
    STRUCTURES,
    TAILS,
    Solver,
    Structure,
    Tail,
    kernel_edges,
    solve,
)
from hawkspec.estimation.tuning.choice import Wishes
from hawkspec.events.classes import Classes, checked_classes
from hawkspec.events.data import Data
from hawkspec.events.provenance import notes_of
from hawkspec.events.sequences import QUIET_NOTE, with_quiet_edges
from hawkspec.events.variables import Variable
from hawkspec.likelihood.batches import Source
from hawkspec.likelihood.on_cells.agreement import disagreement
from hawkspec.likelihood.on_cells.bounds import hidden_inhibition
from hawkspec.likelihood.on_cells.by_class import likeliest_by_class
from hawkspec.likelihood.on_cells.likeliest import likeliest
from hawkspec.likelihood.on_cells.state_levels import (
    Asked,
    checked_states,
    choose_variables,
    idle_state,
)
from hawkspec.moments.covariance import Covariance, require_events
from hawkspec.moments.grids import GRID_OPTIONS, Drift, GridOption, is_auto
from hawkspec.moments.measuring import class_edges

_SPECTRAL_ONLY = ("damped", "short")  # Kinds of warning.


def estimate(
    data: Data | Covariance,
    step: Seconds | None = None,
    max_lag: Seconds | None = None,
    *,
    method: Method | Literal["auto"] = "auto",
    grid: GridOption = "auto",
    structure: Structure = "auto",
    tail: Tail = "extend",
    seasonal: Seasonal = "auto",
    drift: Drift = "auto",
    marks: Classes | None = None,
    states: Asked | None = None,
    executor: Executor | None = None,
    threads: int | None = None,
) -> Estimate:
    """Estimate the kernel of a Hawkes process without assuming its form.

    The spectrum of the binned counts is ``(I - phi)^-1 diag(rates) (I - phi)^-H``, and ``I - phi``
    is its minimum-phase factor. Whatever is left out is chosen from the data: the sessions, the
    rule for ties, the lags and the baseline. ``seasonal=False, drift=None`` is the estimator of the
    reference, with a constant baseline in each realization as it is given.

    Parameters
    ----------
    data : Events, array, dict of arrays, iterable of Events, or Covariance
        A `Covariance` brings its own grid, step and maximum lag, unless it was measured with none.
    step, max_lag : float or timedelta, optional
        In seconds. Either is chosen from the data when left out, and `notes` says so. `max_lag` is
        rounded to a whole step.
    method : {"auto", "spectral", "likelihood"}
        "auto" is spectral, except on many short realizations, whose edges would bias that.
        "likelihood" goes on from the spectral estimate to the kernel, nowhere negative, that makes
        the events most likely. It is slower, and far less noisy on bursty data. It reads the events
        several times, so it takes neither a `Covariance` nor a one-pass iterator.
    grid : {"auto", "linear", "log"}
        On the log grid, `step` is the finest cell and there are ten cells a decade. "auto" takes it
        where a linear grid cannot span the kernel, unless `step` and `max_lag` are both given.
    structure : {"auto", "symmetric", "mirror", "general"}
        "symmetric" takes the components to be interchangeable, which lowers the noise. "auto" does
        so only where the data shows that no entry departs much from that. "mirror" swaps up with
        down, ask with bid and buy with sell in the names, or else neighbours.
    tail : {"extend", "cut"}
        "extend" finds the kernel on these lags that reproduces the covariance on them. "cut" takes
        the covariance to be zero beyond them, as the reference does. It fails under long memory,
        and needs the linear grid.
    seasonal : "auto" or bool
        Whether to remove the intraday profile that two or more realizations share. "auto" does so
        if they show one.
    drift : "auto", float, timedelta or None
        "auto" keeps out of the kernel whatever is slower than its lags: closed and thin hours, a
        wandering baseline, and a further tail. A time scale lets the baseline change freely on it
        and slower; it must be longer than `max_lag`, best by five times or more. None keeps the
        baseline constant.
    marks : int or array-like, optional
        A kernel for each class of the events' marks: so many equally filled classes, or those
        between these edges. A mark on an edge goes below it. A `Covariance` brings its own.
    states : list or dict, optional
        With "likelihood", the events' states that scale each intensity, by one factor a level. A
        dict gives each name its classes, as for `marks`, or None. By default labels and up to ten
        values are levels, and more values make five classes. "last" is built in: the component of
        the latest event.
    executor : concurrent.futures.Executor, optional
        As for `covariance`.
    threads : int, optional
        As for `hawkspec.covariance`. The result does not depend on it.

    Returns
    -------
    Estimate
        The kernel on its cells, its norms and their errors.

    Raises
    ------
    InputError
        If the data or an option is bad, or the covariance has no positive spectrum to factor.

    Warns
    -----
    EstimationWarning
        If the branching ratio is probably wrong. The text says what to do, and stays in `warnings`.

    References
    ----------
    E. Bacry, K. Dayri and J.-F. Muzy, "Non-parametric kernel estimation for symmetric Hawkes
    processes. Application to high frequency financial data".

    Examples
    --------
    >>> events = hs.Hawkes(1.0, hs.Exponential(1, 4)).simulate(1e6, seed=0)
    >>> round(hs.estimate(events, step=0.05, max_lag=2).branching_ratio, 2)
    0.25
    """
    if not (is_auto(seasonal) or isinstance(seasonal, bool | np.bool_)):
        raise InputError(f'seasonal must be True, False or "auto", not {seasonal!r}')
    if likelihood := choice(method, "method", ("auto", *METHODS)) == "likelihood":
        _require_events_to_reread(data)
    check_options(data.grid if isinstance(data, Covariance) else grid, structure, tail)
    variables: tuple[Variable, ...] = ()
    given = data
    if states is not None and (asked := checked_states(states, method)):
        assert not isinstance(data, Covariance)
        variables, structure = (
            choose_variables(asked, data, structure, executor, threads),
            "general",
        )
    wishes = Wishes(
        None if step is None else seconds(step, "step"),
        None if max_lag is None else seconds(max_lag, "max_lag"),
        "linear" if tail == "cut" else grid,
        seasonal,
        drift,
        likelihood,
        may_extend=drift is not None and tail == "extend",
    )
    if isinstance(data, Covariance):
        _require_own_classes(data, marks)
        counted = from_stored(data, wishes)
    else:
        data = data if drift is None else with_quiet_edges(data)
        notes = (QUIET_NOTE,) * (data is not given)
        edges, data = (None, data) if marks is None else class_edges(marks, data)
        counted = from_events(
            data, wishes, edges, executor, threads, structure != "mirror" and tail == "extend"
        )
        counted = counted._replace(notes=(*counted.notes, *notes))
        if edges is not None and isinstance(marks, Integral) and len(edges) + 1 < int(marks):
            note = f"the marks take too few values for {marks} classes, and have {len(edges) + 1}"
            counted = counted._replace(notes=(*counted.notes, note))
    fit, messages = factor(counted, structure, tail, wishes.seasonal, drift)
    if not isinstance(data, Covariance):
        size = fit.covariance.counts, fit.covariance.realizations
        source = Source(data, *size, executor, threads, by_session=drift is not None)
        if likelihood:
            fit = _by_likelihood(fit, messages(), source, counted.deserved_step, variables)
        elif (
            method == "auto"
            and drift is not None
            and tail == "extend"
            and not isinstance(data, Iterator)
            and needs_likelihood(fit)
        ):
            # It may find the grid too large, and then the spectral estimate says what it lacks.
            with contextlib.suppress(InputError):
                return estimate(
                    given,
                    step,
                    max_lag,
                    method="likelihood",
                    grid=grid,
                    structure=structure,
                    seasonal=seasonal,
                    drift=drift,
                    marks=marks,
                    executor=executor,
                    threads=threads,
                )
    if drift is not None:
        fit = without_loops_of_noise(fit)
    vars(fit)["_chosen"] = _left_to_the_data(wishes, fit.covariance, isinstance(data, Covariance))
    for message in fit.warnings:
        warn(message)
    return fit


def _left_to_the_data(wishes: Wishes, covariance: Covariance, is_stored: bool) -> tuple[str, ...]:
    """Only a call that leaves these out too makes the same choices."""
    chosen: tuple[str, ...] = ("seasonal",) * is_auto(wishes.seasonal)
    was_tuned = covariance._is_survey or (covariance._choices and covariance._choices.tuned)
    has_lags = is_stored and not was_tuned  # Those of the user.
    if is_auto(wishes.drift) and not (has_lags and covariance._grid.drift):
        chosen += ("drift",)
    if has_lags or not (wishes.step is None or wishes.max_lag is None):
        return chosen
    lags = {"step": wishes.step, "max_lag": wishes.max_lag, "grid": wishes.grid}
    return (*chosen, *(name for name, value in lags.items() if value in (None, "auto")))


def _by_likelihood(
    spectral: Estimate,
    messages: Messages,
    source: Source,
    deserved_step: float,
    variables: tuple[Variable, ...],
) -> Estimate:
    if spectral.covariance._bar:
        raise InputError(
            'method="likelihood" needs a time for each event, but these are counts on bins; '
            'use method="spectral", or read with ties="jitter"'
        )
    climb = likeliest_by_class if spectral._classwise else likeliest
    fit = climb(spectral, source, variables)
    dropped = (*KERNEL_CHECKS, *_SPECTRAL_ONLY)
    found = {kind: text for kind, text in messages.items() if kind not in dropped}
    found |= check_kernel(fit, deserved_step)
    # The spectral estimate is too biased to compare with on short realizations, and has no states.
    if "short" not in messages and not variables:
        checked = fit._replace(
            _known_warnings=found.copy
        )  # Or it would take on the spectral notes.
        if text := hidden_inhibition(spectral) or disagreement(spectral, checked):
            found["spectral"] = text
    if text := idle_state(variables):
        found["states"] = text
    return fit._replace(_known_warnings=lambda: found)


def _require_events_to_reread(data: object) -> None:
    if isinstance(data, Covariance):
        raise InputError(
            'method="likelihood" needs the events, and a Covariance holds only their moments; '
            'pass the events or the files, or use method="spectral"'
        )
    if isinstance(data, Iterator):
        raise InputError(
            'method="likelihood" reads the data several times, but this iterator gives it only '
            "once; pass a list, or the result of hawkspec.read"
        )


def _require_own_classes(covariance: Covariance, marks: Classes | None) -> None:
    own = covariance._class_edges
    if marks is not None and (own is None or checked_classes(marks) not in (own, len(own) + 1)):
        found = "without marks" if own is None else f"with the edges {list(own)}"
        raise InputError(
            f"this covariance was measured {found}, which cannot be changed; leave out marks, or "
            "measure it again"
        )


def check_options(grid: GridOption, structure: Structure, tail: Tail) -> None:
    choice(structure, "structure", STRUCTURES)
    if choice(grid, "grid", GRID_OPTIONS) == "log" and tail == "cut":
        raise InputError('tail="cut" belongs to the linear grid; leave it out with grid="log"')
    choice(tail, "tail", TAILS)


def factor(
    counted: Counted,
    structure: Structure,
    tail: Tail,
    seasonal: Seasonal = False,
    drift: Drift = None,
) -> tuple[Estimate, Callable[[], Messages]]:
    """The estimate, and a call that finds its warnings by kind. Nothing is issued.

    `seasonal` and `drift` are as the user gave them.
    """
    try:
        return _factor(counted, structure, tail, seasonal, drift)
    except InputError:
        covariance, choices = counted.covariance, counted.choices
        if not is_auto(drift) or choices.grid == covariance._grid or covariance._is_survey:
            raise
    # Nearly periodic events have no variance on slow scales that a drift could be taken from.
    as_it_is = covariance._replace(_choices=None), choices._replace(grid=covariance._grid)
    return _factor(Counted(*as_it_is, counted.notes), structure, tail, seasonal, drift)


def _factor(
    counted: Counted, structure: Structure, tail: Tail, seasonal: Seasonal, drift: Drift
) -> tuple[Estimate, Callable[[], Messages]]:
    covariance, choices, notes, deserved_step, kernel = counted
    require_events(covariance)
    factored = covariance if kernel is not None else prepared(covariance, choices)
    messages: Messages = {}
    if covariance._records and covariance._records[0].provenance.facts:
        notes = (*notes_of([record.provenance for record in covariance._records]), *notes)
    several, by_class, classwise = len(covariance.names) > 1, factored._by_class, None
    if kernel is not None:
        solver, values = Solver("symmetric" if structure == "auto" else structure, tail), kernel
    elif several and structure == "auto" and not by_class:
        solver, values, reason, warning = choose_structure(factored, tail)
        notes = (*notes, f'chose structure="{solver.structure}": {reason}')
        messages |= {"symmetry": warning} if warning else {}
    else:
        structure = structure if structure != "auto" else "general" if several else "symmetric"
        solver, values = solve(factored, structure, tail, by_class)
        if by_class:
            classwise = Classwise(by_class, solver, values)
            solver, values = solver._replace(classes=0), classwise.mean(values)
        if (
            several
            and solver.symmetry
            and (check := check_symmetry(factored, solver.symmetry)).rejected
        ):
            messages["symmetry"] = f'{check}, but it was imposed; use structure="general"'
    if solver.damped:
        messages["damped"] = (
            "the covariance was too noisy at long lags to factor as measured, and was damped "
            "there; shorten max_lag"
        )
    edges = kernel_edges(choices.grid)
    if drift is not None and covariance.realizations and not (choices.grid.drift or classwise):
        values = without_shortfall(values, edges, factored, solver, choices.uncentred)
    if (ends := choices.supports) is not None:
        if symmetry := solver.symmetry:  # Entries that are alike share the longest.
            ends = symmetry.largest_alike(ends)
        values = values * (within := edges[:-1, None, None] < ends)
        if classwise:
            classwise.values = classwise.values * np.repeat(
                within, classwise.solver.classes, axis=2
            )
    fit = Estimate._of(
        covariance=covariance,
        edges=edges,
        values=values,
        smoothed=False,
        _solver=solver,
        _choices=choices,
        _classwise=classwise,
        _known_factored=factored,
    )
    found = None

    def all_messages() -> Messages:
        nonlocal found
        if found is None:
            found = check_data(covariance) | messages | check_kernel(fit, deserved_step)
            is_known = kernel is not None and not nears_horizon(covariance)  # To be steady.
            found |= _check_stationarity(fit, seasonal, None if is_known else drift)
        return found

    if several or covariance._bar:
        notes = (*notes, *filter(None, [noise_note(factored, fit.norms), bars_note(covariance)]))
    late_note = change_of_regime if covariance.realizations > 1 else None
    vars(fit).update(_notes=notes, _known_warnings=all_messages, _late_note=late_note)
    return fit, all_messages


def _check_stationarity(fit: Estimate, seasonal: Seasonal, drift: Drift) -> Messages:
    if not fit.covariance.realizations:
        return {}
    found = {
        "short": short_realizations(fit),
        "regular": regular(fit),
        "profile": seasonal is True and misaligned(fit.covariance),
        "drift": is_auto(drift) and not fit._choices.tuned and unremoved_drift(fit),
    }
    return {kind: text for kind, text in found.items() if text}
