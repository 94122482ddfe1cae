"""Building blocks for loops written in LLVM's portable vector types."""

from typing import Protocol

import numpy as np
from llvmlite.ir import IntType, IRBuilder, Value, VectorType

from hawkspec._native.compiling.jit import Array, reordering_inlined

LINE_BYTES = 64  # The cache line of x86 processors, and their widest vector.


class ArrayStruct(Protocol):
    """An array as generated code sees it."""

    data: Value
    nitems: Value


def aligned(values: Array) -> Array:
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


def splat(builder: IRBuilder, value: Value, lanes: int) -> Value:
    """A vector with `value` in every lane."""
    zeros, index = VectorType(value.type, lanes)(None), IntType(32)
    first = builder.insert_element(zeros, value, index(0))
    return builder.shuffle_vector(first, zeros, VectorType(index, lanes)(None))


def vector_at(builder: IRBuilder, data: Value, index: Value, vector: VectorType) -> Value:
    """The address of ``data[index]``, as a pointer to `vector`."""
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())
