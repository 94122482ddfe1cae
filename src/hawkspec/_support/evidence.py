"""How much evidence the library asks for before it acts, or speaks, unasked.

These are conventions. They are strict because every default call makes several such tests.
"""

LEVEL = 1e-3  # Of a test on a whole data set.
STRICT_LEVEL = 1e-4  # Of a test that is made on every realization.
SIGMAS = 3.0  # Standard errors, for one side of one comparison: about `LEVEL`.
CLEAR_SIGMAS = 4.0  # The same for the largest of a few dozen.
