"""What is fitted: cells that the clock can tell apart, and the form of the baseline."""

import math
from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.memory import require_memory
from hawkspec._support.types import Array, Floats, Ints
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.solvers.dispatch import Solver
from hawkspec.events.classes import Edges
from hawkspec.events.variables import Variable, first_levels
from hawkspec.likelihood.baselines import drifting, varying, with_past
from hawkspec.likelihood.bases.cells import Cells
from hawkspec.likelihood.batches import BLOCKS, Batches, Census, Cuts, Source
from hawkspec.likelihood.evaluation import Row
from hawkspec.likelihood.on_cells.problems import CellProblem, StateProblem
from hawkspec.likelihood.problem import Problem
from hawkspec.moments.covariance import Covariance

MOST_UNKNOWNS = 6000  # For one component. The work on them grows as their cube.
_FEWEST_KNOTS, _MOST_KNOTS = 4, 97
# The middle knot fixes the profile's scale, so its height must be well clear of zero.
_EVENTS_A_KNOT = 100
_ROWS_PER_UNKNOWN, _FEWEST_ROWS = 40, 8192
_HESSIAN_BYTES = 2**28  # Of all batches together; beyond that, only some of them measure it.
_PRODUCTS_A_FEATURE = 40  # That many in a Hessian take as long as one feature does in a score.
_EM_STEPS = 8


def on_ticks(edges: Floats, clock: float) -> Floats:
    """Edges halfway between ticks, so that a cell is as wide as the lags that can fall in it."""
    if not clock:
        return edges
    return np.unique(np.append(0.0, (np.ceil(edges[1:] / clock - 1e-6) - 0.5).clip(0.5) * clock))


def rebinned(values: Floats, edges: Floats, onto: Floats) -> Floats:
    """``[..., cell, i, j]`` on other cells, with the same mass. The last takes all that remains."""
    if np.array_equal(edges, onto):
        return np.ascontiguousarray(values)
    cells = (edges.searchsorted(onto[1:], "left") - 1).clip(0, len(edges) - 2)
    beyond = np.append((edges[cells + 1] - onto[1:]).clip(0)[:-1], 0.0)
    cells[-1] = len(edges) - 2
    running = np.cumsum(values * np.diff(edges)[:, None, None], axis=-3)[..., cells, :, :]
    running -= beyond[:, None, None] * values[..., cells, :, :]
    return np.ascontiguousarray(
        np.diff(running, axis=-3, prepend=0.0) / np.diff(onto)[:, None, None]
    )


def _knots(covariance: Covariance, lag: float) -> tuple[Floats, ...]:
    """For each window of the day. Each biases the norm, and so few keep that below its error."""
    longest: dict[int, float] = {}
    for record in covariance._records:
        window = record.provenance.window
        longest[window] = max(longest.get(window, 0.0), record.moments.duration)
    count = min(0.3 * math.sqrt(covariance.duration / lag), _MOST_KNOTS)
    count = min(count, float(np.median(covariance.counts)) / _EVENTS_A_KNOT)
    lengths = np.array([longest.get(window) or 1.0 for window in range(max(longest) + 1)])
    counts = np.rint(count * lengths / sum(longest.values())).clip(_FEWEST_KNOTS).astype(int)
    return tuple(map(np.linspace, 0 * lengths, lengths, counts))


def _roles(solver: Solver, target: int, d: int) -> tuple[int, Ints]:
    """Which targets share their unknowns, by a number; and what each component is to this one."""
    own = np.arange(d)
    if solver.structure == "general":
        return target, own
    if solver.structure == "symmetric":
        return 0, (own != target).astype(np.int64)
    image, images = solver.partners[target], np.array(solver.partners)
    if image == target:
        return target, np.minimum(own, images)
    return min(target, image), own if target < image else images


class Design(NamedTuple):
    """All but the cells. A kernel is ``[cell, i, source]``, where a class of marks is a source."""

    spectral: Estimate
    batches: Batches
    census: Census
    shares: Floats  # [j, class]: of a component's events.

    @property
    def rates(self) -> Floats:
        """Of the sources."""
        return (self.spectral._model_rates[:, None] * self.shares).ravel()

    def mean(self, values: Floats) -> Floats:
        """``[..., i, j]``, over the classes."""
        return (values.reshape(*values.shape[:-1], *self.shares.shape) * self.shares).sum(axis=-1)

    def sampled(self, edges: Floats) -> tuple[frozenset[tuple[float, int]] | None, float]:
        """The batches that measure the Hessian, or None for all; and their share of the events."""
        days = [r for r in self.spectral.covariance._records if r.moments.duration]
        keys = self.batches.keys() or [(r.start, int(r.moments.counts.sum())) for r in days]
        size = 16 * len(self.shares) * ((len(edges) - 1) * self.shares.size) ** 2
        if (fitting := max(_HESSIAN_BYTES // size, 2)) >= len(keys):
            return None, 1.0
        chosen = [keys[(2 * n + 1) * len(keys) // (2 * fitting)] for n in range(fitting)]
        return frozenset(chosen), sum(key[1] for key in chosen) / self.census.sources.sum()

    def problems(self, edges: Floats) -> list[Problem]:
        """With their unknowns still to be set."""
        (d, classes), solver = self.shares.shape, self.spectral._solver
        groups: dict[int, dict[int, Ints]] = {}
        for target in range(d):
            group, roles = _roles(solver, target, d)
            groups.setdefault(group, {})[target] = np.add.outer(roles * classes, range(classes))
        return [self._problem(edges, members) for members in groups.values()]

    def _supported(self, edges: Floats) -> Array:
        """``[cell, i, source]``: the cells that begin within their entry's support."""
        ends = self.spectral.edges[self.spectral._support.sum(axis=0)]
        return np.repeat(edges[:-1, None, None] < ends * (1 - 1e-9), self.shares.shape[1], axis=2)

    def _problem(self, edges: Floats, members: dict[int, Ints]) -> Problem:
        cuts, stretches, cells = self.batches.cuts, len(self.census.lengths), len(edges) - 1
        used, size = np.unique(list(members.values())), cells * self.shares.size
        events = int(self.census.counts[list(members)].sum()) // len(members)
        wanted, seen = max(_ROWS_PER_UNKNOWN * size, _FEWEST_ROWS), events * self.sampled(edges)[1]
        # Odd, since events often come in pairs.
        basis = Cells(
            edges, self.shares, (int(seen) // wanted - 1 | 1) if seen >= 3 * wanted else 1
        )
        is_tied = self.spectral._solver.structure != "general" and not cuts.variables
        rows, places, exposed = [], [], tuple((self.census.level_lengths > 0).tolist())
        for target, roles in members.items():
            others = [j for j in range(len(self.shares)) if j != target]
            baseline = varying(events, stretches, others, pooled=is_tied)
            baseline = drifting(baseline, target, stretches) if cuts.stretch < np.inf else baseline
            baseline = with_past(baseline, target, self.batches)
            rows.append(Row(target, basis, baseline._replace(knots=cuts.profile, exposed=exposed)))
            own = np.add.outer(np.arange(cells) * len(used), used.searchsorted(roles.ravel()))
            places.append(np.append(own, cells * len(used) + np.arange(rows[0].baseline.size)))
        theta = np.zeros(places[0][-1] + 1)
        problem = CellProblem(rows, theta, places if is_tied else ())
        if cuts.variables:
            problem = StateProblem(rows[0], theta, cuts.variables, self.census.level_counts[target])
        problem.supported = to_unknowns(problem, self._supported(edges))
        # Its cost, with that of the steps which it takes, in units of a score's.
        cost = (seen / basis.stride + 10 * size) * size / _PRODUCTS_A_FEATURE / max(events, 1)
        problem.costly_hessian, problem.em_steps = cost > 0.5, _EM_STEPS * (cost > 2)
        problem.em_steps = _EM_STEPS if cuts.variables else problem.em_steps  # For the factors.
        return problem


def to_unknowns(problem: Problem, values: Array) -> Array:
    """The kernel's, from ``values[cell, i, source]``."""
    unknowns = np.empty(problem.kernel.stop, values.dtype)
    for row, places in zip(
        problem.rows, problem.parameters(np.arange(len(problem.theta))), strict=True
    ):
        unknowns[places[: row.basis.size]] = values[:, row.target].ravel()
    return unknowns


def to_kernel(problems: list[Problem], unknowns: list[Floats], cells: int) -> Floats:
    """The reverse, for all problems, and with any leading axes."""
    rows = {
        row.target: own[..., : row.basis.size].reshape(*own.shape[:-1], cells, -1)
        for problem, theta in zip(problems, unknowns, strict=True)
        for row, own in zip(problem.rows, problem.parameters(theta), strict=True)
    }
    return np.stack([rows[i] for i in range(len(rows))], axis=-2)


def make_design(
    spectral: Estimate, source: Source, marks: Edges | None, variables: tuple[Variable, ...]
) -> Design:
    covariance, d = spectral.covariance, len(spectral.names)
    grid = spectral._grid
    knots = _knots(covariance, grid.max_lag) if spectral._choices.seasonal else ()
    sources = d * (1 if marks is None else len(marks) + 1)
    cells = len(on_ticks(spectral.edges, covariance.clock)) - 1
    unknowns = sources * cells + max(sum(map(len, knots)), 1) + int(first_levels(variables)[-1])
    if unknowns > MOST_UNKNOWNS:
        remedy = 'grid="log"' if grid.kind == "linear" else "fewer components"
        raise InputError(
            f'method="likelihood" takes {MOST_UNKNOWNS:,} cells for each component, but this grid '
            f"gives {unknowns:,}; use {remedy}, a larger step or a shorter max_lag"
        )
    require_memory(48 * d * unknowns**2, "the likelihood on this grid", "use fewer cells")
    block = max(covariance.duration / BLOCKS, 2 * grid.max_lag, grid.drift)
    batches = Batches(source, Cuts(block, grid.drift or np.inf, knots, marks, variables))
    census = batches.census()
    counts = census.sources.reshape(d, -1)
    return Design(spectral, batches, census, counts / counts.sum(axis=1, keepdims=True))
