"""The map from a covariance's values to a kernel's."""

from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats
from hawkspec.estimation.solvers.galerkin import log_edges, log_kernel
from hawkspec.estimation.solvers.matrix_phase import matrix_filter
from hawkspec.estimation.solvers.minimum_phase import scalar_filters
from hawkspec.estimation.solvers.toeplitz import NotPositiveError
from hawkspec.moments.grid import Grid
from hawkspec.moments.measured import Measured

Structure: TypeAlias = Literal["auto", "symmetric", "general"]
Tail: TypeAlias = Literal["extend", "cut"]
STRUCTURES: tuple[Structure, ...] = get_args(Structure)
TAILS: tuple[Tail, ...] = get_args(Tail)


def diagonal_and_off(matrices: Array) -> tuple[Array, Array]:
    """The means of the diagonal and of the other entries, over the last two axes."""
    d = matrices.shape[-1]
    trace = np.trace(matrices, axis1=-2, axis2=-1)
    return trace / d, (matrices.sum(axis=(-2, -1)) - trace) / max(d * d - d, 1)


def exchangeable(diagonal: Array, off: Array, d: int) -> Array:
    return np.where(np.eye(d, dtype=bool), diagonal[..., None, None], off[..., None, None])


def symmetrised(matrices: Array) -> Array:
    """The average over all permutations of the components."""
    return exchangeable(*diagonal_and_off(matrices), matrices.shape[-1])


def kernel_edges(grid: Grid) -> Floats:
    return grid.edges if grid.kind == "linear" else log_edges(grid)


class Solver(NamedTuple):
    structure: Structure  # Never "auto".
    tail: Tail
    damped: bool = False  # Whether lags are weighted by their share of the exposure.

    def __call__(self, grid: Grid, values: Floats, rates: Floats) -> Floats:
        """The kernel's mean on each cell, ``[k, i, j]``."""
        d = len(rates)
        if grid.kind == "log":
            if self.structure == "symmetric" and d > 1:
                equal = np.full(d, rates.mean())
                return symmetrised(log_kernel(grid, symmetrised(values), equal))
            return log_kernel(grid, values, rates)
        if d == 1:
            filters = scalar_filters(values.reshape(1, -1) / rates[0], self.tail).reshape(-1, 1, 1)
        elif self.structure == "symmetric":
            diagonal, off = diagonal_and_off(values / rates.mean())
            channels = np.array([diagonal + (d - 1) * off, diagonal - off])
            common, contrast = scalar_filters(channels, self.tail)
            filters = exchangeable((common + (d - 1) * contrast) / d, (common - contrast) / d, d)
        else:
            roots = np.sqrt(rates)
            normalised = (values / np.outer(roots, roots)).transpose(1, 2, 0)
            filters = matrix_filter(normalised, self.tail).transpose(2, 0, 1)
            filters = np.ascontiguousarray(filters * np.outer(roots, 1 / roots))
        kernel = filters / -grid.step
        kernel[0].flat[:: d + 1] += 1 / grid.step
        kernel[0] *= 2  # Lag 0 stands for half a cell.
        return kernel

    def weighted(self, covariance: Measured, values: Floats) -> Floats:
        if not self.damped:
            return values
        return values * (covariance.exposure / covariance.duration)[:, None, None]


def solve(covariance: Measured, structure: Structure, tail: Tail) -> tuple[Solver, Floats]:
    """The kernel, and the solver that gave it.

    Dividing each lag by its own exposure is unbiased, but on short data it can give a covariance
    that no process has. Dividing all by the full duration cannot, so that is the second try.
    """
    solver = Solver(structure, tail)
    while True:
        try:
            values = solver.weighted(covariance, covariance.values)
            return solver, solver(covariance.grid, values, covariance.rates)
        except NotPositiveError as failure:
            lowest = "" if failure.lowest is None else f" (it falls to {failure.lowest:.3g})"
            if tail == "cut":
                raise InputError(
                    f"the spectrum is not positive{lowest} when the covariance is cut at max_lag "
                    f"{covariance.grid.max_lag:g} s: it has not died out there, or is too noisy; "
                    'use tail="extend"'
                ) from None
            if solver.damped or not covariance.realizations:
                raise InputError(
                    "the covariance cannot be factored, since its spectrum is not "
                    f"positive{lowest}: a component copies another, the events are periodic, or "
                    "there are too few of them; remove the copy, or use a shorter max_lag"
                ) from None
            solver = solver._replace(damped=True)
