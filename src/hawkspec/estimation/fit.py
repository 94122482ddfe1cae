"""An estimated kernel as a plain value, with what was measured and how it was solved."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.types import Array, Floats
from hawkspec.estimation.baselines.removal import prepared
from hawkspec.estimation.classwise import Classwise, up_to_last
from hawkspec.estimation.inference import jackknife
from hawkspec.estimation.inference.data_warnings import Messages, Note
from hawkspec.estimation.inference.known_noise import with_large_clusters
from hawkspec.estimation.inference.symmetry import SymmetryCheck, check_symmetry
from hawkspec.estimation.shapes import smoothing
from hawkspec.estimation.shapes.positive import evened_out
from hawkspec.estimation.solvers.dispatch import Solver
from hawkspec.estimation.solvers.symmetries import Symmetry
from hawkspec.moments.grids import Grid
from hawkspec.moments.measured import Choices, Measured
from hawkspec.parts.factors import States
from hawkspec.parts.inference import (
    RatioErrors,
    Size,
    ratio_errors,
    ratio_stderr,
    ratios_of,
    standard_error,
)
from hawkspec.parts.matrix import ratio_of

_NOISELESS_DURATION = 1e12  # In mean gaps: what an exact covariance counts as, for weights.


def integrated(edges: Floats, values: Floats) -> Floats:
    """The norms of ``values[k, i, j]``."""
    return (edges[1:] - edges[:-1]).dot(values.reshape(len(values), -1)).reshape(values.shape[1:])


Method: TypeAlias = Literal["spectral", "likelihood"]
METHODS: tuple[Method, ...] = get_args(Method)


class FittedBaseline(NamedTuple):
    """Piecewise constant in the time since a realization's start."""

    edges: Floats
    values: Floats  # [cell, i]

    @property
    def mean(self) -> Floats:
        return np.diff(self.edges) @ self.values / self.edges[-1]


@dataclass(eq=False)
class Fit:
    """Once it is built, only `notes` and the `known_` fields change, when first asked for."""

    covariance: Measured
    solver: Solver
    edges: Floats
    values: Floats
    choices: Choices
    smoothed: bool = False
    known_warnings: tuple[str, ...] | Callable[[], Messages] = ()  # Or how to find them.
    notes: tuple[str, ...] = ()
    late_note: Callable[["Fit"], str | None] | None = None  # Too costly to find unless it is read.
    fitted_baseline: FittedBaseline | None = None  # Only the likelihood fits one.
    classwise: Classwise | None = None  # With marks. `values` is then its mean.
    states: States = ()
    unsigned: bool = False  # As stored up to format 3: the ratio is the largest modulus.
    chosen: tuple[str, ...] = ()  # The options that were left to the data.
    known_factored: Measured | None = None
    known_influences: Floats | None = None
    norms: Floats = field(init=False)
    branching_ratio: float = field(init=False)

    def __post_init__(self) -> None:
        if self.edges.flags.writeable or self.values.flags.writeable:
            self.edges, self.values = read_only(self.edges), read_only(self.values)
        self.norms = integrated(self.edges, self.values)
        self.norms.setflags(write=False)
        self.branching_ratio = ratio_of(self.norms)
        if self.unsigned:
            self.branching_ratio = float(ratios_of(self.norms, np.abs))

    @property
    def size(self) -> Size:
        return np.abs if self.unsigned else np.real

    @property
    def names(self) -> tuple[str, ...]:
        return self.covariance.names

    @property
    def grid(self) -> Grid:
        """The one that was solved. The kernel ends at its `kept_lag`."""
        return self.choices.grid

    @property
    def warnings(self) -> tuple[str, ...]:
        if callable(known := self.known_warnings):
            found = known().values()
            notes = (*self.notes, *(str(text) for text in found if isinstance(text, Note)))
            self.notes = tuple(dict.fromkeys(notes))  # Another thread may have added them.
            self.known_warnings = known = tuple(t for t in found if not isinstance(t, Note))
        return known

    @property
    def all_notes(self) -> tuple[str, ...]:
        """With those that the search for warnings adds."""
        _ = self.warnings
        if find := self.late_note:
            self.notes = tuple(dict.fromkeys(filter(None, (*self.notes, find(self)))))
            self.late_note = None
        return self.notes

    @property
    def method(self) -> Method:
        return "likelihood" if self.fitted_baseline else "spectral"

    @property
    def lags(self) -> Floats:
        if self.grid.kind == "linear":
            return self.grid.lags[: len(self.values)]
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def model_rates(self) -> Floats:
        """Under a symmetry, the mean rate of the components that are alike."""
        return self.solver.evened(self.covariance.rates)

    @property
    def baseline(self) -> Floats:
        if self.fitted_baseline:
            return self.fitted_baseline.mean
        return self.model_rates - self.norms @ self.model_rates

    @property
    def factored(self) -> Measured:
        """The covariance that was solved: without what a varying baseline adds."""
        if self.known_factored is None:
            self.known_factored = prepared(self.covariance, self.choices)
        return self.known_factored

    @cached_property
    def symmetry(self) -> SymmetryCheck:
        return check_symmetry(self.factored, Symmetry(self.solver.partners))

    @property
    def influences(self) -> Floats:
        """``[block, k, i, j]``, as `jackknife.influences` defines them."""
        if self.known_influences is None:
            if self.classwise:
                found = self.classwise.mean_influences()
            else:
                found = jackknife.influences(self.factored, self.solver)
            if self.choices.tuned and self.method == "spectral":
                found = found * self.support
                found = with_large_clusters(
                    found, self.values, self.edges, self.shortest_support, self.covariance
                )
            self.known_influences = found
        return self.known_influences

    @property
    def support(self) -> Array:
        """``[k, i, j]``: the cells up to each entry's end. Only tuning gives entries their own."""
        if not self.choices.tuned or self.method == "likelihood":
            return np.ones(self.values.shape, bool)
        return up_to_last(self.values)

    @property
    def shortest_support(self) -> float:
        return float(self.edges[self.support.sum(axis=0).min() or -1])

    @property
    def norm_influences(self) -> Floats:
        return np.tensordot(np.diff(self.edges), self.influences, (0, 1))

    @cached_property
    def branching_ratio_stderr(self) -> float:
        return self.ratio_stderr(self.influences)

    def ratio_stderr(self, influences: Floats) -> float:
        on_norms = np.tensordot(np.diff(self.edges), influences, (0, 1))
        if self.norms.size > 1:  # At an entry that closes a loop, the ratio has no derivative.
            on_norms = on_norms * ((self.norms != 0) | np.eye(len(self.norms), dtype=bool))
        return float(ratio_stderr(self.norms, on_norms, self.size))

    @cached_property
    def ratio_errors(self) -> RatioErrors:
        return self.errors_of(self.norms, self.norm_influences, np.inf)

    def errors_of(self, norms: Floats, influences: Floats, lag: float) -> RatioErrors:
        """For the norms up to this lag."""
        if self.method == "likelihood":
            return ratio_errors(
                norms, influences, blocks=len(influences), least=0.0, size=self.size
            )
        as_one_cell = (
            influences[:, None],
            norms[None],
            np.arange(2.0),
            min(lag, self.shortest_support),
        )
        influences = with_large_clusters(*as_one_cell, self.covariance)[:, 0]
        return ratio_errors(norms, influences, blocks=len(influences), size=self.size)

    def rough_variance(self) -> Floats:
        duration = min(self.covariance.duration, _NOISELESS_DURATION / self.covariance.rates.mean())
        return jackknife.poisson_variance(self.edges, self.values, self.model_rates, duration)

    def smooth(self) -> "Fit":
        rough = self.rough_variance()
        values, effects = self._smoothed(self.values, self.influences, rough)
        if own := self.classwise:
            by_class = self._smoothed(own.values, own.influences, own.rough_variance(rough))
            own = replace(own, values=by_class[0], known_influences=by_class[1])
            values = own.mean(own.values)
        return replace(self, values=values, smoothed=True, known_influences=effects, classwise=own)

    def _smoothed(self, values: Floats, effects: Floats, rough: Floats) -> tuple[Floats, Floats]:
        measured, series = (
            np.square(standard_error(effects)),
            np.concatenate([values[None], effects]),
        )
        done: dict[bytes, Floats] = {}  # Equal entries, as under symmetry, stay equal.
        ends = up_to_last(np.abs(series).sum(axis=0)).sum(axis=0)
        for i, j in np.ndindex(values.shape[1:]):
            if (key := values[:, i, j].tobytes()) not in done:
                own, done[key] = slice(ends[i, j]), series[:, :, i, j].copy()
                variance = smoothing.steady_variance(measured[own, i, j], rough[own, i, j])
                edges = self.edges[: len(variance) + 1]
                done[key][:, own] = smoothing.smoothed(edges, variance, series[:, own, i, j])
            series[:, :, i, j] = done[key]
        values = evened_out(self.edges, series[0]) if self.method == "likelihood" else series[0]
        return values, series[1:]
