"""Uniform numbers from many copies of NumPy's SFC64 generator, stepped side by side in vectors."""

import numpy as np

from hawkspec._native.compiling.jit import Array, inlined, kernel

STREAMS = 256  # A choice: many vectors, whose 8 kB fit the first cache. Seeded paths depend on it.


def seeded_streams(rng: np.random.Generator) -> Array:
    """Three random words and a counter for each stream."""
    return rng.integers(2**64, size=4 * STREAMS, dtype=np.uint64)


@inlined
def uniform(words: Array, n: int, streams: int) -> float:
    """Stream n's next number, strictly between 0 and 1. Its four words lie `streams` apart."""
    a, b, c = words[n], words[streams + n], words[2 * streams + n]
    drawn = a + b + words[3 * streams + n]
    words[n], words[streams + n] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    words[2 * streams + n] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + drawn
    words[3 * streams + n] += np.uint64(1)
    return np.int64((drawn >> np.uint64(11)) | np.uint64(1)) * 2.0**-53


@kernel
def fill_uniform(words: Array, out: Array) -> None:
    """The length of `out` is a multiple of STREAMS."""
    for first in range(0, len(out), STREAMS):
        row = out[first:]
        # Constant offsets into one array let the compiler see that the words never overlap.
        for n in range(STREAMS):
            row[n] = uniform(words, n, STREAMS)
