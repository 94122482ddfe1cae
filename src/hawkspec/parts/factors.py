"""What the level of a state multiplies each intensity by."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hawkspec._support.checks import float_array
from hawkspec._support.door import output
from hawkspec._support.errors import InputError
from hawkspec._support.results import Drawn
from hawkspec._support.types import Array, Floats
from hawkspec.events.classes import checked_edges, class_labels
from hawkspec.events.states import LAST, label_of
from hawkspec.events.variables import Variable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Factors(Drawn):
    """One state's factors: ``intensity_i(t) = factors[level just before t, i] * (the rest)``.

    They come from `Estimate.states`, or are given to a model. A missing value and a label that is
    not among the `levels` have the factor 1.

    Parameters
    ----------
    factors : array-like, shape (levels, d), or (levels,) for one component
        None is negative.
    levels : sequence, optional
        The label of each level.
    edges : array-like, optional
        Instead, the edges between classes of numbers. A value on an edge is in the class below it.
        The state "last" takes neither: its levels are the components.

    Attributes
    ----------
    levels : tuple of str
        Their labels.
    edges : ndarray or None
        Between the classes, if the state is a number.
    factors, factors_stderr : ndarray, shape (levels, d)
        Errors are NaN for what was not estimated, as for a level that never held.
    names : tuple of str
        The components.

    Examples
    --------
    >>> states = {"mood": hs.Factors([0.5, 2], levels=["calm", "wild"])}
    >>> model = hs.Hawkes(1.0, None, states=states)
    >>> events = hs.Events([], start=0, end=9, states={"mood": ([0, 5], ["calm", "wild"])})
    >>> model.intensity(events, [5, 6]).ravel()
    array([0.5, 2. ])
    """

    __module__ = "hawkspec"
    levels: tuple[str, ...]
    edges: Floats | None
    factors: Floats
    factors_stderr: Floats
    names: tuple[str, ...]

    def __init__(
        self,
        factors: ArrayLike,
        *,
        levels: Sequence[object] | None = None,
        edges: ArrayLike | None = None,
    ) -> None:
        values = float_array(factors, "factors")
        if (
            values.ndim not in (1, 2)
            or not values.size
            or not 0 <= values.min() <= values.max() < np.inf
        ):
            raise InputError("factors must be finite and not negative, with a row for each level")
        if levels is not None and edges is not None:
            raise InputError("give levels for labels or edges for numbers, not both")
        inner = None if edges is None else checked_edges(edges, "edges")
        given = () if levels is None else tuple(map(label_of, levels))
        labels = given if inner is None else tuple(class_labels(inner))
        if (labels and len(labels) != len(values)) or len(set(labels)) < len(labels):
            raise InputError(f"factors has {len(values)} rows, and needs so many different levels")
        values = values.reshape(len(values), -1)
        names = tuple(map(str, range(values.shape[1])))
        self._assemble(Variable("", labels, inner), names, values, np.full(values.shape, np.nan))

    def _assemble(
        self, variable: Variable, names: tuple[str, ...], factors: Floats, errors: Floats
    ) -> None:
        self.levels, self.names = variable.levels, names
        self.edges = None if variable.edges is None else np.array(variable.edges, np.float64)
        self.factors, self.factors_stderr = factors, errors

    def _variable(self, name: str) -> Variable:
        edges = None if self.edges is None else tuple(self.edges.tolist())
        return Variable(name, self.levels, edges)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each component's factors with 95% intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        return output("report.factor_plots").plot_factors(self, ax)

    def __repr__(self) -> str:
        return "\n  ".join(["Factors by level", *in_lines(self)])


States: TypeAlias = tuple[tuple[str, Factors], ...]


def in_lines(state: Factors) -> list[str]:
    """A table with a row for each level. It has room for errors with up to two components."""
    d = len(state.names)
    rows = [["level", *state.names]] if d > 1 else []
    for n, pairs in enumerate(np.dstack([state.factors, state.factors_stderr])):
        cells = [f"{x:.3g} +- {e:.2g}" if e > 0 and d < 3 else f"{x:.3g}" for x, e in pairs]
        rows.append([state.levels[n] if state.levels else str(n), *cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]


def fitted_factors(
    variable: Variable, names: tuple[str, ...], factors: Floats, errors: Floats
) -> Factors:
    state = Factors.__new__(Factors)
    state._assemble(variable, names, factors, errors)
    return state


def checked_states(states: object, names: tuple[str, ...]) -> States:
    """With the names of the model's components."""
    if not isinstance(states, Mapping) or not all(
        isinstance(name, str) and isinstance(state, Factors) for name, state in states.items()
    ):
        raise InputError(f"a model's states must map names to hawkspec.Factors, not {states!r:.60}")
    checked = []
    for name, state in states.items():
        variable, (count, d) = state._variable(name), state.factors.shape
        if d != len(names):
            raise InputError(f"states[{name!r}] has factors for {d} components, not {len(names)}")
        if name == LAST:
            if count != d or state.edges is not None or state.levels not in ((), names):
                raise InputError(f"the levels of {LAST!r} must be the components, {names}")
            variable = Variable(LAST, names)
        elif not state.levels:
            raise InputError(f"states[{name!r}] needs its levels or its edges")
        checked.append((name, fitted_factors(variable, names, state.factors, state.factors_stderr)))
    return tuple(checked)


class Product(NamedTuple):
    """All states' factors in one table, each followed by ones for its missing level."""

    variables: tuple[Variable, ...]
    table: Floats  # [level, i]

    def of(self, codes: Array) -> Floats:
        """``[..., i]``, from the levels ``[..., variable]``."""
        factors = np.ones((*codes.shape[:-1], self.table.shape[1]))
        first = 0
        for v, variable in enumerate(self.variables):
            factors *= self.table[first:].take(codes[..., v], axis=0)
            first += variable.missing + 1
        return factors


def product_of(states: States, d: int) -> Product:
    rows = (part for _, state in states for part in (state.factors, np.ones((1, d))))
    variables = tuple(state._variable(name) for name, state in states)
    return Product(variables, np.concatenate([np.empty((0, d)), *rows]))
