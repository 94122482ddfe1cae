"""The map from a covariance's values to a kernel's."""

from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.estimation.solvers.galerkin import log_edges, log_kernel
from hawkspec.estimation.solvers.matrix_phase import matrix_kernel
from hawkspec.estimation.solvers.minimum_phase import scalar_kernel
from hawkspec.estimation.solvers.symmetries import (
    Symmetry,
    diagonal_and_off,
    exchangeable,
    mirror_partners,
    symmetrised,
)
from hawkspec.estimation.solvers.tails import coarse_group, coarsened, without_absorbed
from hawkspec.estimation.solvers.toeplitz import NotPositiveError
from hawkspec.events.provenance import doubts_of
from hawkspec.moments.covariance import Covariance
from hawkspec.moments.grids import Grid, kept_part

_STRETCHES = 4  # Of max_lag, for each component. With less data, a failure is put down to its size.
Structure: TypeAlias = Literal["auto", "symmetric", "mirror", "general"]
Tail: TypeAlias = Literal["extend", "cut"]
STRUCTURES: tuple[Structure, ...] = get_args(Structure)
TAILS: tuple[Tail, ...] = get_args(Tail)


def all_edges(grid: Grid) -> Floats:
    """Of the cells that are fitted."""
    return grid.edges if grid.kind == "linear" else log_edges(grid)


def kernel_edges(grid: Grid) -> Floats:
    """Of the cells that are kept."""
    return all_edges(kept_part(grid))


class Solver(NamedTuple):
    structure: Structure  # Never "auto".
    tail: Tail
    damped: bool = False  # Whether lags are weighted by their share of the exposure.
    partners: tuple[int, ...] = ()  # Under "mirror", each component's image.
    classes: int = 0  # Of marks, into which the covariance is split; 0 if it is not.
    on_bins: bool = False  # Whether the data are counts.

    @property
    def symmetry(self) -> Symmetry | None:
        return None if self.structure == "general" else Symmetry(self.partners, self.classes or 1)

    def evened(self, rates: Floats) -> Floats:
        """The rates that this structure implies."""
        if rates.size > 1 and (symmetry := self.symmetry):
            return symmetry.of_vectors(rates)
        return rates

    def __call__(self, grid: Grid, values: Floats, rates: Floats) -> Floats:
        """The kernel's mean on each cell, ``[k, i, j]``. Classes split only the sources j."""
        if not grid.kept:
            return self._on_all_lags(grid, values, rates)
        if not (group := coarse_group(grid)):
            return self._on_all_lags(grid, values, rates)[: len(kernel_edges(grid)) - 1]
        kernel = self._on_all_lags(kept_part(grid), values[: grid.kept + 1], rates)
        return without_absorbed(grid, group, kernel, self.absorbed(grid, values, rates))

    def with_tail(self, grid: Grid, values: Floats, rates: Floats) -> tuple[Floats, Floats]:
        """The edges and the kernel on all lags that are fitted, on coarse cells if need be."""
        if group := coarse_group(grid):
            grid, values = coarsened(grid, group, values)
        return all_edges(grid), self._on_all_lags(grid, values, rates)

    def absorbed(self, grid: Grid, values: Floats, rates: Floats) -> Floats:
        """On coarse cells: what a fit on the kept lags alone takes up of the tail beyond them."""
        coarse, values = coarsened(grid, group := coarse_group(grid), values)
        short = Grid("linear", coarse.step, cells := grid.kept // group)
        alone = self._on_all_lags(short, values[: cells + 1], rates)
        return alone - self._on_all_lags(coarse, values, rates)[: cells + 1]

    def _on_all_lags(self, grid: Grid, values: Floats, rates: Floats) -> Floats:
        if not (self.classes or self.partners):
            return self._whole(grid, values, rates)
        general = Solver("general", self.tail, on_bins=self.on_bins)._whole
        if symmetry := self.symmetry:
            values, rates = symmetry.of_matrices(values), symmetry.of_vectors(rates)
        if rates.all():
            kernel = general(grid, values, rates)
        else:
            filled = np.flatnonzero(rates)
            solved = general(grid, values[:, filled[:, None], filled], rates[filled])
            kernel = np.zeros((len(solved), len(rates), len(rates)))
            kernel[:, filled[:, None], filled] = solved
        kernel = symmetry.of_matrices(kernel) if symmetry else kernel  # Equal to the last bit.
        return kernel.reshape(len(kernel), -1, self.classes or 1, len(rates)).sum(axis=2)

    def _whole(self, grid: Grid, values: Floats, rates: Floats) -> Floats:
        d = len(rates)
        if grid.kind == "log":
            if self.structure == "symmetric" and d > 1:
                equal = np.full(d, rates.mean())
                return symmetrised(log_kernel(grid, symmetrised(values), equal, self.on_bins))
            return log_kernel(grid, values, rates, self.on_bins)
        if d == 1:
            return scalar_kernel(values, rates.item(), grid.step, self.tail)
        if self.structure == "symmetric":
            (diagonal, off), rate = diagonal_and_off(values), float(rates.sum()) / d
            common, contrast = (
                scalar_kernel(channel[:, None, None], rate, grid.step, self.tail).ravel()
                for channel in (diagonal + (d - 1) * off, diagonal - off)
            )
            return exchangeable((common + (d - 1) * contrast) / d, (common - contrast) / d, d)
        return matrix_kernel(values, rates, grid.step, self.tail)

    def weighted(self, covariance: Covariance, values: Floats) -> Floats:
        if not self.damped:
            return values
        return values * (covariance._exposure / covariance.duration)[:, None, None]


def _require_enough_data(covariance: Covariance) -> None:
    """A spectrum of d components needs several times d independent stretches, and some events."""
    grid, d, events = covariance._grid, len(covariance.names), int(covariance.counts.sum())
    cells = len(kernel_edges(grid)) - 1
    if covariance.realizations and (
        _STRETCHES * d * grid.max_lag > covariance.duration or cells * d * d > events
    ):
        raise InputError(
            f"the grid is too large for the data: {cells * d * d:,} values on lags up to "
            f"{grid.max_lag:g} s, from {events:,} events in {covariance.duration:,.6g} s; use a "
            'shorter max_lag, a larger step or grid="log"'
        ) from None


def solve(
    covariance: Covariance, structure: Structure, tail: Tail, by_class: Covariance | None = None
) -> tuple[Solver, Floats]:
    """The kernel, and the solver that gave it. With `by_class`, that is solved instead.

    Dividing each lag by its own exposure is unbiased, but on short data it can give a covariance
    that no process has. Dividing all by the full duration cannot, so that is the second try.
    """
    partners = mirror_partners(covariance.names) if structure == "mirror" else ()
    classes = len(by_class.names) // len(covariance.names) if by_class else 0
    solver = Solver(structure, tail, False, partners, classes, covariance._bar > 0)
    covariance = by_class or covariance
    while True:
        try:
            values = solver.weighted(covariance, covariance.values)
            return solver, solver(covariance._grid, values, covariance.rates)
        except InputError:
            _require_enough_data(covariance)
            raise
        except NotPositiveError as failure:
            lowest = "" if failure.lowest is None else f" (it falls to {failure.lowest:.3g})"
            if tail == "cut":
                raise InputError(
                    f"the spectrum is not positive{lowest} when the covariance is cut at max_lag "
                    f"{covariance._grid.max_lag:g} s: it has not died out there, or is too noisy; "
                    'use tail="extend"'
                ) from None
            if solver.damped or not covariance.realizations:
                _require_enough_data(covariance)
                doubts = doubts_of([record.provenance for record in covariance._records])
                raise InputError(
                    "the covariance cannot be factored, since its spectrum is not "
                    f"positive{lowest}: a component copies another, the events are periodic, or "
                    "there are too few of them; remove the copy, or use a shorter max_lag"
                    + "".join(f". The cause may be this: {doubt}" for doubt in doubts[:1])
                ) from None
            solver = solver._replace(damped=True)
