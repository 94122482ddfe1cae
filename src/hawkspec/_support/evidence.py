"""How much evidence the library asks for before it acts, or speaks, unasked.

These are conventions. They are strict because every default call makes several such tests.
"""

LEVEL = 1e-3  # Of a test on a whole data set.
STRICT_LEVEL = 1e-4  # Of a test that is made on every realization.
SIGMAS = 3.0  # Standard errors, for one side of one comparison: about `LEVEL`.
CLEAR_SIGMAS = 4.0  # The same for the largest of a few dozen.
FEWEST_BLOCKS = 4  # For an error. Even then it is itself uncertain by 40%.
FEWEST_TO_TRUST = 100  # Events of a component. With fewer, even its rate is uncertain by over 10%.
