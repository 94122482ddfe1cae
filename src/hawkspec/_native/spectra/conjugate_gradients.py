"""The vector steps of conjugate gradients, between FFT products.

`signal` is a transform's buffer, one row a series: each step reads a product from it, and leaves
there the zero-padded input of the next.
"""

from hawkspec._native.compiling.jit import Array, inlined, reordering_inlined, reordering_kernel


@reordering_inlined
def _dot(vectors: Array, signal: Array) -> float:
    total = 0.0
    for row in range(len(vectors)):
        for k in range(vectors.shape[1]):
            total += vectors[row, k] * signal[row, k]
    return total


@inlined
def _pad(signal: Array, row: int, length: int) -> None:
    rest = signal[row, length:]
    for k in range(len(rest)):
        rest[k] = 0.0


@reordering_kernel
def turn(signal: Array, residual: Array, direction: Array, previous: float) -> float:
    """Update `direction` from the preconditioned residual. Returns their inner product."""
    product = _dot(residual, signal)
    for row in range(len(direction)):
        for k in range(direction.shape[1]):
            direction[row, k] = signal[row, k] + product / previous * direction[row, k]
            signal[row, k] = direction[row, k]
        _pad(signal, row, direction.shape[1])
    return product


@reordering_kernel
def descend(
    signal: Array, residual: Array, direction: Array, solution: Array, product: float
) -> float:
    """Step along `direction`. Returns the squared residual, or -1 without positive curvature."""
    curvature = _dot(direction, signal)
    if not curvature > 0.0:
        return -1.0
    length = product / curvature
    for row in range(len(direction)):
        for k in range(direction.shape[1]):
            solution[row, k] += length * direction[row, k]
            residual[row, k] -= length * signal[row, k]
            signal[row, k] = residual[row, k]
        _pad(signal, row, direction.shape[1])
    return _dot(residual, signal)
