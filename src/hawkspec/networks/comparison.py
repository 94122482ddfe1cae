"""`compare`: models ranked by their scores."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.door import output
from hawkspec._support.errors import InputError
from hawkspec._support.results import Tabular
from hawkspec._support.types import Floats
from hawkspec.estimation.result import Estimate
from hawkspec.events.data import Data
from hawkspec.model.hawkes import Hawkes
from hawkspec.model.score import Score, Scored, are_compatible, score_all, stderr_of
from hawkspec.networks.network_result import Network

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabular):
    """Models by their gain on the same events, the best first, from `compare`.

    Attributes
    ----------
    names : tuple of str
        The models.
    scores : dict
        The `Score` of each name.
    differences, differences_stderr : ndarray, shape (models,)
        Each gain less the best one, in nats an event. The errors are paired: both models meet the
        same events, so they are far smaller than those of the gains.
    """

    __module__ = "hawkspec"
    names: tuple[str, ...]
    scores: dict[str, Score]
    differences: Floats
    differences_stderr: Floats

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all scores, each once."""
        return tuple(
            dict.fromkeys(text for score in self.scores.values() for text in score.warnings)
        )

    def to_frame(self) -> pandas.DataFrame:
        """Tabulate the scores. It needs the extra ``pandas``.

        Returns
        -------
        pandas.DataFrame
            A row for each model, the best first: ``model``, ``gain``, ``gain_stderr``,
            ``difference``, ``difference_stderr``, ``accuracy``, ``impossible`` and
            ``log_likelihood``.
        """
        return output("export").to_frame(self)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each gain, with the 95% interval of its difference to the best.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        return output("report.scores").plot_comparison(self, ax)

    def __repr__(self) -> str:
        return "\n  ".join([*in_lines(self), *(f"warning: {text}" for text in self.warnings)])


def in_cells(ranking: Comparison) -> list[list[str]]:
    rows = [["model", "gain an event", "against the best", "accuracy", "impossible"]]
    for n, (name, score) in enumerate(ranking.scores.items()):
        behind = (
            f"{ranking.differences[n]:+.4f} +- {ranking.differences_stderr[n]:.4f}" if n else ""
        )
        gain = f"{score.gain:.4f} +- {score.gain_stderr:.4f}"
        rows.append([name, gain, behind, f"{score.accuracy:.1%}", f"{score.impossible:,}"])
    return rows


def in_lines(ranking: Comparison) -> list[str]:
    rows, title = in_cells(ranking), f"Scores on {ranking.scores[ranking.names[0]].events:,} events"
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ("  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in rows)
    return [title, *lines]


def _scored(name: str, model: object) -> Scored:
    label = f"the model {name!r}"
    if isinstance(model, Estimate | Network):
        try:
            model = model.to_model()
        except InputError as error:
            raise InputError(f"{label} cannot be scored: {error}") from None
    if not isinstance(model, Hawkes):
        raise InputError(f"{label} is a {type(model).__name__}, not a Hawkes, Estimate or Network")
    return model._scored(label)


def compare(
    models: Mapping[str, Hawkes | Estimate | Network],
    data: Data,
    *,
    executor: Executor | None = None,
    threads: int | None = None,
) -> Comparison:
    """Rank models by their scores on data that none of them was fitted to, in one pass over it.

    Parameters
    ----------
    models : dict
        From names to models, estimates or networks, all with the same components.
    data : Events, array, or iterable of Events
        With the marks and the states that any of the models needs.
    executor : concurrent.futures.Executor, optional
        As for `covariance`.
    threads : int, optional
        As for `hawkspec.covariance`. The result does not depend on it.

    Returns
    -------
    Comparison
        The scores, and their differences with paired errors.

    Examples
    --------
    >>> truth = hs.Hawkes(1.0, hs.Exponential(2, 4))
    >>> models = {"slow": hs.Hawkes(1.0, hs.Exponential(0.2, 0.4)), "true": truth}
    >>> hs.compare(models, truth.simulate(1000, seed=0)).names
    ('true', 'slow')
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError('models must be a dict from names to models, such as {"plain": fit}')
    if len(set(names := [*map(str, models)])) < len(names):
        raise InputError(f"the models' names must differ as text, but they are {names}")
    scored = [*map(_scored, names, models.values())]
    for earlier, later in combinations(scored, 2):
        if not are_compatible(later.names, earlier.names):
            raise InputError(
                f"{earlier.label} has the components {earlier.names}, and {later.label} has "
                f"{later.names}; scores compare only on the same events"
            )
    scores, influences = score_all(scored, data, executor, threads)
    gains = np.array([score.gain for score in scores])
    order = np.argsort(-gains, kind="stable")
    return Comparison(
        names=tuple(names[n] for n in order),
        scores={names[n]: scores[n] for n in order},
        differences=read_only(gains[order] - gains[order[0]]),
        differences_stderr=read_only(stderr_of(influences[order] - influences[order[0]])),
    )
