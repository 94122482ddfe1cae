"""One component's log-likelihood and its derivatives, over all realizations."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkspec._native.compiling.vectors import aligned
from hawkspec._native.likelihood.few_terms import SPAN, WORK_ROWS, score_few_terms
from hawkspec._native.likelihood.scores import Row, Sums, score_events
from hawkspec._support.concurrency.sharing import share_out
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.types import Floats, Ints
from hawkspec.model.refinement.dead_time import Fence
from hawkspec.model.refinement.parameters import Parameters

_WORK_PER_CALL = 2**24  # Between two chances to see Ctrl-C.
_BARRIER = 0.1  # About what it costs in log-likelihood.
_FEW_TERMS = 12
_WORTH_THREADS = 5000  # Times in all.


class Path(NamedTuple):
    """One realization's events, with its start, its end and its baseline's changes as source d."""

    times: Floats
    sources: Ints
    shapes: Floats  # The baseline from each time on, up to its level.


class Score(NamedTuple):
    value: float
    gradient: Floats
    information: Floats  # The negative of the Hessian.
    outer: Floats  # The part of it that is never indefinite.
    by_block: Floats  # [block, parameter]: the parts of the gradient.


def _integrals(lost: Floats, rates: Floats) -> Floats:
    """Of the moments ``[block, k, m]``, from how much they lost by ageing in each block."""
    count = lost[:, 0] / rates
    age = (lost[:, 1] + count) / rates
    return np.stack([count, age, (lost[:, 2] + 2 * age) / rates], axis=1)


class Objective:
    """The log-likelihood of the events, and of those that its `fences` imagine."""

    def __init__(
        self,
        paths: list[Path],
        target: int,
        parameters: Parameters,
        threads: int,
    ) -> None:
        self._paths, self._target, self._parameters = paths, target, parameters
        self._threads = threads if sum(len(path.times) for path in paths) > _WORTH_THREADS else 1
        self.fences: list[Fence] = []
        self.loads = np.zeros(len(parameters.start))  # A barrier keeps ``loads @ theta`` below 1.

    def _blocks(
        self, path: Path, level: float, row: Row, length: float
    ) -> list[tuple[Sums, Floats]]:
        """The sums and the moments' losses, for each `length` seconds. None if impossible."""
        (times, sources, shapes), terms, count = path, len(row.rates), len(row.reach) + 1
        moments, scratch = aligned(np.zeros((3, terms))), np.zeros((3, max(terms, count)))
        ends = np.linspace(0, times[-1], max(round(times[-1] / length), 1) + 1)[1:]
        score: Callable[..., bool] = partial(
            score_events, row=row, moments=moments, scratch=scratch
        )
        if (
            not len(row.ascending)
            and 0 < len(used := np.flatnonzero(row.of_source.any(axis=0))) <= _FEW_TERMS
        ):
            shapes_needed = (WORK_ROWS, SPAN), (len(used), 3, SPAN), (count, SPAN), (len(used), 4)
            room = tuple(aligned(np.zeros(shape)) for shape in shapes_needed)
            score = partial(score_few_terms, row=row, terms=used, moments=moments, scratch=room)
        found, lo, batch = [], 0, max(_WORK_PER_CALL // (terms + count * count // 8), 1)
        for stop in times.searchsorted(ends, "right").tolist():
            sums = Sums(
                np.zeros(4), np.zeros((3, terms)), np.zeros((3, terms)), np.zeros((count, count))
            )
            lost = moments.copy()
            lost[0] += np.bincount(sources[lo:stop], minlength=len(row.of_source)) @ row.of_source
            while lo < stop:
                stop_if_asked()
                hi = int(times.searchsorted(times[min(lo + batch, stop) - 1], "right"))
                before = max(lo - 1, 0)
                piece = times[lo:hi], sources[lo:hi], shapes[lo:hi], times[before], shapes[before]
                if not score(*piece, self._target, level, sums=sums):
                    return []
                lo = hi
            found.append((sums, lost - moments))
        return found

    def __call__(self, theta: Floats, block_length: float = np.inf) -> Score | None:
        """None where some event has no intensity."""
        parameters, level = self._parameters, float(theta[0])
        if not (slack := 1 - self.loads @ theta) > 0:
            return None
        row = parameters.row(theta)
        if self.fences:
            row = parameters.unwatched(row, [f.part for f in self.fences if f.never_clips(row)])
        imagined = [found for fence in self.fences if (found := fence(parameters, level, row))]
        if len(imagined) < len(self.fences):
            return None
        jobs = [partial(self._blocks, path, level, row, block_length) for path in self._paths]
        if not all(days := share_out(jobs, self._threads)):
            return None
        blocks, lost = zip(*(block for day in days for block in day), strict=True)
        sums = Sums(*map(np.array, zip(*blocks, strict=True)))
        logs, by_level, exposure, clipped_exposure = sums.totals.T
        exposure = exposure - clipped_exposure
        integrals = _integrals(np.array(lost) - sums.lost_while_clipped, row.rates)
        value = (logs - level * exposure - integrals[:, 0] @ row.weights).sum()
        by_level, moments = by_level - exposure, sums.at_events - integrals
        outer = sums.curvature.sum(axis=0)
        outer += np.tril(outer, -1).T
        for its_value, its_by_level, its_moments, its_outer in imagined:
            value, outer = value + its_value, outer + its_outer
            by_level += its_by_level / len(blocks)
            moments += its_moments / len(blocks)
        by_block = parameters.gradient(row, by_level, moments)
        value += _BARRIER * np.log(slack)
        by_block -= _BARRIER / slack * self.loads / len(blocks)
        outer += _BARRIER / slack**2 * np.outer(self.loads, self.loads)
        information = outer - parameters.hessian(theta, row, moments.sum(axis=0))
        return Score(float(value), by_block.sum(axis=0), information, outer, by_block)
