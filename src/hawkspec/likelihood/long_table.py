"""A tabulated kernel along a path, at a cost that does not grow with the events in its support.

`sweep` looks up every such event at every step. An estimate on a log grid can have thousands of
them, so a score takes its table out of the sweep and follows it here. The sums are running ones,
which leaves rounding errors where the intensity should be zero: a score's floor hides those.
"""

import numpy as np

from hawkspec._native.intensity.process_state import Table
from hawkspec._native.intensity.tables import add_clipped, follow_table
from hawkspec._support.types import Floats, Ints
from hawkspec.likelihood.along_path import Sweep, Walk


class LongTable:
    """For one target in every `classes`. With a constant `baseline`, their sum is clipped at 0."""

    def __init__(self, table: Table, classes: int, baseline: Floats | None) -> None:
        self._ends, self._classes, self._baseline = table.ends, classes, baseline
        self._edges, self._values = np.append(0.0, table.ends[:-1]), table.values[..., ::classes]
        intercepts = table.before[..., ::classes] - self._values * self._edges[:, None]
        lines = np.concatenate([self._values, intercepts], axis=2)
        self._lines = np.pad(lines, ((0, 0), (0, 1), (0, 0)))

    def added_to(self, sweep: Sweep, walk: Walk) -> Sweep:
        is_event, d = walk.sources < len(self._values), self._values.shape[2]
        times, sources = walk.times[is_event], walk.sources[is_event]
        now = total = 0.0
        for batch, intensity, compensator in sweep:
            steps = np.append(now, walk.times[batch])
            near = slice(*times.searchsorted([now - self._edges[-1], steps[-1]]))
            path = times[near], sources[near], steps
            out = np.zeros((len(steps), 2 * d))
            follow_table(self._ends, self._lines, *path, np.zeros(len(self._ends), np.int64), out)
            effects, areas = out[1:, :d], out[1:, d:]
            if self._baseline is not None:
                areas += self._clipped_away(self._baseline, *path)
            areas[0] += total
            integrals = areas.cumsum(axis=0)
            intensity[:, :: self._classes] += effects
            compensator[:, :: self._classes] += integrals
            now, total = steps[-1], integrals[-1]
            yield batch, intensity, compensator

    def _clipped_away(
        self, baseline: Floats, times: Floats, sources: Ints, steps: Floats
    ) -> Floats:
        """What clipping adds to the integral between one step and the next."""
        edges, values = self._edges, self._values
        pointers = times.searchsorted(steps[0] - edges)
        cells = np.repeat(np.arange(len(edges) - 1), -np.diff(pointers))[::-1]
        level = baseline + values[sources[pointers[-1] : pointers[0]], cells].sum(axis=0)
        leaves, out = 1 << (len(edges) - 1).bit_length(), np.zeros((len(steps) - 1, len(level)))
        path = np.append(times, np.inf), sources, steps
        scratch = pointers, np.empty(leaves), np.empty(2 * leaves, np.int64)
        add_clipped(edges, np.diff(values, axis=1, prepend=0.0), *path, level, *scratch, out)
        return out
