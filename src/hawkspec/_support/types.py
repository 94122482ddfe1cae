"""Type aliases shared by every layer."""

import os
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.int64]
Pair: TypeAlias = tuple[int | str, int | str]  # Two components, by index or by name.
Seconds: TypeAlias = float | timedelta | np.timedelta64
PathLike: TypeAlias = str | os.PathLike[str]
Unit: TypeAlias = Literal["s", "ms", "us", "ns"]
Instant: TypeAlias = float | str | date | timedelta | np.datetime64 | np.timedelta64
# One column of times, or one for each component.
Times: TypeAlias = ArrayLike | Sequence[date | ArrayLike] | Mapping[Any, ArrayLike | Sequence[date]]
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
Columns: TypeAlias = ArrayLike | Sequence[ArrayLike] | Mapping[Any, ArrayLike]  # Of numbers.
