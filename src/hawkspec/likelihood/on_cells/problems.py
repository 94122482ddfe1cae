"""The bounds and penalties of a kernel on cells, without states and with them."""

import itertools
from collections.abc import Sequence

import numpy as np

from hawkspec._support.types import Array, Floats, Ints
from hawkspec.events.variables import Variable, first_levels
from hawkspec.likelihood.evaluation import Row
from hawkspec.likelihood.passes import Evaluation
from hawkspec.likelihood.problem import Problem, Search

IMAGINED_EVENTS = 0.5  # In each level. Jeffreys's prior, which takes the bias out of a log rate.


class CellProblem(Problem):
    """No cell is negative, and those beyond their entry's support are zero."""

    supported: Array

    def kernel_bounds(self, theta: Floats | None) -> tuple[Floats, Floats]:
        return np.zeros(self.kernel.stop), np.where(self.supported, np.inf, 0.0)


class StateProblem(CellProblem):
    """A Dirichlet prior on each state's factors keeps a level without events off zero.

    The likelihood does not see a constant moved from one state's factors to all the rest. A penalty
    settles that, and nothing else: over the events, each state's log factors average zero.
    """

    def __init__(
        self, row: Row, theta: Floats, variables: Sequence[Variable], counts: Ints
    ) -> None:
        super().__init__([row], theta)
        self.counts, self.factors = counts, slice(len(theta) - len(counts), None)
        exposed, bounds = np.array(row.baseline.exposed), first_levels(variables)
        self.events = int(counts[: bounds[1]].sum())
        # For each state, the levels in which time is spent.
        self.levels = [lo + np.flatnonzero(exposed[lo:hi]) for lo, hi in itertools.pairwise(bounds)]

    def _shares(self, levels: Ints) -> Floats:
        counts = self.counts[levels] + IMAGINED_EVENTS
        return counts / counts.sum()

    def prior(self, logs: Floats) -> tuple[float, Floats, Floats]:
        """With the penalty: its value, its score and its information."""
        value, score, information = 0.0, np.zeros(len(logs)), np.zeros((len(logs), len(logs)))
        for levels in self.levels:
            own, shares, weight = logs[levels], self._shares(levels), self.events + 1
            total, imagined = np.logaddexp.reduce(own), IMAGINED_EVENTS * len(own)
            parts, mean = np.exp(own - total), float(shares @ own)
            # An event in a level without time, as at a window's very start, has the mean factor.
            timeless = self.events - self.counts[levels].sum()
            value += imagined * (own.mean() - total) + mean * (timeless - weight * mean / 2)
            score[levels] = IMAGINED_EVENTS - imagined * parts + (timeless - weight * mean) * shares
            information[np.ix_(levels, levels)] = imagined * (
                np.diag(parts) - np.outer(parts, parts)
            ) + weight * np.outer(shares, shares)
        return value, score, information

    def em_step(self, theta: Floats, at: Evaluation) -> Floats:
        """Given all else, a factor is its level's events over those expected without it.

        All states move at once, so each goes its share of the way, as in iterative scaling.
        """
        logs, expected = theta[self.factors].copy(), at.exposures[self.factors]
        for levels in self.levels:
            ratios = (self.counts[levels] + IMAGINED_EVENTS) / (expected[levels] + IMAGINED_EVENTS)
            logs[levels] += np.log(ratios) / max(len(self.levels), 2)
            logs[levels] -= self._shares(levels) @ logs[levels]
        theta = super().em_step(theta, at)
        theta[self.factors] = logs
        return theta

    def evaluate(self, theta: Floats, hessian: bool = True) -> Search[Evaluation | None]:
        if not (found := (yield from super().evaluate(theta, hessian))):
            return None
        kernel, own = self.kernel, self.factors
        value, score, information = self.prior(theta[own])
        found.scores[:, own] += found.shares[:, None] * score
        if found.information is not None:
            # A cell's information comes from its pairs, and its terms with the factors from its
            # exposure. With fewer pairs than expected, the two would make an indefinite matrix.
            exposures = found.exposures[kernel]
            seen = (1 + found.score[kernel] / exposures.clip(1e-300)).clip(0, 1)
            found.information[own, kernel] *= seen
            found.information[kernel, own] *= seen[:, None]
            found.information[own, own] += information
        return found._replace(value=found.value + value)
