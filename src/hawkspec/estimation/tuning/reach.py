"""How far the pilot's kernel reaches. A tail shows in sums of octaves that are each too faint."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.estimation.tuning.pilot import Pilot

# Standard errors: for a run anywhere, for one going on from known mass, and for one octave more.
_ANYWHERE, _ONWARD, _NEXT = 3.8, 3.0, 2.0
_ENTRIES_FOLLOWED = 4


class _Series(NamedTuple):
    masses: Floats  # [octave]
    noise: Floats
    moves: Floats  # [block, octave]

    def scores(self) -> Floats:
        """``[first, last]``: the mean mass of those octaves over its error; 0 if they are none."""
        begun = np.tri(len(self.noise)).T
        # The best for a power law, whose octaves are alike, and for a flat stretch.
        weights = np.array([begun * self.noise**-2, begun])
        together = np.square(np.cumsum(self.moves[:, None, None] * weights, axis=3)).sum(axis=0)
        variance = np.maximum(np.cumsum(np.square(weights * self.noise), axis=2), together)
        masses = np.abs(np.cumsum(self.masses * weights, axis=2))
        return (masses / np.sqrt(np.where(begun, variance, 1.0))).max(axis=0)

    def followed(self, runs: Floats, stop: int) -> int:
        """The octave after the last with mass, given that there is mass just before `stop`.

        `runs` are the `scores`.
        """
        while 0 < stop < len(self.masses):
            scores = runs[stop, stop:]
            if scores.max() > _ONWARD:
                stop += int((scores > _ONWARD).argmax()) + 1
            elif scores[0] > _NEXT and self.masses[stop] * self.masses[stop - 1] > 0:
                stop += 1
            else:
                break
        return stop


def _last_run(runs: Floats) -> int:
    """The end of the latest run that stands out, or 0."""
    firsts = np.flatnonzero((strong := runs > _ANYWHERE).any(axis=1))
    return int(strong[firsts[-1]].argmax()) + 1 if len(firsts) else 0


def octaves_reached(pilot: Pilot) -> int:
    """How many octaves it takes to hold all the mass that shows."""
    shares = pilot.rates / pilot.rates.sum()
    noise = np.sqrt(np.square(pilot.noise).sum(axis=1) @ shares**2)
    offspring = _Series(pilot.masses.sum(axis=1) @ shares, noise, pilot.moves.sum(axis=2) @ shares)
    ends = (pilot.real * np.arange(1, len(noise) + 1)[:, None, None]).max(axis=0)
    runs = offspring.scores()
    found = [offspring.followed(runs, max(int(ends.max()), _last_run(runs)))]
    sizes = np.abs(pilot.masses * pilot.real).sum(axis=0)
    for flat in np.argsort(-sizes, axis=None)[:_ENTRIES_FOLLOWED]:
        i, j = divmod(int(flat), len(sizes))
        entry = _Series(pilot.masses[:, i, j], pilot.noise[:, i, j], pilot.moves[:, :, i, j])
        found.append(entry.followed(entry.scores() if sizes.size > 1 else runs, int(ends[i, j])))
    return max(found)


def mass_to_come(pilot: Pilot, stop: int) -> float:
    """Two octaves past those reached, if the masses go on falling as they have."""
    masses = pilot.masses[max(stop - 4, 0) : stop].sum(axis=1) @ (pilot.rates / pilot.rates.sum())
    if len(masses) < 4 or min(last := masses[2:].sum(), before := masses[:2].sum()) <= 0:
        return 0.0
    ratio = min(last / before, 0.8)
    return float(last * ratio**2 / (1 - ratio))
