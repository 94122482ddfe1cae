"""A batch's time, sorted by the levels of the states. `spell_integrals` defines the terms."""

from collections.abc import Sequence

import numpy as np

from hawkspec._support.types import Array, Floats, Ints
from hawkspec.events.realization import Events
from hawkspec.events.variables import Variable, first_levels, level_path

_LARGEST_KEY = 2**48  # Times a count of levels, which is below 2**15, it still fits 63 bits.


def _rows(pieces: Ints, levels: Array, count: int) -> tuple[Ints, Ints]:
    """A spell of each row, in the order of their pieces; and the row of each spell."""
    keys = pieces
    for column in levels.T:
        if keys.max() > _LARGEST_KEY:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * count + column
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


class Spells:
    """Levels are numbered through all variables. `begins` are of each realization's pieces."""

    def __init__(
        self, days: Sequence[Events], begins: Sequence[Floats], variables: Sequence[Variable]
    ) -> None:
        offsets, first, parts, at_events = first_levels(variables), 0, [], []
        for day, cuts in zip(days, begins, strict=True):
            path = level_path(day, variables)
            at_events.append([path.before(times) for times in day.times])
            path = path.on_ticks(day._stamped_tick)
            starts = np.union1d(cuts, path.within(day.duration))
            ends = np.append(starts[1:], day.duration)
            pieces = first + cuts.searchsorted(starts, "right") - 1
            parts.append((starts, ends, pieces, path.before(ends)))
            first += len(cuts)
        starts, self.ends, pieces, codes = map(np.concatenate, zip(*parts, strict=True))
        self.size, self._offsets = int(offsets[-1]), offsets[:-1]
        self.firsts = pieces.searchsorted(np.arange(first + 1))  # The first spell of each piece.
        examples, self.rows = _rows(pieces, codes, self.size)
        # By row: its piece, its levels, its length, and its mean time.
        self.pieces, self.levels = pieces[examples], codes[examples] + self._offsets
        self.lengths = np.bincount(self.rows, self.ends - starts).astype(np.float64)
        moments = np.bincount(self.rows, (self.ends - starts) * (self.ends + starts) / 2)
        self.middles = moments / self.lengths
        self._at_events = [*map(np.concatenate, zip(*at_events, strict=True))]

    def _by_piece(self, pieces: Ints, levels: Ints, weights: Floats | None) -> Floats:
        size = (len(self.firsts) - 1) * self.size
        places = (pieces * self.size + column for column in levels.T)
        total = np.sum([np.bincount(keys, weights, size) for keys in places], 0, np.float64)
        return total.reshape(-1, self.size)

    def by_level(self, by_row: Floats) -> Floats:
        """``[piece, level]``"""
        return self._by_piece(self.pieces, self.levels, by_row)

    def by_pair(self, by_row: Floats) -> Floats:
        """``[level, level]``: over the rows that have both."""
        places = (self.size * ours + theirs for ours in self.levels.T for theirs in self.levels.T)
        total = sum(np.bincount(keys, by_row, self.size**2) for keys in places)
        return np.reshape(total, (self.size, self.size))

    def counts(self, target: int, bounds: Ints) -> Floats:
        """``[piece, level]``: of the target's events, which lie within these `bounds`."""
        pieces = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        return self._by_piece(pieces, self._at_events[target] + self._offsets, None)
