"""Times in nearly their order, by a radix sort of where each lies in the window.

NumPy's AVX-512 sort is ten times slower on AMD's Zen 4 than elsewhere, and this is not.
"""

from hawkspec._native.compiling.jit import Array, kernel, unsigned

BITS = 11  # In a digit. The counts of one digit's values take 16 kB, and so fit the first cache.
DIGITS = 3  # Passes over the times. They tell 2**33 places apart, far more than there are events.
_MASK = 2**BITS - 1


@kernel
def count_digits(times: Array, begin: float, scale: float, counts: Array) -> None:
    """Add to ``counts[digit, value]``."""
    for time in times:
        key = int((time - begin) * scale)
        for digit in range(DIGITS):
            counts[digit, unsigned((key >> (digit * BITS)) & _MASK)] += 1


@kernel
def order_by_digit(
    times: Array, begin: float, scale: float, digit: int, places: Array, out: Array
) -> None:
    """Write the times of each value of this digit in order, from its place on."""
    for time in times:
        value = unsigned((int((time - begin) * scale) >> (digit * BITS)) & _MASK)
        out[unsigned(places[value])] = time
        places[value] += 1
