"""Uniform numbers from many copies of NumPy's SFC64 generator, stepped side by side in vectors."""

import numpy as np

from hawkspec._native.compiling.jit import Array, kernel

STREAMS = 256


def seeded_streams(rng: np.random.Generator) -> Array:
    """Three random words and a counter for each stream."""
    return rng.integers(2**64, size=4 * STREAMS, dtype=np.uint64)


@kernel
def fill_uniform(state: Array, out: Array) -> None:
    """Numbers strictly between 0 and 1. The length of `out` is a multiple of STREAMS."""
    for first in range(0, len(out), STREAMS):
        row = out[first:]
        # Constant offsets into one array let the compiler see that the words never overlap.
        for n in range(STREAMS):
            a, b, c = state[n], state[STREAMS + n], state[2 * STREAMS + n]
            drawn = a + b + state[3 * STREAMS + n]
            state[n], state[STREAMS + n] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
            state[2 * STREAMS + n] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + drawn
            state[3 * STREAMS + n] += np.uint64(1)
            row[n] = np.int64((drawn >> np.uint64(11)) | np.uint64(1)) * 2.0**-53
