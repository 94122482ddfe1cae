"""The options of `estimate`, as its stages take them."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import NamedTuple

from hawkspec._support.checks import choice
from hawkspec._support.errors import InputError
from hawkspec.estimation.baselines.removal import (
    Seasonal,
)
from hawkspec.estimation.solvers.dispatch import (
    STRUCTURES,
    TAILS,
    Structure,
    Tail,
)
from hawkspec.moments.grids import GRID_OPTIONS, Drift, GridOption


class Request(NamedTuple):
    """What the user gave, with lengths in seconds. The defaults take a covariance as it stands."""

    structure: Structure
    tail: Tail
    drift: Drift = None
    seasonal: Seasonal = False
    step: float | None = None
    max_lag: float | None = None
    grid: GridOption = "auto"
    likelihood: bool = False
    executor: Executor | None = None
    threads: int | None = None

    @property
    def has_lags(self) -> bool:
        return self.step is not None and self.max_lag is not None

    @property
    def may_extend(self) -> bool:
        """Whether the fit may reach beyond the lags that are kept."""
        return self.drift is not None and self.tail == "extend"


def check_options(grid: GridOption, structure: Structure, tail: Tail) -> None:
    choice(structure, "structure", STRUCTURES)
    if choice(grid, "grid", GRID_OPTIONS) == "log" and tail == "cut":
        raise InputError('tail="cut" belongs to the linear grid; leave it out with grid="log"')
    choice(tail, "tail", TAILS)
