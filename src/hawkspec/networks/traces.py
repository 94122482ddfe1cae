"""All that the regressions need, from one pass over the events.

Source j's trace at scale k is ``x(t) = sum of exp(-rates[k] (t - s))`` over its events s before t.
The integral of a product of two traces follows from their sums at each other's events. On a clock,
integrals are sums over its ticks, which changes only `area`.
"""

import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkspec._native.compiling.vectors import aligned
from hawkspec._native.counting.trace_sums import EVERY, SPAN, STRIP, add_coincidences, add_traces
from hawkspec._native.intensity.decay import LANES
from hawkspec._support.concurrency.sharing import share_out
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.concurrency.threads import thread_count
from hawkspec._support.types import Floats, Ints
from hawkspec.events.realization import Events

TINY = 1e-300  # Stands in for zero as a divisor. It is near the least normal float.
_WORK_PER_CALL = 2**26  # Steps times traces. A choice: calls are few, yet Ctrl-C is seen soon.


def area(rates: Floats, clock: float) -> Floats:
    """Under one event's trace."""
    return clock / np.expm1(np.minimum(rates * clock, 700.0)) if clock else 1 / rates


class Sums(NamedTuple):
    """They add up over realizations. The last source is all events together."""

    duration: float
    counts: Floats  # [i]
    squared_means: Floats  # [i]: of counts over durations.
    coincidences: Floats  # [i, i]
    raw: Floats  # [k, i, source]: the traces at i's events,
    centred: Floats  # less each realization's mean,
    squares: Floats  # and the squares of that.
    factors: Floats  # [3, row, k, source]: traces at the start, at the end, and their scaled means.

    def plus(self, other: "Sums") -> "Sums":
        factors = np.concatenate([self.factors, other.factors], axis=1)
        if factors.shape[1] > 2 * factors[0, 0].size:  # Only their products matter.
            fewer = np.asarray(np.linalg.qr(factors.reshape(*factors.shape[:2], -1), "r"))
            factors = fewer.reshape(3, -1, *factors.shape[2:])
        added = (ours + theirs for ours, theirs in zip(self[1:-1], other[1:-1], strict=True))
        return Sums(self.duration + other.duration, *added, factors)  # type: ignore[call-arg]


def _in_order(day: Events) -> tuple[Floats, Ints, Floats]:
    """One item for each component and stamp."""
    times = np.concatenate(day.times)
    owners = np.repeat(np.arange(len(day.times)), [*map(len, day.times)])
    weights = np.concatenate(day._stamps.weights or [np.ones(len(times))], dtype=float)
    starts = np.flatnonzero(
        (np.diff(times, prepend=-1.0) != 0) | (np.diff(owners, prepend=-1) != 0)
    )
    if len(starts) < len(times):
        times, owners, weights = times[starts], owners[starts], np.add.reduceat(weights, starts)
    order = np.argsort(times)
    if (times[order[1:]] == times[order[:-1]]).any():  # Only a stable sort is the same on any CPU.
        order = np.argsort(times, kind="stable")
    return times[order], owners[order], weights[order]


def _steps(times: Floats, owners: Ints, weights: Floats) -> tuple[Floats, Ints, Floats, Floats]:
    """For `add_traces`. Events that share a stamp raise their traces only after all have read."""
    if not len(shared := np.flatnonzero(np.diff(times) == 0)):
        return times, owners, weights, weights
    places, writes = times.searchsorted(times[shared], "right"), weights.copy()
    writes[shared] = 0.0
    return (
        np.insert(times, places, times[shared]),
        np.insert(owners, places, owners[shared]),
        np.insert(weights, places, 0.0),
        np.insert(writes, places, weights[shared]),
    )


def sum_traces(day: Events, threads: int | None, rates: Floats, clock: float) -> Sums:
    """Traces start at their means, since the past before a realization was not empty."""
    (times, owners, weights), d = _in_order(day), len(day.names)
    last = max(day.duration - clock, times.max(initial=0.0))
    duration, counts, areas = last + clock, day.counts * 1.0, area(rates, clock)[:, None]
    totals = np.append(counts, counts.sum())
    opening = areas * totals / duration + clock * totals / duration
    at, *steps = _steps(times, owners, weights)
    gaps = np.zeros(len(at) + LANES)
    gaps[: len(at)] = np.diff(at, prepend=-clock)
    strips = d // STRIP + 1
    sources = np.arange(strips * STRIP).reshape(strips, STRIP)
    sources.flat[d] = EVERY
    traces = np.zeros((len(rates), sources.size))
    traces[:, : d + 1] = opening
    sums = aligned(np.zeros((len(rates), strips, d, 2, STRIP)))
    span = _WORK_PER_CALL // sources.size

    def follow(k: int) -> None:
        room = sources, traces[k].reshape(strips, STRIP), sums[k], np.empty(SPAN)
        for lo in range(0, len(at), span):
            stop_if_asked()
            who, reads, writes = (part[lo : lo + span] for part in steps)
            add_traces(gaps[lo:], who, reads, writes, rates[k], *room)

    share_out([partial(follow, k) for k in range(len(rates))], thread_count(threads))
    traces = traces[:, : d + 1] * np.exp(-rates * (last - at.max(initial=-clock)))[:, None]
    raw, squares = sums.transpose(3, 0, 2, 1, 4).reshape(2, len(rates), d, -1)[..., : d + 1].copy()
    add_coincidences(times, owners, weights, coincidences := np.zeros((d, d)))
    means = areas * (totals + opening - traces) / duration
    centred = raw - counts[:, None] * means[:, None]
    squares -= means[:, None] * (raw + centred)
    # Centring on a mean that includes a component's own events biases its own trace down.
    spans = rates[:, None] * duration
    bias = areas * (1 + np.expm1(-spans) / spans) * counts / duration
    centred[:, range(d), range(d)] += bias
    centred[:, :, d] += bias
    factors = np.array([opening, traces, means * duration**0.5])[:, None]
    return Sums(
        duration, counts, counts**2 / duration, coincidences, raw, centred, squares, factors
    )


class Gram:
    """Integrals of products of centred traces. A term is ``k * (d + 1) + source``.

    `weights` are those of the components in the last source, if they are not all 1.
    """

    def __init__(
        self, sums: Sums, rates: Floats, clock: float, weights: Floats | None = None
    ) -> None:
        self.sums, self.rates, self.clock, self.d = sums, rates, clock, len(sums.counts)
        self.areas = area(rates, clock)
        self._areas = area(rates + rates[:, None], clock)  # Under a product of two traces.
        if weights is None:
            weights = np.ones(self.d)
        together = np.c_[sums.coincidences, sums.coincidences @ weights]
        at_events = sums.raw.swapaxes(0, 1) + together[:, None] / 2
        # [source whose events, k, source], with half of what coincides.
        self._at_events = np.concatenate([at_events, np.tensordot(weights, at_events, 1)[None]])
        opening, closing, means = np.square(sums.factors).sum(axis=1)
        paired = 2 * np.einsum("jkj->kj", self._at_events)
        self.diagonal = self._areas.diagonal()[:, None] * (paired + opening - closing) - means

    def weighted(self, weights: Floats) -> "Gram":
        """With the components so weighted in the last source. It keeps its burstiness."""
        sums = copy.deepcopy(self.sums)
        for array in (sums.raw, sums.centred, sums.factors):
            array[..., -1] = array[..., :-1] @ weights
        gram = Gram(sums, self.rates, self.clock, weights)
        sums.squares[..., -1] *= gram.diagonal[:, -1:] / self.diagonal[:, -1:].clip(TINY)
        return gram

    def column(self, term: int) -> Floats:
        """``[k, source]``."""
        (k, j), factors = divmod(term, self.d + 1), self.sums.factors
        opening, closing, means = (
            factors[:, None, :, k, j] @ factors.reshape(3, len(factors[0]), -1)
        ).reshape(3, -1, self.d + 1)
        paired = self._at_events[j] + self._at_events[:, k, j]
        return self._areas[k][:, None] * (paired + opening - closing) - means

    def block(self, terms: Ints) -> Floats:
        k, j = np.divmod(terms, self.d + 1)
        opening, closing, means = (part.T @ part for part in self.sums.factors[:, :, k, j])
        paired = self._at_events[j[:, None], k, j]
        return self._areas[k[:, None], k] * (paired + paired.T + opening - closing) - means
