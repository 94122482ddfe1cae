"""A kernel averaged on log-spaced cells, where noise that is often negative cancels."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Array, Floats, Ints


class Groups(NamedTuple):
    """Runs of cells: group g joins those from ``bounds[g]`` up to ``bounds[g + 1]``."""

    bounds: Ints
    fine_edges: Floats

    @property
    def edges(self) -> Floats:
        return self.fine_edges[self.bounds]

    @property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    def _weighted_sum(self, values: Array, power: int) -> Floats:
        first, stop = self.bounds[0], self.bounds[-1]
        shares = np.diff(self.fine_edges)[first:stop] / np.repeat(self.widths, np.diff(self.bounds))
        weighted = (values[first:stop].T * shares**power).T
        return np.add.reduceat(weighted, self.bounds[:-1] - first)

    def means(self, values: Array) -> Floats:
        """Along the first axis."""
        return self._weighted_sum(values, 1)

    def variances(self, variances: Array) -> Floats:
        """Of the means of independent cells."""
        return self._weighted_sum(variances, 2)


def log_groups(edges: Floats, per_decade: float, first: int = 0, stop: int | None = None) -> Groups:
    """Join the cells from `first` up to `stop` until each spans about 1 / `per_decade` decades."""
    stop = len(edges) - 1 if stop is None else stop
    bounds, ratio = [first], 10 ** (0.9 / per_decade)
    while bounds[-1] < stop:
        reached = max(int(edges.searchsorted(edges[bounds[-1]] * ratio)), bounds[-1] + 1)
        # A remainder of less than half a group joins the last.
        whole = reached < stop and edges[stop] >= edges[reached] * ratio**0.5
        bounds.append(reached if whole else stop)
    return Groups(np.array(bounds), edges)
