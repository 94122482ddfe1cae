"""From the traces' sums to the links: test every pair, then fit those that pass."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.concurrency.blas import single_threaded_blas
from hawkspec._support.types import Array, Floats
from hawkspec.likelihood.batches import Source
from hawkspec.networks.discovery import (
    calibrated,
    discoveries,
    looks_common,
    pair_pvalues,
    scale_weights,
    without_common,
)
from hawkspec.networks.refit import Refitter
from hawkspec.networks.scales import Scales
from hawkspec.networks.search import Evidence, Target, weigh_sources
from hawkspec.networks.terms import Terms, find_runs, fit_runs, tail_size
from hawkspec.networks.traces import Gram, Sums, area

MOST_LINKS = 16  # Into a component, for the likelihood. Its cost grows as their square.
# Of the events. Least squares follows a drift; past this it fits all rows, so that they compare.
_MOST_DRIFTING = 0.1
_LEAST_NOISE = 0.1  # Of a component's events, however closely it follows a common input.
_CLEAR, _Z95 = 3.0, 1.96  # Standard errors.
_FAINTEST = 1e-3  # Of the largest share of a common input.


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
    unseen: float  # At most, the children of an event through links that were not found.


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


def _shared_terms(evidence: list[Evidence], scales: Scales, field: str) -> Array:
    """``[k, is all together]``: the scales at which any component has terms of this kind."""
    d, found = len(evidence), np.zeros((len(scales.times), 2), bool)
    for own in evidence:
        ks, sources = np.divmod(getattr(own, field), d + 1)
        found[ks, 1 * (sources == d)] = True
    return found


def _test_pairs(gram: Gram, scales: Scales) -> _Tests:
    """A drift or an input that many components show is allowed for in all, so that they compare."""
    targets = [Target(gram, i) for i in range(gram.d)]
    shared = np.zeros((len(scales.times), 2), bool)
    evidence = [weigh_sources(target, scales, shared) for target in targets]
    shared = _shared_terms(evidence, scales, "common")
    if not _is_steady(gram.sums, evidence):
        shared |= _shared_terms(evidence, scales, "drifts")
    if shared.any() and gram.d > 1:
        evidence = [weigh_sources(target, scales, shared) for target in targets]
    sigmas = np.stack([own.sigmas for own in evidence], axis=1)
    if scales.common:
        sigmas = without_common(sigmas, _alone(targets, scales.tested))
    sigmas = calibrated(sigmas, scales.slow[: scales.tested])
    return _Tests(targets, evidence, sigmas, *pair_pvalues(sigmas, scale_weights(sigmas)))


def _alone(targets: list[Target], tested: int) -> Floats:
    """``[k, i, j]``: each source's evidence, given nothing else."""
    found = [own.sigmas(own.overlaps, own.norms).reshape(-1, len(targets) + 1) for own in targets]
    return np.stack(found, axis=1)[:tested, :, :-1]


def _is_steady(sums: Sums, evidence: list[Evidence]) -> bool:
    drifting = [len(own.drifts) > 0 for own in evidence]
    return bool(sums.counts[drifting].sum() < _MOST_DRIFTING * sums.counts.sum())


def _weights_of_sensors(gram: Gram, k: int) -> Floats:
    """How well each component's events show the input: its share of it, over its own noise.

    The covariances of two components are then a product of their shares, which medians find.
    """
    shares, covariances = np.ones(gram.d), gram.sums.centred[k, :, :-1]
    covariances = np.where(np.eye(gram.d), np.nan, covariances + covariances.T)
    for _ in range(3):
        found = np.nanmedian(covariances / shares, axis=1)
        shares = np.sqrt(shares * found.clip(_FAINTEST * np.abs(found).max() + 1e-300))
    counts, own = gram.sums.counts.clip(1), 2 * gram.sums.centred[k].diagonal()
    weights = shares / np.maximum(counts + own - shares**2, _LEAST_NOISE * counts)
    return weights / weights.max()


def _unseen(tests: _Tests, found: Array, masses: Floats) -> float:
    """Links that are each too faint may show in their sum. This is its upper 95% bound.

    It is taken at the scale where that sum is clearest. If it is clear at none, that is the scale
    with the most of the links' `masses`, or without links the slowest.
    """
    gram, tested = tests.targets[0].gram, len(tests.sigmas)
    areas, shares = (
        area(gram.rates, gram.clock)[:tested, None],
        gram.sums.counts / gram.sums.counts.sum(),
    )
    by_source = areas * shares / np.sqrt(gram.diagonal[:tested, :-1].clip(1e-300))
    errors = np.sqrt([own.noise for own in tests.targets])[:, None] * by_source[:, None] * ~found
    totals, noise = (errors * tests.sigmas).sum(axis=(1, 2)), np.linalg.norm(errors, axis=(1, 2))
    k = int((totals / noise.clip(1e-300)).argmax())
    if not totals[k] > _CLEAR * noise[k]:
        k = int(masses.argmax()) if masses.any() else tested - 1
    return float(max(totals[k] + _Z95 * noise[k], 0.0))


@single_threaded_blas()
def find_links(sums: Sums, scales: Scales, level: float, source: Source | None) -> Links:
    """Without a `source` of events, the fit is least squares.

    A common input is removed only if one shows, since that costs power in a dense network.
    """
    gram = Gram(sums, 1 / scales.times, scales.clock)
    tests = _test_pairs(gram, scales._replace(common=False))
    fast = tests.sigmas[~scales.slow[: scales.tested]]
    common = looks_common(fast, discoveries(tests.pvalues, level), scales.suspected)
    if is_removed := common and scales.common:
        k = int(np.median(_alone(tests.targets, scales.tested), axis=(1, 2)).argmax())
        tests = _test_pairs(gram.weighted(_weights_of_sensors(gram, k)), scales)
    targets, evidence, _, pvalues, best = tests
    found, runs = discoveries(pvalues, level), {}
    for i in np.flatnonzero(found.any(axis=1)).tolist():
        own = np.flatnonzero(found[i])
        runs[i] = find_runs(targets[i], own, best[i, own], scales, evidence[i])
    tail = tail_size(runs.values())
    rows = {i: fit_runs(own, tail) for i, own in runs.items()}

    drifting = np.array([len(own.drifts) > 0 for own in evidence])
    is_steady = _is_steady(sums, evidence) and not is_removed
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
    unseen = _unseen(tests, found, np.abs(masses).sum(axis=(0, 1)))
    return Links(
        found, pvalues, norms, stderr, masses[found], drifting, linear, common, notes, unseen
    )
