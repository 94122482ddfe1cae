"""A kernel that is a sum of exponentials. Where it takes the intensity below zero, that is zero."""

from abc import ABC, abstractmethod

import numpy as np

from hawkspec._native.compiling.vectors import aligned
from hawkspec._native.intensity.decay import LANES
from hawkspec._native.likelihood import exponential_features as native
from hawkspec._native.likelihood.exponential_features import SPAN, Terms
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.types import Floats, Ints
from hawkspec.likelihood.bases.basis import Clipping, Given, Sums
from hawkspec.likelihood.batches import Batch, runs

# Operations between two chances to see Ctrl-C. A choice: enough to hide the cost of the call.
_WORK_PER_CALL = 2**24
# Up to this many terms, vectors are filled with events instead of terms. That makes a fit of one or
# two terms about twice as fast, and gains less as the terms come to fill a vector themselves.
_FEW_TERMS = 12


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
        # Without a negative term nothing is clipped, which an empty order tells the kernel.
        ascending = np.argsort(rates[: self.used if weights.min() < 0 else 0])
        origins = self._sources, self._of_source
        return Terms(rates, *origins, weights, gains, weights, ascending, self._spans, derivatives)

    def offspring(self, theta: Floats, duration: float) -> Floats:
        terms = self.terms(theta)
        spans = np.maximum(terms.rates * duration, 1e-6)
        return self._of_source @ (terms.weights / terms.rates * (1 + np.expm1(-spans) / spans))

    def sums(
        self, batch: Batch, target: int, theta: Floats, given: Given, hessian: bool, threads: int
    ) -> Sums | None:
        terms, stream = self.terms(theta), batch.stream(tuple(sorted({target, *self._acting})))
        count, size, room = len(given.baselines), self.size, self.room
        may_clip = len(terms.ascending) > 0
        few = 0 if may_clip or self.used > _FEW_TERMS else self.used
        moments, lost, residuals = aligned(np.zeros((3, 3, room)))
        work = np.zeros((native.WORK_ROWS, SPAN)), np.empty((size, SPAN)), np.empty((few, 4, SPAN))
        scratch = native.Scratch(moments, lost, np.zeros((3, max(room, size))), *work)
        excited, weighted = np.empty(batch.counts[target]), np.zeros((count, given.rows, size))
        (integrals, crossed), lower = np.zeros((2, count, size)), np.zeros((size, size))
        areas, clipped, bends = totals = np.zeros((3, count))
        out = native.Sums(
            excited, weighted, integrals, totals, crossed, residuals, lower, given.presence
        )
        model = target, terms, given.baselines, given.weights
        for lo, hi in runs(stream.starts, _WORK_PER_CALL // (room + size * size // 8)):
            stop_if_asked()
            if not native.sum_features(stream, batch.pieces, lo, hi, *model, scratch, out):
                return None
        outer = curvature = None
        if hessian:
            outer, curvature = lower + lower.T, self.curvature(theta, terms, residuals)
            outer.flat[:: size + 1] /= 2
        clipping = Clipping(clipped, bends, crossed) if may_clip else None
        return Sums(excited, areas, weighted, integrals, outer, None, curvature, clipping)


class FixedDecays(ExponentialSum):
    """Each parameter is the norm of one term, of either sign.

    On a `clock`, an event sees each term's mean over the tick before it, so that a spike on a tick
    earns nothing.
    """

    def __init__(self, sources: Ints, rates: Floats, d: int, clock: float) -> None:
        m = np.arange(len(rates))
        super().__init__(sources, d, np.column_stack([m, m + 1, 0 * m]))
        self._rates, self._gains = aligned(np.ones((2, self.room)))
        self._derivatives = np.zeros((1, 2, self.room))
        self._rates[m] = self._derivatives[0, 0, m] = rates
        if clock:
            self._gains[m] = np.expm1(rates * clock) / (rates * clock)

    def terms(self, theta: Floats) -> Terms:
        weights = np.zeros(self.room)
        weights[: self.used] = theta * self._rates[: self.used]
        return self._terms(self._rates, weights, self._gains, self._derivatives)
