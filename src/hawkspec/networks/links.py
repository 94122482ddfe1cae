"""From the traces' sums to the links: test every pair, then fit those that pass."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.concurrency.blas import single_threaded_blas
from hawkspec._support.types import Array, Floats
from hawkspec.likelihood.batches import Source
from hawkspec.networks.discovery import (
    CLEAR,
    Z95,
    calibrated,
    discoveries,
    looks_common,
    pair_pvalues,
    without_common,
)
from hawkspec.networks.refit import confirm
from hawkspec.networks.scales import Scales
from hawkspec.networks.search import LEAST_NOISE, Target, weigh_sources
from hawkspec.networks.terms import find_runs, fit_runs, tail_size
from hawkspec.networks.traces import TINY, Gram, Sums

_MOST_LINKS = 16  # Into a component, for the likelihood. Its cost grows as their square.
# Of the events. Least squares follows a drift; past this it fits all rows, so that they compare.
_MOST_DRIFTING = 0.1
_FAINTEST = 1e-3  # Of the largest share of a common input. It keeps every share positive.


class Links(NamedTuple):
    linked: Array  # [i, j]
    pvalues: Floats
    norms: Floats
    stderr: Floats
    masses: Floats  # [link, scale]
    drifting: Array  # [i]
    linear: Array  # [i]: whether its links keep their least-squares fit.
    common: bool  # Whether the components seem to share an input.
    notes: tuple[str, ...]
    unseen: float  # At most, the children of an event through links that were not found.


class _Tests:
    """Of every pair. A drift or an input that many components show is allowed for in all, so that
    they compare."""

    def __init__(self, gram: Gram, scales: Scales) -> None:
        self.gram, self.targets = gram, [Target(gram, i) for i in range(gram.d)]
        shared = np.zeros((len(scales.times), 2), bool)  # As `weigh_sources` takes it.
        self._weigh(scales, shared)
        for evidence in self.evidence:
            terms = evidence.common if self.is_steady else evidence.nuisance
            k, source = np.divmod(terms, gram.d + 1)
            shared[k, (source == gram.d).astype(int)] = True
        if shared.any() and gram.d > 1:
            self._weigh(scales, shared)
        sigmas = np.stack([evidence.sigmas for evidence in self.evidence], axis=1)
        if scales.common:
            sigmas = without_common(sigmas, self.alone(scales))
        self.sigmas = calibrated(sigmas, scales.slow)  # [k, i, j]
        self.pvalues, self.best_scales = pair_pvalues(self.sigmas)

    def _weigh(self, scales: Scales, shared: Array) -> None:
        self.evidence = [weigh_sources(target, scales, shared) for target in self.targets]
        self.drifting = np.array([len(evidence.drifts) > 0 for evidence in self.evidence])
        counts = self.gram.sums.counts
        self.is_steady = counts[self.drifting].sum() < _MOST_DRIFTING * counts.sum()

    def alone(self, scales: Scales) -> Floats:
        """``[k, i, j]``: each source's evidence, given nothing else."""
        sigmas = [target.by_source(target.overlaps, target.norms) for target in self.targets]
        return np.stack(sigmas, axis=1)[: scales.tested]

    def unseen(self, linked: Array, masses: Floats) -> float:
        """Links that are each too faint may show in their sum. This is its upper 95% bound.

        It is taken at the scale where that sum is clearest. If it is clear at none, that is the
        scale with the most of the links' `masses`, or without links the slowest.
        """
        gram, counts = self.gram, self.gram.sums.counts
        by_source = gram.areas[:, None] * counts / counts.sum()
        by_source /= np.sqrt(gram.diagonal[:, :-1].clip(TINY))
        by_target = np.sqrt([target.noise for target in self.targets])
        errors = by_target[:, None] * by_source[: len(self.sigmas), None] * ~linked
        totals, noise = (errors * self.sigmas).sum(axis=(1, 2)), np.linalg.norm(errors, axis=(1, 2))
        k = (totals / noise.clip(TINY)).argmax()
        if not totals[k] > CLEAR * noise[k]:
            k = masses.argmax() if masses.any() else -1
        return float(max(totals[k] + Z95 * noise[k], 0))


def _weights_of_sensors(sums: Sums, k: int) -> Floats:
    """How well each component's events show the input: its share of it, over its own noise.

    The covariances of two components are then a product of their shares, which medians find.
    """
    counts, covariances = sums.counts.clip(1), sums.centred[k, :, :-1]
    between = np.where(np.eye(len(counts)), np.nan, covariances + covariances.T)
    shares = np.ones(len(counts))
    for _ in range(3):
        implied = np.nanmedian(between / shares, axis=1)
        shares = np.sqrt(shares * implied.clip(_FAINTEST * np.abs(implied).max() + TINY))
    noise = counts + 2 * covariances.diagonal() - shares**2
    weights = shares / noise.clip(LEAST_NOISE * counts)
    return weights / weights.max()


@single_threaded_blas()
def find_links(sums: Sums, scales: Scales, level: float, source: Source | None) -> Links:
    """Without a `source` of events, the fit is least squares.

    A common input is removed only if one shows, since that costs power in a dense network.
    """
    gram = Gram(sums, 1 / scales.times, scales.clock)
    tests = _Tests(gram, scales._replace(common=False))
    linked = discoveries(tests.pvalues, level)
    common = looks_common(tests.sigmas[~scales.slow], linked, scales.suspected)
    if is_removed := common and scales.common:
        k = int(np.median(tests.alone(scales), axis=(1, 2)).argmax())
        tests = _Tests(gram.weighted(_weights_of_sensors(sums, k)), scales)
        linked = discoveries(tests.pvalues, level)

    runs = {
        i: find_runs(
            target,
            np.flatnonzero(linked[i]),
            tests.best_scales[i, linked[i]],
            scales,
            tests.evidence[i],
        )
        for i, target in enumerate(tests.targets)
        if linked[i].any()
    }
    tail = tail_size(runs.values())
    rows = {i: fit_runs(runs[i], tail) for i in runs}

    can_refit = source and tests.is_steady and not is_removed
    linear = tests.drifting | (linked.sum(axis=1) > (_MOST_LINKS if can_refit else 0))
    notes: tuple[str, ...] = ()
    if source and not linear[list(rows)].all():
        rows, notes = confirm(rows, linear, tests.pvalues, level, source, scales, sums.duration)

    masses, stderr = np.zeros((*linked.shape, scales.tested)), np.zeros(linked.shape)
    for i, terms in rows.items():
        for j, link in terms.links().items():
            masses[i, j, terms.scales[link]], stderr[i, j] = terms.masses(link), terms.stderr(link)
    linked, norms = np.asarray(masses.any(axis=2)), masses.sum(axis=2)
    unseen = tests.unseen(linked, np.abs(masses).sum(axis=(0, 1)))
    return Links(
        linked,
        tests.pvalues,
        norms,
        stderr,
        masses[linked],
        tests.drifting,
        linear,
        common,
        notes,
        unseen,
    )
