"""`refine`. The likelihood is a sum over the components acted on, so each row is fitted alone."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hawkspec._support.concurrency.sharing import share_out
from hawkspec._support.concurrency.threads import thread_count
from hawkspec._support.errors import InputError, warn
from hawkspec._support.memory import require_memory
from hawkspec._support.types import Floats, Ints
from hawkspec.events.observation import Observation
from hawkspec.events.ordering import merged
from hawkspec.model.baseline import Rate, mean_baseline
from hawkspec.model.kernels import Tabulated
from hawkspec.model.matrix import Matrix, added, norms_of, parts_of, scaled
from hawkspec.model.refinement.objective import Path
from hawkspec.model.refinement.rows import RowFit, RowProblem
from hawkspec.model.refinement.standard_errors import Errors, standard_errors
from hawkspec.model.stability import CRITICAL, growth

_NEARLY_CRITICAL = 0.999
_MANY_ENTRIES, _MATERIAL_NORM = 4, 0.05


class Refined(NamedTuple):
    baseline: tuple[Rate, ...]
    matrix: Matrix
    errors: Errors
    notes: tuple[str, ...]


def _at_level(rate: Rate, level: float) -> Rate:
    """A constant baseline has the shape 1, so its level is the rate itself."""
    return Tabulated(rate.edges, level * rate.values) if isinstance(rate, Tabulated) else level


def _path(times: Floats, sources: Ints, wanted: list[int], rate: Rate, d: int) -> Path:
    kept = np.isin(sources, [*wanted, d])
    times, sources = times[kept], sources[kept]
    if not isinstance(rate, Tabulated):
        return Path(times, sources, np.ones(len(times)))
    period, starts = rate.edges[-1], np.unique(np.append(0.0, rate.edges[:-1]))
    periods = int(times[-1] // period) + 1
    require_memory(64 * periods * len(starts), "following this baseline", "give it fewer cells")
    changes = (period * np.arange(periods)[:, None] + starts).ravel()
    within = changes[changes <= times[-1]]
    at = times.searchsorted(within)
    times, sources = np.insert(times, at, within), np.insert(sources, at, d)
    return Path(
        times, sources, rate(starts)[(within.searchsorted(times, "right") - 1) % len(starts)]
    )


def _fit_rows(
    baseline: tuple[Rate, ...],
    matrix: Matrix,
    data: list[Observation],
    clock: float,
    loads: Floats | None,
) -> list[RowFit]:
    d, threads = len(matrix), thread_count(None)
    days = [merged((*events.times, np.array([0.0, events.duration]))) for events in data]
    by_rows = d >= min(threads, len(days))

    def fit_row(i: int) -> RowFit:
        kernels, rate = [(j, part) for _, j, part in parts_of(matrix[i : i + 1])], baseline[i]
        paths = [_path(*day, [i, *(j for j, _ in kernels)], rate, d) for day in days]
        problem = RowProblem(paths, i, data[0].names, clock, 1 if by_rows else threads)
        level = rate if isinstance(rate, float) else 1.0
        return problem.fit(level, kernels, None if loads is None else loads[i])

    return share_out([partial(fit_row, i) for i in range(d)], threads if by_rows else 1)


def _model(baseline: tuple[Rate, ...], fits: list[RowFit]) -> tuple[tuple[Rate, ...], Matrix]:
    rates = (_at_level(rate, float(fit.theta[0])) for rate, fit in zip(baseline, fits, strict=True))
    return tuple(rates), tuple(
        tuple(
            added([part.kernel(fit.theta) for part in fit.parameters.parts if part.source == j])
            for j in range(len(fits))
        )
        for fit in fits
    )


def _remarks(fits: list[RowFit], names: tuple[str, ...], clock: float) -> tuple[str, ...]:
    """Warn of what is doubtful, and return notes on what was decided."""
    notes = []
    scales = [fit.theta[fit.parameters.sizes + 1] for fit in fits]
    if clock and any((np.exp(own) <= clock * (1 + 1e-9)).any() for own in scales):
        notes.append(
            f"a time scale is held at the data's clock ({clock:g} s); a finer one can score "
            "higher, but only by fitting the clock"
        )
    for name, fit in zip(names, fits, strict=True):
        which = f" of component {name!r}" if names[1:] else ""
        if fit.dead_time:
            notes.append(
                f"events{which} leave a brief dead time; the inhibition that fits it was kept from "
                "going below zero intensity, where its depth would say nothing and spoil the norms"
            )
        if fit.bottomless:
            warn(
                f"events{which} leave a silence that any deeper inhibition fits better, as from "
                "sampling or throttling, so its norm and the branching ratio mean nothing"
            )
        if not fit.converged:
            warn(f"the likelihood{which} was still rising; refine the result again")
    return tuple(notes)


def _warn_of_idle_entries(norms: Floats, stderr: Floats) -> None:
    idle = (norms > 0) & ~(norms > 2 * stderr) & np.isfinite(stderr)
    if idle.sum() >= _MANY_ENTRIES and (mass := norms[idle].sum() / len(norms)) > _MATERIAL_NORM:
        warn(
            f"{idle.sum()} entries cannot be told from zero, and none can turn negative, so noise "
            f"may add up to {mass:.2f} to the branching ratio, beyond its error; start from "
            'to_model("exponential") without terms=, which leaves such entries out'
        )


def refine(baseline: tuple[Rate, ...], matrix: Matrix, data: list[Observation]) -> Refined:
    if any(isinstance(part, Tabulated) for _, _, part in parts_of(matrix)):
        raise InputError(
            "only Exponential and PowerLaw kernels can be refined; start from "
            'to_model("exponential") or to_model("power_law")'
        )
    if not all(isinstance(rate, float | Tabulated) for rate in baseline):
        raise InputError("a baseline given as a function cannot be refined; give it as Tabulated")
    clock = max(events.tick for events in data)
    fits = _fit_rows(baseline, matrix, data, clock, None)
    rates, best = _model(baseline, fits)
    if held := (ratio := growth(best)) >= CRITICAL:
        warn(
            f"the likelihood is greatest for an explosive model (branching ratio {ratio:.4g}), so "
            "the norms were held to a stable one; a sum of exponentials may fit better"
        )
        # No component may owe more than its observed rate to excitation, which bounds the ratio.
        counts = np.sum([events.counts for events in data], axis=0)
        loads = (norms_of(best) > 0) * counts / counts[:, None] / _NEARLY_CRITICAL
        fits = _fit_rows(baseline, matrix, data, clock, loads)
        rates, best = _model(baseline, fits)
        if (ratio := growth(best)) >= CRITICAL:
            best = scaled(best, _NEARLY_CRITICAL / ratio)
    mean_shapes = mean_baseline(tuple(_at_level(rate, 1.0) for rate in baseline))
    errors = standard_errors(fits, norms_of(best), mean_shapes)
    if held:
        errors = errors._replace(norms=errors.norms * np.nan, branching_ratio=np.nan)
    _warn_of_idle_entries(norms_of(best), errors.norms)
    return Refined(rates, best, errors, _remarks(fits, data[0].names, clock))
