"""Building blocks for loops written in LLVM's portable vector types."""

from typing import Any

from llvmlite import ir


def splat(builder: Any, value: Any, lanes: int) -> Any:
    """A vector with `value` in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
    )


def vector_at(builder: Any, data: Any, index: Any, vector: Any) -> Any:
    """The address of ``data[index]``, as a pointer to `vector`."""
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())
