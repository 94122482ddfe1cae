"""The lags at which a covariance is measured."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias, get_args

import numpy as np

from hawkspec._native.counting.stamp_passes import MOST_BINS
from hawkspec._native.counting.targets import LOG_FIRST_LAG as LOG_FIRST_LAG
from hawkspec._native.counting.targets import LOG_LAST_LAG as LOG_LAST_LAG
from hawkspec._support.checks import choice, read_only, seconds
from hawkspec._support.errors import InputError
from hawkspec._support.memory import NEVER_REFUSED, require_memory
from hawkspec._support.types import Floats, Seconds

GridKind: TypeAlias = Literal["linear", "log"]
GridOption: TypeAlias = Literal["auto", "linear", "log"]
GRID_OPTIONS: tuple[GridOption, ...] = get_args(GridOption)
Drift: TypeAlias = Seconds | Literal["auto"] | None
GRIDS: tuple[GridKind, ...] = get_args(GridKind)
_FEWEST_SLOW_LAGS = 24  # For a drift: more would fix its line better, and take longer to count.
# Without a drift, slow lags are counted on bins of an eighth to a quarter of max_lag, so that they
# join the kernel's lags smoothly,
_FAR_BINS_A_LAG = 4
_FAR_STEPS = 30 * 2 * _FAR_BINS_A_LAG  # and out to at least 30 times max_lag.
_MOST_BLOCKS = 64  # Of a realization. Half are in use at least, so errors are good to an eighth.
_FEWEST_BLOCKS = 16  # Where memory is short. Errors are then good to about a quarter.
_BLOCK_BUDGET = 2**21  # Counts in all blocks (16 MB), beyond which there are fewer blocks.


@dataclass(frozen=True)
class Grid:
    """Lags in rows: row r is a whole number of bins of ``widths[r]`` seconds."""

    kind: GridKind
    step: float
    steps: int  # The maximum lag, in steps.
    drift: float = 0.0  # The time scale from which the baseline may change; 0 for never.
    slow_shift: int = 0  # Drift is measured on bins of 2**slow_shift steps.
    kept: int = 0  # If not 0, the kernel is fitted on all steps and kept on so many.

    @cached_property
    def max_lag(self) -> float:
        return self.steps * self.step

    @cached_property
    def kept_lag(self) -> float:
        return float(f"{self.kept * self.step:.15g}") if self.kept else self.max_lag

    @cached_property
    def levels(self) -> int:
        if self.kind == "linear":
            return 1
        return 1 + max(math.ceil(math.log2(self.steps / LOG_LAST_LAG)), 0)

    @cached_property
    def level_lags(self) -> int:
        """The last lag counted at each level."""
        return self.steps if self.levels == 1 else LOG_LAST_LAG

    @cached_property
    def reach(self) -> int:
        """The most steps that a counted pair can span."""
        return (self.level_lags + 1) << (self.levels - 1)

    @property
    def slow_doublings(self) -> int:
        """The bins of `slow` have 2**this steps."""
        if self.drift:
            return self.slow_shift
        return max((self.steps // _FAR_BINS_A_LAG).bit_length() - 1, 0)

    @cached_property
    def slow(self) -> "Grid":
        """Lags well beyond the kernel's: with a drift, out to its time scale."""
        step = self.step * 2**self.slow_doublings
        if not self.drift:
            return Grid("log", step, _FAR_STEPS)
        return Grid("linear", step, round(max(self.drift, 2 * self.max_lag + 6 * self.step) / step))

    @property
    def widest(self) -> int:
        """The widest bin, in steps."""
        return 1 << max(self.levels - 1, self.slow_shift)

    @property
    def full_reach(self) -> int:
        """`reach` on this grid and the slow one, in whole slow bins."""
        if not self.drift:
            return self.reach
        return max(-(-self.reach >> self.slow_shift), self.slow.reach) << self.slow_shift

    @cached_property
    def widths(self) -> Floats:
        """The bin width of each row."""
        return read_only(self.step * 2.0 ** self._rows[0])

    @cached_property
    def lags(self) -> Floats:
        return read_only(self._rows[1] * self.widths)

    @cached_property
    def edges(self) -> Floats:
        """The cell of lags that each row stands for. Where levels meet, the finer gives way."""
        starts = np.maximum(self.lags - self.widths / 2, 0.0)
        return read_only(np.append(starts, self.lags[-1] + self.widths[-1] / 2))

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        """The level and the lag, in that level's bins, of each row."""
        level, lag = np.indices((self.levels, self.level_lags + 1))
        needed = ((level == 0) | (lag >= LOG_FIRST_LAG)) & ((lag - 0.5) * 2.0**level < self.steps)
        return level[needed], lag[needed].astype(np.float64)

    def per_second(self, sums: Floats, exposure: Floats) -> Floats:
        """Covariances, from ``sums[row, i, j]`` and the time over which each row was observed."""
        return sums * (self.step / (self.widths * exposure))[:, None, None]

    def most_blocks(self, d: int) -> int:
        """How many blocks a realization is cut into at most: fewer where each is large."""
        fitting = _BLOCK_BUDGET // (self.levels * (self.level_lags + 1) * d * d)
        return min(max(fitting // 2 * 2, _FEWEST_BLOCKS), _MOST_BLOCKS)

    def require_room(self, d: int) -> None:
        rows = self.levels * (self.level_lags + 1)
        if 8 * rows * d * d * (3 * _MOST_BLOCKS + 48) <= NEVER_REFUSED:
            return
        require_memory(
            8 * rows * d * d * (3 * self.most_blocks(d) + 48),
            f"a grid of {rows:,} lags for {d} component{'s' if d > 1 else ''}",
            'use a larger step, a shorter max_lag, or grid="log"',
        )

    def __str__(self) -> str:
        drift = f", drift from {self.drift:g} s" if self.drift else ""
        return f"{self.kind} grid, step {self.step:g} s, max lag {self.kept_lag:g} s{drift}"

    def __reduce__(self) -> tuple[object, ...]:
        return Grid, (self.kind, self.step, self.steps, self.drift, self.slow_shift, self.kept)


_shared_grid = lru_cache(maxsize=16)(Grid)


def make_grid(
    step: Seconds, max_lag: Seconds, kind: GridKind = "linear", drift: Seconds | None = None
) -> Grid:
    """A checked grid. `max_lag` is rounded to the nearest whole step."""
    grid = _checked(choice(kind, "grid", GRIDS), seconds(step, "step"), seconds(max_lag, "max_lag"))
    return grid if drift is None else with_drift(grid, drift)


@lru_cache(maxsize=16)
def _checked(kind: GridKind, step: float, max_lag: float) -> Grid:
    if max_lag < step * (1 - 1e-9):
        raise InputError(f"max_lag ({max_lag:g} s) must be at least one step ({step:g} s)")
    if max_lag / step > MOST_BINS:
        raise InputError(
            f"max_lag is {max_lag / step:.3g} steps, over the limit of {MOST_BINS:.3g}; "
            "use a larger step"
        )
    grid = _shared_grid(kind, step, round(max_lag / step))
    grid.require_room(1)
    return grid


def with_drift(grid: Grid, drift: Seconds, finest: float = 0.0) -> Grid:
    """Measured on bins no finer than `finest` seconds."""
    drift = seconds(drift, "drift")
    if drift <= grid.max_lag * (1 + 1e-9):
        raise InputError(
            f"drift ({drift:g} s) must be longer than max_lag ({grid.max_lag:g} s), or it could "
            "not be told from the kernel; make it several times as long, or shorten max_lag"
        )
    bins = max(drift, 2 * grid.max_lag) / _FEWEST_SLOW_LAGS
    shift = math.floor(math.log2(max(bins, finest, grid.step) / grid.step) + 1e-9)
    return _shared_grid(grid.kind, grid.step, grid.steps, drift, min(shift, 48), grid.kept)


def is_auto(option: object) -> bool:
    return isinstance(option, str) and option == "auto"


def typed_drift(drift: Drift) -> float | None:
    """The time scale, if the user gave one."""
    if drift is None or is_auto(drift):
        return None
    if isinstance(drift, str):
        raise InputError(f'drift must be a length of time, "auto" or None, not {drift!r}')
    return seconds(drift, "drift")


def typed_grid(step: Seconds, max_lag: Seconds, kind: GridOption, drift: Drift) -> Grid:
    """From a user's options. With both lengths given, "auto" is linear."""
    is_log = choice(kind, "grid", GRID_OPTIONS) == "log"
    return make_grid(step, max_lag, "log" if is_log else "linear", typed_drift(drift))


def extended(grid: Grid, reach: float) -> Grid:
    """Without a drift. It is fitted out to about `reach` seconds, and keeps the lags it had."""
    kept = grid.kept or grid.steps
    steps = max(round(reach / grid.step), kept)
    return _shared_grid(grid.kind, grid.step, steps, kept=kept if steps > kept else 0)


def kept_part(grid: Grid) -> Grid:
    return _shared_grid(grid.kind, grid.step, grid.kept) if grid.kept else grid
