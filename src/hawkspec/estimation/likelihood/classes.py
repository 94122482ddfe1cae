"""The likelihood with a kernel for each class of marks.

Each class is fitted as a component whose intensity is its share of its owner's. Up to a constant,
that is the likelihood of the times given the marks.
"""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.estimation.classwise import Classwise
from hawkspec.estimation.fit import Fit
from hawkspec.estimation.likelihood.bounds import hidden_inhibition, inhibited
from hawkspec.estimation.likelihood.driver import maximum
from hawkspec.estimation.likelihood.passes import Source
from hawkspec.estimation.likelihood.problems import Sharing
from hawkspec.estimation.solvers.dispatch import Solver
from hawkspec.events.classes import Edges, split_day
from hawkspec.events.realizations import Data
from hawkspec.moments.batch import measure

_TOP_PART, _FEWEST_IN_IT = 0.25, 500


def _finer_edges(own: Classwise, edges: Edges) -> Edges:
    """With the top class in two parts, if it has the events for that.

    The likelihood weights an event down by its own excitation, so it understates the mean of a
    class with a long tail of marks.
    """
    marks = np.sort(own.quantiles(slice(len(edges), None, len(edges) + 1)))
    if not len(marks) or not edges:
        return edges
    cut = float(marks[int(len(marks) * (1 - _TOP_PART))])
    enough = (marks > cut).mean() * own.counts[:, -1].mean() >= _FEWEST_IN_IT
    return (*edges, cut) if enough else edges


def likeliest_by_class(
    spectral: Fit, data: Data, executor: Executor | None, threads: int | None
) -> tuple[Fit, str | None]:
    own, edges, d = spectral.classwise, spectral.covariance.edges, len(spectral.names)
    assert own and edges is not None
    fine, covariance = _finer_edges(own, edges), own.covariance
    if fine != edges:
        covariance = measure(covariance.grid, data, executor, threads, fine).counted
    kept = np.flatnonzero(covariance.counts)
    owners, classes = np.divmod(kept, len(fine) + 1)
    sources, counts = (
        owners * (len(edges) + 1) + classes.clip(0, len(edges)),
        covariance.counts[kept],
    )
    shares = counts / spectral.covariance.counts[owners]
    start = replace(
        spectral,
        covariance=covariance.only_active(),
        solver=Solver("general", spectral.solver.tail),
        values=own.values[:, owners[:, None], sources] * shares[:, None],
        tuned=False,
        classwise=None,
        known_factored=None,
    )
    source = Source(data, executor, threads, partial(split_day, edges=fine, kept=kept.tolist()))
    top = maximum(start, Sharing(spectral.solver, owners, classes, shares), source)
    members = (owners == np.arange(d)[:, None]) * 1.0
    parts = np.zeros((len(kept), own.values.shape[-1]))
    parts[np.arange(len(kept)), sources] = counts / own.covariance.counts[sources]

    def by_class(values: Floats) -> Floats:
        return own.evened(members @ values @ parts)

    assert top.fitted_baseline
    fitted = replace(own, values=by_class(top.values), known_deviations=by_class(top.deviations))
    fit = replace(
        spectral,
        values=fitted.mean(fitted.values),
        notes=top.notes,
        classwise=fitted,
        fitted_baseline=top.fitted_baseline._replace(values=top.fitted_baseline.values @ members.T),
    )
    return fit, hidden_inhibition(spectral, inhibited(spectral))
