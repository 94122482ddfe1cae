"""Operations on whole contiguous arrays. NumPy's would allocate, which kernels cannot."""

from hawkspec._native.compiling.jit import Array, helper


@helper
def fill(values: Array, value: float) -> None:
    for n in range(values.size):
        values.flat[n] = value


@helper
def copy_into(target: Array, source: Array) -> None:
    """Front to back, so the target may lie earlier in the same array."""
    for n in range(source.size):
        target.flat[n] = source.flat[n]


@helper
def add_into(target: Array, source: Array, factor: float) -> None:
    for n in range(source.size):
        target.flat[n] += factor * source.flat[n]
