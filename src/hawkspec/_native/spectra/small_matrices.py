"""Small dense matrices, without LAPACK and without allocating. No output may be an input."""

import math

from hawkspec._native.compiling.jit import Array, helper

SINGULAR = 1e-12  # A smaller pivot of a matrix of order 1 is mostly rounding.
# A guard. Each step at least halves the error, until it converges quadratically.
_MOST_ROOT_STEPS = 60
_TAYLOR_TERMS = 14  # Of exp(x), which they give to rounding for |x| <= 1/2.
_SQUARINGS = 52  # After which a factor of e in the power's norm moves its root by one rounding.


@helper
def multiply(left: Array, right: Array, width: int, out: Array) -> None:
    """``left @ right``, on the first `width` columns."""
    for i in range(len(left)):
        for n in range(width):
            out[i, n] = 0.0
        for m in range(len(right)):
            factor = left[i, m]
            for n in range(width):
                out[i, n] += factor * right[m, n]


@helper
def solve(matrix: Array, given: Array, work: Array, out: Array) -> bool:
    """``out = inv(matrix) @ given``. False unless the matrix is positive."""
    d = len(matrix)
    for i in range(d):
        for j in range(d):
            work[i, j], out[i, j] = matrix[i, j], given[i, j]
    for p in range(d):
        pivot = work[p, p]
        if not pivot > SINGULAR:
            return False
        for j in range(d):
            work[p, j], out[p, j] = work[p, j] / pivot, out[p, j] / pivot
        for i in range(d):
            factor = work[i, p] * (i != p)
            for j in range(d):
                work[i, j] -= factor * work[p, j]
                out[i, j] -= factor * out[p, j]
    return True


@helper
def inverse_root(squares: Array) -> bool:
    """Of the positive ``squares[0]``, into ``squares[1]``, by the iteration of Denman and Beavers.

    It overwrites the first six `squares`.
    """
    root, out, identity, d = squares[0], squares[1], squares[2], squares.shape[1]
    for i in range(d):
        for j in range(d):
            out[i, j] = identity[i, j] = i == j
    for _ in range(_MOST_ROOT_STEPS):
        for n in range(2):
            if not solve(squares[n], identity, squares[3], squares[4 + n]):
                return False
        change = size = 0.0
        for i in range(d):
            for j in range(d):
                change, size = change + abs(squares[4, i, j] - out[i, j]), size + abs(out[i, j])
                root[i, j] = (root[i, j] + squares[5, i, j]) / 2
                out[i, j] = (out[i, j] + squares[4, i, j]) / 2
        if change < 1e-9 * size:  # The error that is left is about the square of that.
            return True
    return False


@helper
def _exponential(matrix: Array, scale: float, work: Array, out: Array) -> None:
    """``exp(matrix / scale)`` by Horner's rule, for a scale of at least twice the matrix's norm."""
    d = len(matrix)
    for i in range(d):
        for j in range(d):
            out[i, j] = i == j
    for term in range(_TAYLOR_TERMS, 0, -1):
        multiply(matrix, out, d, work)
        for i in range(d):
            for j in range(d):
                out[i, j] = (i == j) + work[i, j] / (term * scale)


@helper
def _absolute_sum(matrix: Array) -> float:
    total = 0.0
    for n in range(matrix.size):
        total += abs(matrix.flat[n])
    return total


@helper
def largest_real_part(matrix: Array, squares: Array) -> float:
    """Of an eigenvalue. `squares` is scratch.

    It is the logarithm of the spectral radius of the exponential, which Gelfand's formula gives.
    """
    d, logarithm, weight = len(matrix), 0.0, 1.0
    if d == 1:
        return matrix[0, 0]
    scale, scaled, power = 1 + 2 * _absolute_sum(matrix), squares[0], squares[1]
    _exponential(matrix, scale, scaled, power)
    for _ in range(_SQUARINGS):
        norm = _absolute_sum(power)
        for i in range(d):
            for j in range(d):
                scaled[i, j] = power[i, j] / norm
        logarithm, weight = logarithm + weight * math.log(norm), weight / 2
        multiply(scaled, scaled, d, power)
    return scale * logarithm
