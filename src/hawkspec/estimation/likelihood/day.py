"""One realization's log-likelihood, with its slopes and its curvature.

The levels of the baseline are fitted here, given the other parameters, and do not leave the day.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hawkspec._native.likelihood import cells as native
from hawkspec._support.concurrency.sharing import share_out
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.concurrency.threads import thread_count
from hawkspec._support.types import Floats, Ints
from hawkspec.estimation.likelihood.design import Design
from hawkspec.events.observation import Observation

_IMAGINED_IMMIGRANTS = 0.1  # In each stretch, so that none has a baseline of zero.
_WORK_PER_CALL = 2**21  # Events times cells.
_MOST_PARTIAL_CURVATURES, _SMALL = 4, 512


class Score(NamedTuple):
    """Of one component."""

    value: float
    slopes: Floats  # [block, parameter]
    squares: Floats  # [parameter]: the curvature's diagonal, from every event.
    sampled: Floats  # [parameter, parameter]: the curvature of `rows` of them; empty if not asked.
    rows: int
    levels: Floats  # [stretch]


class DayScore(NamedTuple):
    counts: Ints
    stretches: Floats  # Their edges.
    blocks: Floats  # Their lengths.
    exposures: Floats  # [parameter]: the integral of each count.
    components: list[Score]


def _cuts(duration: float, length: float) -> Floats:
    """Multiples of `length`. A stub at the end joins its neighbour."""
    return np.append(np.arange(max(round(duration / length), 1)) * min(length, duration), duration)


def _hats(knots: Floats, at: Floats) -> tuple[Ints, Floats]:
    """The knot before each time, and the weight of the one after."""
    position = at * ((len(knots) - 1) / (knots[-1] or np.inf))
    before = np.minimum(position.astype(np.int64), max(len(knots) - 2, 0))
    return before, position - before


def hat_integrals(knots: Floats, edges: Floats) -> Floats:
    """``[interval, knot]``."""
    if len(knots) == 1:
        return np.diff(edges)[:, None]
    reached = ((edges[:, None] - knots) / knots[1]).clip(-1, 1)
    return np.diff(reached - reached * np.abs(reached) / 2, axis=0) * knots[1]


class _Day:
    """Time is cut into pieces, each within one stretch and one block."""

    def __init__(self, day: Observation, design: Design, threads: int) -> None:
        self.times, self.design, self.threads = day.times, design, threads
        padding = np.full(native.LOOKAHEAD, np.inf)
        self.sources = native.Sources(
            np.concatenate([part for own in day.times for part in (own, padding)]),
            np.append(0, np.cumsum(day.counts + native.LOOKAHEAD)),
            np.array(design.edges),
        )
        self.stretches = _cuts(day.duration, design.stretch or np.inf)
        self.blocks = _cuts(day.duration, design.block)
        if len(self.stretches) > 2:
            every = round(design.block / design.stretch)
            self.blocks = np.append(self.stretches[:-1:every], day.duration)
        self.pieces = np.union1d(self.stretches, self.blocks)
        self.owners = self.stretches.searchsorted(self.pieces[:-1], "right") - 1
        running = np.empty((len(self.pieces), design.counted))
        native.expose(self.sources, self.pieces, self._pointers(), running)
        self.exposures, self.hats = (
            np.diff(running, axis=0),
            hat_integrals(design.knots, self.pieces),
        )

    def _pointers(self) -> Ints:
        return np.empty((self.design.d, len(self.design.edges)), np.int64)

    def _grouped(self, by_piece: Floats, edges: Floats) -> Floats:
        return np.add.reduceat(by_piece, self.pieces.searchsorted(edges[:-1]))

    def _levels(self, i: int, values: Floats, shapes: Floats, areas: Floats) -> Floats:
        excited, size = np.empty(len(shapes)), max(_WORK_PER_CALL // len(values), 1)

        def fill(lo: int) -> None:
            stop_if_asked()
            scratch = self._pointers(), np.empty(len(values))
            native.excite(self.sources, i, lo, values, *scratch, excited[lo : lo + size])

        share_out([partial(fill, lo) for lo in range(0, len(shapes), size)], self.threads)
        bounds = np.append(self.times[i].searchsorted(self.stretches[:-1]), len(shapes))
        levels, exposures = np.empty(len(bounds) - 1), self._grouped(areas, self.stretches)
        native.fit_levels(bounds, shapes, excited, exposures, _IMAGINED_IMMIGRANTS, levels)
        return levels

    def _weighed(
        self, i: int, bounds: Ints, values: Floats, baseline: Floats
    ) -> tuple[Floats, Floats]:
        weights, sums = np.empty(len(baseline)), np.zeros((len(bounds) - 1, 3, len(values)))

        def fill(lo: int, hi: int) -> None:
            stop_if_asked()
            scratch = self._pointers(), np.empty(len(values))
            model = bounds[lo : hi + 1], values, baseline
            native.weigh(self.sources, i, *model, *scratch, weights, sums[lo:hi])

        calls = bounds[:-1] * len(values) // (_WORK_PER_CALL // 2)
        cuts = [*np.flatnonzero(np.diff(calls, prepend=-1)).tolist(), len(sums)]
        share_out([partial(fill, *cuts[n : n + 2]) for n in range(len(cuts) - 1)], self.threads)
        return weights, sums

    def _curvature(
        self,
        i: int,
        picks: Ints,
        by_pick: tuple[Floats, Floats, Floats],
        centres: Floats,
        owners: Ints,
    ) -> Floats:
        size, (weights, others, shares) = self.design.size, by_pick
        batch = max(64 * _WORK_PER_CALL // size**2, native.ROWS_AT_ONCE)

        def added(lo: int, hi: int) -> Floats:
            total, scratch = np.zeros((size, size)), np.empty((native.ROWS_AT_ONCE, size))
            for first in range(lo, hi, batch):
                stop_if_asked()
                own = slice(first, min(first + batch, hi))
                rows = picks[own], weights[own], others[own], shares[own], centres, owners[own]
                native.add_outer_products(self.sources, i, *rows, self._pointers(), scratch, total)
            return total

        # The parts depend on the data alone, so that threads change no bit.
        parts = min(_MOST_PARTIAL_CURVATURES if size <= _SMALL else 2, len(picks) // 1024 + 1)
        cuts = (np.arange(parts + 1) * len(picks) // parts).tolist()
        jobs = [partial(added, *cuts[n : n + 2]) for n in range(parts)]
        total = np.sum(share_out(jobs, self.threads), axis=0)
        return total + np.tril(total, -1).T

    def score(self, i: int, parameters: Floats, curved: bool) -> Score:
        design, times, knots = self.design, self.times[i], len(self.design.knots)
        values, profile = np.split(parameters, [design.counted])
        bounds = np.append(times.searchsorted(self.pieces[:-1]), len(times))
        areas = self.hats @ profile
        levels: Floats = np.ones(len(self.stretches) - 1)
        baseline = (
            np.interp(times, design.knots, profile)
            if knots > 1
            else np.full(len(times), profile[0])
        )
        if design.stretch:
            levels = self._levels(i, values, baseline, areas)
            baseline *= np.repeat(levels[self.owners], np.diff(bounds))
        weights, sums = self._weighed(i, bounds, values, baseline)
        level = levels[self.owners, None]
        value = -np.log(weights).sum() - level[:, 0] @ areas - self.exposures.sum(axis=0) @ values

        # The same three sums for the profile's parameters.
        filled, on_knots = np.flatnonzero(np.diff(bounds)), np.zeros((len(sums), 3, knots))
        shares, slopes = baseline * weights, weights
        if knots == 1:
            for row, terms in enumerate((slopes, slopes * shares, slopes**2)):
                on_knots[filled, row, 0] = np.add.reduceat(terms, bounds[filled])
        else:
            before, after = _hats(design.knots, times)
            places = np.repeat(np.arange(len(sums)), np.diff(bounds)) * knots + before
            for shift, slopes in enumerate(((1 - after) * weights, after * weights)):
                for row, terms in enumerate((slopes, slopes * shares, slopes**2)):
                    on_knots[:, row] += np.bincount(
                        places + shift, terms, len(sums) * knots
                    ).reshape(-1, knots)
        on_knots *= np.stack([level, level, level**2], axis=1)
        sums = np.concatenate([sums, on_knots], axis=2)
        by_piece = sums[:, 0] - np.hstack([self.exposures, level * self.hats])
        squares, centres = sums[:, 2].sum(axis=0), np.zeros((len(levels), design.size))

        if design.stretch:  # Take out of each slope what a change of the levels would absorb.
            value += _IMAGINED_IMMIGRANTS * np.log(levels).sum()
            own = sums[:, :2, design.counted :] @ profile
            bends = self._grouped(own[:, 1], self.stretches) + _IMAGINED_IMMIGRANTS
            centres = self._grouped(sums[:, 1], self.stretches) / bends[:, None]
            prior = _IMAGINED_IMMIGRANTS / np.bincount(self.owners)[self.owners]
            by_piece -= (own[:, 0] + prior - level[:, 0] * areas)[:, None] * centres[self.owners]
            squares -= bends @ centres**2

        picks = np.arange(0, len(times) * curved, design.strides[i])
        sampled: Floats = np.empty((0, 0))
        if len(picks):
            owners = self.owners[bounds.searchsorted(picks, "right") - 1]
            before, after = _hats(design.knots, times[picks])
            others = np.zeros((len(picks), knots))
            others[np.arange(len(picks)), np.minimum(before + 1, knots - 1)] = after
            others[np.arange(len(picks)), before] += 1 - after
            by_pick = weights[picks], others * levels[owners, None], shares[picks]
            sampled = self._curvature(i, picks, by_pick, centres, owners)
        slopes = self._grouped(by_piece, self.blocks)
        return Score(float(value), slopes, squares, sampled, len(picks), levels)


def score_day(
    day: Observation,
    threads: int | None,
    design: Design,
    parameters: dict[int, Floats],
    curved: frozenset[tuple[float, int]] | None,
) -> DayScore | None:
    """For the components in `parameters`. Only `curved` days, or all, measure the curvature."""
    if not day.duration:
        return None
    workers = thread_count(threads)
    by_component = len(parameters) >= 2 * workers
    cut = _Day(day, design, 1 if by_component else workers)
    wanted = curved is None or (day.start / day.per_second, int(day.counts.sum())) in curved
    jobs = [partial(cut.score, i, own, wanted) for i, own in parameters.items()]
    scores = share_out(jobs, workers if by_component else 1)
    exposures = np.append(cut.exposures.sum(axis=0), cut.hats.sum(axis=0))
    return DayScore(day.counts, cut.stretches, np.diff(cut.blocks), exposures, scores)
