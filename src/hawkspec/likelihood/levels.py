"""`evaluation` with a random level for each stretch, which is integrated out.

The score is the posterior mean of the score given the levels. The information is the posterior mean
of that given the levels, less the score's posterior covariance (Louis's identity). That covariance
is summed over the first two orthonormal polynomials of each log level, and over whether the
component is silenced.
"""

from typing import NamedTuple

import numpy as np

from hawkspec._native.likelihood import level_sums as native
from hawkspec._native.likelihood.level_sums import CROSS, FIRST, SCORE, SECOND, WEIGHT_ROWS
from hawkspec._support.types import Floats, Ints
from hawkspec.likelihood.baselines import LEVEL, SILENCE, SPREAD, Hats, Innovations
from hawkspec.likelihood.bases.basis import Clipping, Given, Sums
from hawkspec.likelihood.batches import Batch
from hawkspec.likelihood.evaluation import Immigrants, Part, Row
from hawkspec.likelihood.level_prior import groups_of, prior_terms, variance_within

_MOST_SWEEPS = 8
_SETTLED = 0.1  # Posterior deviations between the levels and those at which clipping was measured.
_TO_LEFT, _TO_RIGHT = WEIGHT_ROWS, WEIGHT_ROWS + 1  # With knots, two more rows of weights.
_NOTHING = 1e-100  # In place of a weight of zero, where that would be divided by.
_NO_EVENTS = np.empty(0, np.int64)


class _Posterior(NamedTuple):
    moments: Floats  # [native row, stretch]
    about: Floats  # [stretch]: the level at which clipping was measured.
    excited: Floats  # [event]
    weights: Floats  # [row, event]
    presence: Floats  # [stretch]: the chance that it is not silenced, on which the rest depends.
    value: float
    powers: Floats  # [stretch, group, power]


class _Levels:
    def __init__(self, batch: Batch, row: Row, theta: Floats) -> None:
        self.batch, self.row, baseline = batch, row, row.baseline
        self.kernel, self.own = theta[: row.basis.size], theta[row.basis.size :]
        self.firsts = batch.stretches if baseline.drifts else batch.days
        self.owners = np.repeat(np.arange(len(self.firsts) - 1), np.diff(self.firsts))
        self.bounds, self.shapes = batch.bounds(row.target), baseline.shapes(batch)
        self.lengths, self.variance = self.grouped(batch.lengths), baseline.variance(self.own)
        self.hats: Hats | None = None
        self.counted = ~batch.in_opening
        self.areas = self.shapes * batch.lengths * self.counted
        self.profile = self.at_events(np.where(self.counted, self.shapes, _NOTHING))
        self.past = (
            np.flatnonzero(self.profile == _NOTHING) if batch.in_opening.any() else _NO_EVENTS
        )
        if baseline.knots:
            self.hats = hats = baseline.hats(batch, row.target)
            left, right = (self.own[baseline.heights][hats.left + n] for n in range(2))
            self.areas = left * hats.areas[:, 0] + right * hats.areas[:, 1]
            self.profile = self.at_events(left) + self.at_events(right - left) * hats.right
        self.unweighted_areas, self.unweighted_hats = self.areas, self.hats
        self.states = row.weighted(batch, theta)
        if states := self.states:
            self.areas, self.hats = states.by_piece(states.areas), self.hats and states.hats(hats)

        # [stretch, parameter]: the derivatives of the mean log level.
        self.jacobian = np.zeros((len(self.lengths), baseline.size))
        if baseline.innovations:
            self.jacobian[:, baseline.slopes] = self._innovations(baseline.innovations)
        self.means = np.log(self.own[LEVEL]) + self.jacobian @ self.own
        self.jacobian[:, LEVEL] = 1 / self.own[LEVEL]
        self.groups = groups_of(baseline, self.own, self.means, self.jacobian)

    def _innovations(self, known: Innovations) -> Floats:
        batch, baseline = self.batch, self.row.baseline
        if baseline.drifts or not baseline.earlier:
            counts = np.diff(batch.pieces.bounds[:, self.firsts]).T * 1.0
            opens = batch.pieces.opens[self.firsts[:-1]]
            firsts = np.maximum.accumulate(np.arange(len(opens)) * opens)
            return known.at(counts, self.lengths, firsts, baseline.earlier)
        # Each realization as two stretches: its opening, and the rest.
        by_piece = np.column_stack([np.diff(batch.pieces.bounds).T, batch.lengths])
        parts = [self.grouped(by_piece * own[:, None]) for own in (~self.counted, self.counted)]
        rows = np.stack(parts, axis=1).reshape(-1, by_piece.shape[1])
        return known.at(rows[:, :-1], rows[:, -1], np.arange(len(rows)) // 2 * 2, 1)[1::2]

    def _without_opening(self, clipping: Clipping | None) -> Clipping | None:
        return clipping and Clipping(*((own.T * self.counted).T for own in clipping))

    def counted_sums(self, sums: Sums) -> Sums:
        integrals = sums.integrals * self.counted[:, None]
        return sums._replace(integrals=integrals, clipping=self._without_opening(sums.clipping))

    def grouped(self, by_piece: Floats) -> Floats:
        is_each = len(self.firsts) > len(by_piece)
        return by_piece if is_each else np.add.reduceat(by_piece, self.firsts[:-1])

    def at_events(self, by_piece: Floats) -> Floats:
        return np.repeat(by_piece, np.diff(self.bounds))

    def by_piece(self, by_event: Floats) -> Floats:
        sums, filled = np.zeros(len(self.areas)), np.flatnonzero(np.diff(self.bounds))
        sums[filled] = np.add.reduceat(by_event, self.bounds[filled])
        return sums

    def posterior(self, threads: int) -> _Posterior | None:
        """Where the intensity is clipped depends on the levels, so the two are found in turns."""
        batch, (target, basis, _), count = self.batch, self.row, len(self.means)
        groups, moments = self.groups, np.empty((count, native.POSTERIOR_ROWS))
        priors, levels = np.zeros((*groups.means.shape, native.PRIOR_ROWS)), np.exp(self.means)
        priors[..., native.PRIOR_MEAN] = groups.means
        priors[..., native.LOG_CHANCE] = np.log(groups.chances)
        for _ in range(_MOST_SWEEPS):
            baselines, areas, about = levels[self.owners] * self.shapes, self.areas, levels
            found = basis.excitation(batch, target, self.kernel, baselines, threads)
            excited, excitation = found.excited, found.areas * self.counted
            # An intensity of 1 at any level adds nothing to the likelihood.
            excited[self.past], clipping = 1.0, self._without_opening(found.clipping)
            if self.states:
                excitation = self.states.by_piece(self.states.excitation)
            if clipping:
                areas = areas - self.shapes * clipping.time
                priors[..., native.BEND] = self.grouped(self.shapes**2 * clipping.bends)[:, None]
            priors[..., native.AREA] = self.grouped(areas)[:, None]
            priors[..., native.ABOUT] = about[:, None]
            weights = np.zeros((WEIGHT_ROWS + 1 + 2 * bool(self.hats), len(excited)))
            events, nodes = (self.profile, excited), np.empty((5, 2 * native.MOST_NODES))
            powers = np.zeros((*groups.means.shape, native.POWERS))
            native.integrate_levels(
                self.bounds[self.firsts],
                *events,
                priors,
                self.variance,
                nodes,
                weights,
                moments,
                powers,
            )
            if not np.isfinite(moments[:, native.LOG_MARGINAL]).all():
                return None
            levels, sds = moments[:, native.LEVEL].copy(), moments[:, native.FIRST_LEVEL]
            if not clipping or (np.abs(levels - about) <= _SETTLED * sds).all():
                break
        weights[:, self.past], weights[native.ROOT, self.past] = 0.0, _NOTHING
        if self.hats:
            weights[_TO_RIGHT] = weights[CROSS] / self.profile * self.hats.right
            weights[_TO_LEFT] = weights[CROSS] / self.profile - weights[_TO_RIGHT]
        silence, is_empty = self.own[SILENCE], np.diff(self.bounds[self.firsts]) == 0
        is_empty &= not self.row.baseline.drifts
        present = moments[:, native.LOG_MARGINAL] - self.grouped(excitation) + np.log1p(-silence)
        either = np.where(is_empty, np.logaddexp(present, np.log(silence)), present)
        return _Posterior(
            moments.T, about, excited, weights, np.exp(present - either), either.sum(), powers
        )

    def expansion(self, posterior: _Posterior, sums: Sums) -> Floats:
        """``[3, piece, parameter]``: the events' score, and its covariance with each polynomial."""
        size, (moments, about, excited, weights, *_) = len(self.kernel), posterior
        found = np.zeros((3, len(self.areas), self.row.size))
        found[..., :size] = sums.weighted[:, [SCORE, FIRST, SECOND]].swapaxes(0, 1)
        found[0, :, :size] -= sums.integrals
        levels = moments[[native.LEVEL, native.FIRST_LEVEL, native.SECOND_LEVEL]][:, self.owners]
        if sums.clipping:
            moved = levels - np.outer([1, 0, 0], about[self.owners])
            found[..., :size] -= (moved * self.shapes)[..., None] * sums.clipping.crossed
        if hats := self.hats:
            # The level times w is (1 - excited * w) / profile.
            parts = (np.c_[[1, 0, 0]] - excited * weights[[SCORE, FIRST, SECOND]]) / self.profile
            pieces, left = (
                np.arange(len(hats.left)),
                size + self.row.baseline.heights.start + hats.left,
            )
            for n, heights in enumerate((1 - hats.right, hats.right)):
                at_events = np.array([self.by_piece(part * heights) for part in parts])
                found[:, pieces, left + n] = at_events - levels * hats.areas[:, n]
        if states := self.states:
            found[..., states.place] = -levels[..., None] * states.spells.by_level(states.areas)
            found[0, :, states.place] += states.counts - states.spells.by_level(states.excitation)
        return found

    def add_knots(self, posterior: _Posterior, sums: Sums, information: Floats) -> None:
        """Their information given the levels."""
        assert self.hats
        size, (left, _, right) = len(self.kernel), self.hats
        left, excited, weights = size + self.row.baseline.heights.start + left, *posterior[2:4]
        squares = (1 - excited * (weights[SCORE] + weights[CROSS])) / self.profile**2
        sides = [(left, 1 - right, _TO_LEFT), (left + 1, right, _TO_RIGHT)]
        for knots, heights, k in sides:
            np.add.at(information[:, :size], knots, sums.weighted[:, k])
            for others, theirs, _ in sides:
                np.add.at(information, (knots, others), self.by_piece(squares * heights * theirs))
        information[:size, size:] = information[size:, :size].T


def _by_block(
    levels: _Levels,
    posterior: _Posterior,
    sums: Sums,
    by_piece: Floats,
    prior: Floats,
    first: Floats,
) -> Floats:
    """Where a stretch spans several blocks, each answers for how it moves that level too."""
    batch, owners = levels.batch, levels.owners
    shares = batch.lengths / levels.lengths[owners]
    presence, size = posterior.presence[owners], len(levels.kernel)
    by_piece[:, size:] += shares[:, None] * prior[owners]
    if len(owners) >= len(levels.firsts):
        areas = levels.areas - (levels.shapes * sums.clipping.time if sums.clipping else 0.0)
        immigrants = levels.by_piece(1 - posterior.excited * posterior.weights[SCORE])
        surplus = immigrants * levels.counted - posterior.moments[native.LEVEL, owners] * areas
        surplus -= shares * levels.grouped(surplus)[owners]
        by_piece += (surplus * posterior.moments[native.SD, owners])[:, None] * first[owners]
    by_piece *= presence[:, None]
    by_piece[:, size + SILENCE] += shares * (1 - presence) / levels.own[SILENCE]
    return np.add.reduceat(by_piece, batch.blocks[:-1])


def with_levels(batch: Batch, row: Row, theta: Floats, hessian: bool, threads: int) -> Part | None:
    """None if some event has no intensity."""
    levels, size = _Levels(batch, row, theta), row.basis.size
    if not (posterior := levels.posterior(threads)):
        return None
    moments, presence, variance = posterior.moments, posterior.presence, levels.variance
    baselines = posterior.about[levels.owners] * levels.shapes
    given = Given(baselines, presence[levels.owners] * levels.counted, posterior.weights)
    sums = row.basis.sums(batch, row.target, levels.kernel, given, hessian, threads)
    assert sums
    sums = levels.counted_sums(sums) if batch.in_opening.any() else sums
    value, unweighted = float(posterior.value), None
    if states := levels.states:
        value, unweighted = value + states.logs, given.presence @ sums.integrals
        sums, means = states.sums(sums), moments[native.LEVEL, levels.owners]
    prior, of_prior = prior_terms(
        row.baseline, levels.own, levels.groups, moments, posterior.powers, presence
    )
    by_piece = levels.expansion(posterior, sums)
    # [3, stretch, parameter]: the score's covariance with silence, and with each polynomial.
    shifts = np.array([levels.grouped(own) for own in by_piece])
    shifts[..., size:] += prior
    scores = _by_block(levels, posterior, sums, by_piece[0], prior[0], shifts[1])
    shifts[0, :, size + SILENCE] -= 1 / levels.own[SILENCE]
    units = np.sqrt([presence * (1 - presence), presence, presence])
    shifts = (shifts * units[..., None]).reshape(-1, row.size)

    information = curvature = None
    if sums.outer is not None:
        information = np.zeros((row.size, row.size))
        information[:size, :size], information[size:, size:] = sums.outer, of_prior
        if levels.hats:
            levels.add_knots(posterior, sums, information)
        if states:
            states.add_information(information, means, given.presence)
        varied = shifts[units.ravel() > 0]
        information -= varied.T @ varied
        # Far from the maximum, the spread is better served by its expected information.
        curvature, spread = np.zeros_like(information), size + SPREAD
        curvature[spread] = curvature[:, spread] = information[spread]
        learnt = (1 - variance_within(moments, posterior.powers) / variance) * (
            1 + row.baseline.noise / variance
        )
        curvature[spread, spread] -= presence @ learnt**2 / 2
        information -= curvature
        if sums.curvature is not None:
            curvature[:size, :size] = -sums.curvature

    mean, areas = presence * moments[native.LEVEL], levels.grouped(levels.unweighted_areas)
    totals = (
        units * areas * moments[[native.LEVEL, native.FIRST_LEVEL, native.SECOND_LEVEL]]
    ).ravel()
    exposures = np.append(given.presence @ sums.integrals, np.full(row.baseline.size, np.inf))
    exposures[size + LEVEL] = levels.grouped(levels.areas) @ mean / levels.own[LEVEL]
    if states:
        exposures[states.place] = given.presence @ states.spells.by_level(states.expected(means))
    gradient = totals @ shifts
    if hats := levels.unweighted_hats:
        knots = size + row.baseline.heights.start + hats.left[:, None] + [0, 1]
        np.add.at(gradient, knots, mean[levels.owners, None] * hats.areas)
    firsts: Ints = levels.firsts[:-1]
    immigrants = Immigrants(
        mean,
        batch.pieces.begins[firsts],
        batch.pieces.ends[levels.firsts[1:] - 1],
        batch.windows[firsts],
        float(areas.sum()),
        float(areas @ mean),
        float(totals @ totals),
        gradient,
        int((presence < 0.5).sum()),
    )
    matrices = information, sums.sample, curvature
    return Part(value, scores, exposures, *matrices, immigrants, unweighted)
