"""Building blocks for loops written in LLVM's portable vector types."""

from typing import Any, Protocol

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from hawkspec._native.compiling.jit import Array, reordering_inlined

LINE_BYTES = 64


class ArrayStruct(Protocol):
    """An array as generated code sees it."""

    data: ir.Value
    nitems: ir.Value


def aligned(values: NDArray[Any]) -> NDArray[Any]:
    """A copy that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(values.nbytes + LINE_BYTES, np.uint8)
    skipped = -spare.ctypes.data % LINE_BYTES
    copy = spare[skipped : skipped + values.nbytes].view(values.dtype).reshape(values.shape)
    copy[...] = values
    return copy


@reordering_inlined
def dot(first: Array, second: Array, size: int) -> float:
    total = 0.0
    for n in range(size):
        total += first[n] * second[n]
    return total


def splat(builder: ir.IRBuilder, value: ir.Value, lanes: int) -> ir.Value:
    """A vector with `value` in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
    )


def vector_at(
    builder: ir.IRBuilder, data: ir.Value, index: ir.Value, vector: ir.VectorType
) -> ir.Value:
    """The address of ``data[index]``, as a pointer to `vector`."""
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())
