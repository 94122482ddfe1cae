"""From the traces' sums to the links: test every pair, then fit those that pass."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.concurrency.blas import single_threaded_blas
from hawkspec._support.types import Array, Floats
from hawkspec.estimation.network.discovery import (
    calibrated,
    discoveries,
    looks_common,
    pair_pvalues,
    scale_weights,
    without_common,
)
from hawkspec.estimation.network.refit import Refitter
from hawkspec.estimation.network.scales import Scales
from hawkspec.estimation.network.search import Evidence, Target, weigh_sources
from hawkspec.estimation.network.terms import Terms, choose_terms
from hawkspec.estimation.network.traces import Gram, Sums
from hawkspec.model.likelihood.batches import Source

MOST_LINKS = 16  # Into a component, for the likelihood. Its cost grows as their square.
# Of the events. Least squares follows a drift; past this it fits all rows, so that they compare.
_MOST_DRIFTING = 0.1


class Links(NamedTuple):
    found: Array  # [i, j]
    pvalues: Floats
    norms: Floats
    stderr: Floats
    masses: Floats  # [link, scale]
    drifting: Array  # [i]
    linear: Array  # [i]: whether its links keep their least-squares fit.
    common: bool  # Whether the components seem to share an input.
    notes: tuple[str, ...]


def _confirmed(
    rows: dict[int, Terms], refit: Refitter, linear: Array, pvalues: Floats, level: float
) -> dict[int, Terms]:
    """The links that the likelihood finds too, as it fits them. It raises their `pvalues`, and
    adds the rows that it leaves to `linear`."""
    fitted = refit({i: terms for i, terms in rows.items() if not linear[i]})
    linear[[i for i in rows if i not in fitted]] = True
    for i, terms in fitted.items():
        pvalues[i, np.setdiff1d(rows[i].sources, terms.sources)] = 1.0
        for link in terms.links():
            pair = i, terms.sources[link.start]
            pvalues[pair] = max(pvalues[pair], terms.pvalue(link))
    found, rows = discoveries(pvalues, level), rows | fitted
    kept = {i: found[i, terms.sources] for i, terms in rows.items()}
    fewer = {i: rows[i].only(own) for i, own in kept.items() if own.any() and not own.all()}
    again = refit({i: terms for i, terms in fewer.items() if not linear[i]})
    return {i: terms for i, terms in (rows | fewer | again).items() if kept[i].any()}


class _Tests(NamedTuple):
    targets: list[Target]
    evidence: list[Evidence]
    sigmas: Floats  # [k, i, j]
    pvalues: Floats
    best: Array  # The scale that gives each.


def _test_pairs(gram: Gram, scales: Scales) -> _Tests:
    targets = [Target(gram, i) for i in range(gram.d)]
    evidence = [weigh_sources(target, scales) for target in targets]
    sigmas = np.stack([own.sigmas for own in evidence], axis=1)
    sigmas = without_common(sigmas) if scales.common else sigmas
    sigmas = calibrated(sigmas, scales.slow[: scales.tested])
    return _Tests(targets, evidence, sigmas, *pair_pvalues(sigmas, scale_weights(sigmas)))


@single_threaded_blas()
def find_links(sums: Sums, scales: Scales, level: float, source: Source | None) -> Links:
    """Without a `source` of events, the fit is least squares.

    A common input is removed only if one shows, since that costs power in a dense network.
    """
    gram = Gram(sums, 1 / scales.times, scales.clock)
    tests = _test_pairs(gram, scales._replace(common=False))
    fast = tests.sigmas[~scales.slow[: scales.tested]]
    common = looks_common(fast, discoveries(tests.pvalues, level), scales.common)
    is_removed = common and scales.common
    targets, evidence, _, pvalues, best = _test_pairs(gram, scales) if is_removed else tests
    found, rows = discoveries(pvalues, level), {}
    for i in np.flatnonzero(found.any(axis=1)).tolist():
        own = np.flatnonzero(found[i])
        rows[i] = choose_terms(targets[i], own, best[i, own], scales, evidence[i])

    drifting = np.array([len(own.drifts) > 0 for own in evidence])
    is_steady = sums.counts[drifting].sum() < _MOST_DRIFTING * sums.counts.sum()
    is_steady &= not is_removed
    linear = drifting | (found.sum(axis=1) > (MOST_LINKS if source and is_steady else 0))
    notes: tuple[str, ...] = ()
    if source and not linear[list(rows)].all():
        refit = Refitter(source, scales, sums.duration)
        rows, notes = _confirmed(rows, refit, linear, pvalues, level), refit.notes

    masses, stderr = np.zeros((*found.shape, scales.tested)), np.zeros(found.shape)
    for i, terms in rows.items():
        for link in terms.links():
            masses[i, terms.sources[link], terms.scales[link]] = terms.masses(link)
        stderr[i, np.unique(terms.sources)] = np.sqrt(terms.link_covariance().diagonal())
    found, norms = np.asarray(masses.any(axis=2)), masses.sum(axis=2)
    return Links(found, pvalues, norms, stderr, masses[found], drifting, linear, common, notes)
