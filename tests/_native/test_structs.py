import gc
import weakref

import numba
import numpy as np

from hawkspec._native.compiling.structs import Struct, array, number


class Base(Struct):
    count = number(np.int64)
    grid = array(np.float64, 2)


class Derived(Base):
    scale = number(np.float64)


def made(rows):
    struct = Derived()
    struct.grid, struct.scale = np.ones((rows, 3)), 0.5
    return struct


@numba.njit
def advance(struct):
    struct.count += len(struct.grid)
    struct.grid[-1, 1] *= struct.scale
    return struct, struct.grid


def test_python_and_compiled_code_share_the_fields():
    struct = made(2)
    assert advance(struct)[0] is struct
    struct.grid, first, struct.scale = np.ones((5, 3)), struct.grid, 4.0
    advance(struct)
    assert (struct.count, first[1, 1], struct.grid[4, 1], struct.grid.sum()) == (7, 0.5, 4, 18)


def test_an_array_that_leaves_compiled_code_stays_valid_and_nothing_leaks():
    struct = made(100_000)
    alive, grid = weakref.ref(struct.grid), advance(struct)[1]
    del struct
    gc.collect()
    assert alive() is not None
    assert grid.sum() == 299_999.5
    del grid
    gc.collect()
    assert alive() is None
