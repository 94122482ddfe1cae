"""A kernel that is a sum of exponentials. Where it takes the intensity below zero, that is zero."""

from abc import ABC, abstractmethod

import numpy as np

from hawkspec._native.compiling.vectors import aligned
from hawkspec._native.intensity.decay import LANES
from hawkspec._native.likelihood import exponential_features as native
from hawkspec._native.likelihood.exponential_features import SPAN, Terms
from hawkspec._native.likelihood.level_sums import CROSS
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.types import Floats, Ints
from hawkspec.likelihood.bases.basis import Clipping, Excitation, Given, Sums
from hawkspec.likelihood.batches import Batch, runs

_WORK_PER_CALL = 2**24  # Between two chances to see Ctrl-C.
_FEW_TERMS = 12  # Up to this many, vectors are best filled with events.


class ExponentialSum(ABC):
    """Term m is excited by ``sources[m]``. Subclasses say how the terms follow the parameters."""

    def __init__(self, sources: Ints, d: int, spans: Ints) -> None:
        self.used, self.size, self._spans = len(sources), len(spans), spans
        self.room = max(self.used + -self.used % LANES, LANES)
        self._sources, self._of_source = np.zeros(self.room, np.int64), np.zeros((d, self.room))
        self._sources[: self.used], self._of_source[sources, np.arange(self.used)] = sources, 1.0
        self._acting = set(sources.tolist())

    @abstractmethod
    def terms(self, theta: Floats) -> Terms: ...

    def curvature(self, theta: Floats, terms: Terms, moments: Floats) -> Floats | None:
        """The Hessian of ``weights @ moments[0]``, if that is not linear."""
        return None

    def _terms(self, rates: Floats, weights: Floats, gains: Floats, derivatives: Floats) -> Terms:
        ascending = np.argsort(rates[: self.used if weights.min() < 0 else 0])
        origins = self._sources, self._of_source
        return Terms(rates, *origins, weights, gains, weights, ascending, self._spans, derivatives)

    def offspring(self, theta: Floats, duration: float) -> Floats:
        terms = self.terms(theta)
        spans = np.maximum(terms.rates * duration, 1e-6)
        return self._of_source @ (terms.weights / terms.rates * (1 + np.expm1(-spans) / spans))

    def _sweep(
        self, batch: Batch, target: int, terms: Terms, given: Given, rows: int
    ) -> native.Sums | None:
        stream = batch.stream(tuple(sorted({target, *self._acting})))
        count, size, room = len(given.baselines), self.size, self.room
        few = self.used * (self.used <= _FEW_TERMS and not len(terms.ascending))
        moments, lost, residuals = aligned(np.zeros((3, 3, room)))
        work = np.zeros((native.WORK_ROWS, SPAN)), np.empty((size, SPAN)), np.empty((few, 4, SPAN))
        scratch = native.Scratch(moments, lost, np.zeros((3, max(room, size))), *work)
        integrals, crossed = np.zeros((2, count, size))
        by_piece = np.zeros((count, rows, size)), integrals, np.zeros((3, count)), crossed
        excited, outer = np.empty(batch.counts[target]), np.zeros((size, size))
        sums = native.Sums(excited, *by_piece, residuals, outer, given.presence)
        for lo, hi in runs(stream.starts, _WORK_PER_CALL // (room + size * size // 8)):
            stop_if_asked()
            model = target, terms, given.baselines, given.weights
            if not native.sum_features(stream, batch.pieces, lo, hi, *model, scratch, sums):
                return None
        return sums

    def excitation(
        self, batch: Batch, target: int, theta: Floats, baselines: Floats, threads: int
    ) -> Excitation:
        given = Given(baselines, np.ones(len(baselines)))
        sums = self._sweep(batch, target, terms := self.terms(theta), given, 0)
        assert sums
        return Excitation(sums.excited, sums.totals[native.AREA], _clipping(terms, sums))

    def sums(
        self, batch: Batch, target: int, theta: Floats, given: Given, hessian: bool, threads: int
    ) -> Sums | None:
        terms, rows = self.terms(theta), max(len(given.weights) - 1, CROSS + 1)
        if not (sums := self._sweep(batch, target, terms, given, rows)):
            return None
        outer, areas = sums.outer + sums.outer.T, sums.totals[native.AREA]
        outer.flat[:: self.size + 1] /= 2
        bent = self.curvature(theta, terms, sums.residuals), _clipping(terms, sums)
        return Sums(sums.excited, areas, sums.weighted, sums.integrals, outer, None, *bent)


def _clipping(terms: Terms, sums: native.Sums) -> Clipping | None:
    found = Clipping(sums.totals[native.CLIPPED], sums.totals[native.BEND], sums.crossed)
    return found if len(terms.ascending) else None


class FixedDecays(ExponentialSum):
    """Each parameter is the norm of one term, of either sign.

    On a `clock`, an event sees each term's mean over the tick before it, so that a spike on a tick
    earns nothing.
    """

    def __init__(self, sources: Ints, rates: Floats, d: int, clock: float) -> None:
        own = np.arange(len(rates))
        super().__init__(sources, d, np.column_stack([own, own + 1, 0 * own]))
        self._rates, self._gains = aligned(np.ones((2, self.room)))
        self._derivatives = np.zeros((1, 2, self.room))
        self._rates[own] = self._derivatives[0, 0, own] = rates
        if clock:
            self._gains[own] = np.expm1(rates * clock) / (rates * clock)

    def terms(self, theta: Floats) -> Terms:
        weights = np.zeros(self.room)
        weights[: self.used] = theta * self._rates[: self.used]
        return self._terms(self._rates, weights, self._gains, self._derivatives)
