"""The square matrix of a model's kernels."""

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.model.calculus import multiplied
from hawkspec.model.kernels import Kernel, Simple, Sum

Matrix = tuple[tuple[Kernel | None, ...], ...]


def parts_of(matrix: Matrix) -> list[tuple[int, int, Simple]]:
    """Every simple kernel in a matrix, with the component it acts on and the one it comes from."""
    return [
        (i, j, part)
        for i, row in enumerate(matrix)
        for j, kernel in enumerate(row)
        if kernel is not None
        for part in kernel.terms
    ]


def added(terms: list[Simple]) -> Kernel | None:
    """The sum of any number of kernels."""
    return Sum(tuple(terms)) if len(terms) > 1 else terms[0] if terms else None


def spectral_radius(norms: Floats) -> float:
    return abs(norms.item()) if norms.size == 1 else float(np.abs(np.linalg.eigvals(norms)).max())


def growth_factor(norms: Floats) -> float:
    """The largest real part of an eigenvalue: from 1 on, the unclipped rate has no bound."""
    return norms.item() if norms.size == 1 else float(np.linalg.eigvals(norms).real.max())


def norms_of(matrix: Matrix) -> Floats:
    return np.array([[0.0 if kernel is None else kernel.norm for kernel in row] for row in matrix])


def scaled(matrix: Matrix, factor: float) -> Matrix:
    """Every kernel multiplied by `factor`."""
    return tuple(
        tuple(k and added([multiplied(part, factor) for part in k.terms]) for k in row)
        for row in matrix
    )
