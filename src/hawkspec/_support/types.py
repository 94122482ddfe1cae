"""Type aliases shared by every layer."""

import os
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.int64]
Pair: TypeAlias = tuple[int | str, int | str]  # Two components, by index or by name.
Seconds: TypeAlias = float | timedelta | np.timedelta64
PathLike: TypeAlias = str | os.PathLike[str]
