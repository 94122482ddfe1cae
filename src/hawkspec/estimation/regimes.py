"""Whether the branching ratio changes from one run of realizations to the next."""

import numpy as np

from hawkspec._support.evidence import LEVEL
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.timeline import labelled_in_order
from hawkspec.parts.inference import integrated
from hawkspec.parts.matrix import ratio_of

_MOST_RUNS = 64  # More realizations are grouped, which bounds the work.
_FEWEST_ON_A_SIDE = 3  # Runs. With fewer, one odd day would pass for a regime.
_MATERIAL = 0.05  # In the ratio.


def change_of_regime(fit: Estimate) -> str | None:
    """A note on the split with the largest Student statistic, against the scatter on each side."""
    if fit.covariance.realizations < 2 * _FEWEST_ON_A_SIDE:
        return None
    from scipy.special import stdtr

    days, labels, ratios = labelled_in_order(fit._factored._records), [], []
    for members in np.array_split(np.arange(len(days)), min(len(days), _MOST_RUNS)):
        if run := fit._of_records(fit._grid, fit.names, [days[n][1] for n in members], fit._solver):
            labels.append(days[members[0]][0])
            ratios.append(ratio_of(integrated(fit.edges, run.values * fit._support)))
    size, found = len(ratios), np.array(ratios)
    if not len(splits := np.arange(_FEWEST_ON_A_SIDE, size - _FEWEST_ON_A_SIDE + 1)):
        return None
    before = found.cumsum()[splits - 1] / splits
    after = (found.sum() - before * splits) / (size - splits)
    explained = (after - before) ** 2 * splits * (size - splits) / size
    best = int(explained.argmax())
    scatter = max(size * found.var() - explained[best], 1e-300) / (size - 2)
    chance = 2 * len(splits) * stdtr(size - 2, -np.sqrt(explained[best] / scatter))
    if chance > LEVEL or abs(after[best] - before[best]) < _MATERIAL:
        return None
    if (label := labels[splits[best]]).isdecimal():
        label = f"realization {label}"
    return (
        f"the ratio changes from about {before[best]:.2f} to {after[best]:.2f} at "
        f"{label}, and this estimate averages the two; "
        "timeline() shows it"
    )
