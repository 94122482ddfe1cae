"""A kernel that is constant on cells of lags."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkspec._native.compiling.vectors import aligned
from hawkspec._native.likelihood import cell_features as native
from hawkspec._native.likelihood.level_sums import CROSS, ROOT
from hawkspec._native.likelihood.outer_products import ROWS, WIDTH
from hawkspec._native.likelihood.spell_integrals import integrate_piece
from hawkspec._native.likelihood.streams import Stream
from hawkspec._support.concurrency.sharing import share_out
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.types import Array, Floats
from hawkspec.likelihood.bases.basis import OWN_WEIGHTS, Excitation, Given, Sample, Sums
from hawkspec.likelihood.batches import TABLE_BYTES, Batch, runs

_WORK_PER_CALL = 2**20  # Events times features.
_MOST_PARTIAL_SUMS, _SMALL = 4, 512  # Of outer products; of more features than that, two.


class Cells(NamedTuple):
    """Parameter ``k * d + j`` is the kernel of source j on cell k."""

    edges: Floats
    shares: Floats  # [component, class]: of its events. Each class is a source.
    stride: int = 1  # Every so many events measure the Hessian.

    @property
    def d(self) -> int:
        return self.shares.size

    @property
    def size(self) -> int:
        return (len(self.edges) - 1) * self.d

    @property
    def room(self) -> int:
        """For the features, in whole vectors."""
        return self.size + -self.size % WIDTH

    def offspring(self, theta: Floats, duration: float) -> Floats:
        within = np.diff(np.square(1 - (self.edges / duration).clip(max=1))) * -duration / 2
        by_source = within @ theta.reshape(-1, self.d)
        return (by_source.reshape(self.shares.shape) * self.shares).sum(axis=1)

    def _stream(self, batch: Batch) -> Stream:
        return batch.stream(tuple(range(len(batch.counts))), placed=True)

    def _counter(self, batch: Batch, lo: int, hi: int) -> native.Counter:
        stop_if_asked()
        stream, earliest = self._stream(batch), batch.pieces.begins[lo] - self.edges[-1]
        first = stream.starts[batch.days[batch.days.searchsorted(lo, "right") - 1]]
        base = int(first + stream.times[first : stream.stops[lo]].searchsorted(earliest))
        counted = (stream.stops[hi - 1] - base + 1) * self.d * (self.d > 1)
        table, pointers = np.empty(counted + native.LANES, np.int32), np.empty(len(self.edges), int)
        rows = aligned(np.zeros((native.TOGETHER, self.room + native.LANES)))
        factors = np.empty((3, native.TOGETHER))
        return native.Counter(self.edges, self.d, lo, hi, base, table, pointers, rows, factors)

    def _integrals(self, batch: Batch) -> Floats:
        def integrate() -> Floats:
            running = np.zeros((len(batch.lengths), len(self.edges) - 1, self.d))
            stream, scratch = self._stream(batch), np.empty((2, self.d), np.int64)
            native.integrate_features(stream, batch.pieces, self.edges, scratch, running)
            running[1:] -= running[:-1] * ~batch.pieces.opens[1:, None, None]
            return running.reshape(len(running), -1)

        return batch.kept(self.edges.tobytes(), integrate)

    def _spell_table(self, batch: Batch, rows: slice) -> Array:
        spells, stream, d = batch.spells, self._stream(batch), self.d
        assert spells
        owners, room = spells.pieces[rows], self.size + 2 * d
        table = np.empty((len(owners), self.size), np.float32)
        scratch = np.empty(len(self.edges), np.int64), np.empty(room)
        for lo, hi in itertools.pairwise(np.flatnonzero(np.diff(owners, prepend=-1, append=-1))):
            stop_if_asked()
            p, sums = owners[lo], np.zeros((hi - lo, room))
            own = slice(spells.firsts[p], spells.firsts[p + 1])
            first = stream.starts[batch.days[batch.days.searchsorted(p, "right") - 1]]
            given = self.edges, spells.ends[own], spells.rows[own] - rows.start - lo
            integrate_piece(stream, batch.pieces, p, first, *given, *scratch, sums)
            np.maximum(sums[:, d:-d], 0.0, out=table[lo:hi])
        return table

    def by_spell(self, batch: Batch) -> Iterator[tuple[slice, Array]]:
        """The features' integrals on the rows of its `Spells`, in parts of bounded size."""
        assert batch.spells
        count, most = len(batch.spells.pieces), max(TABLE_BYTES // (4 * self.size), 1)
        if count > most:
            parts = (slice(lo, lo + most // 4 + 1) for lo in range(0, count, most // 4 + 1))
            yield from ((rows, self._spell_table(batch, rows)) for rows in parts)
            return
        with batch.lock:  # All targets share it.
            if (table := batch.tables.get(key := self.edges.tobytes())) is None:
                batch.tables.clear()
                table = batch.tables[key] = self._spell_table(batch, slice(0, count))
        yield slice(0, count), table

    def _runs(self, batch: Batch, target: int) -> list[tuple[int, int]]:
        return runs(batch.bounds(target)[:-1] * self.size, _WORK_PER_CALL)

    def _sweep(
        self, batch: Batch, target: int, model: tuple[Floats, ...], rows: int, threads: int
    ) -> tuple[Floats, Floats, Floats, Floats]:
        stream, count, values = self._stream(batch), len(batch.lengths), np.zeros(self.room)
        excited, weighted = np.empty(batch.counts[target]), np.zeros((count, rows, self.room))
        squares, leans = np.zeros((count * bool(rows), self.room)), np.zeros(count)
        values[: self.size], arguments = model[0], (*model[1:], excited, weighted, squares, leans)

        def fill(lo: int, hi: int) -> None:
            counter = self._counter(batch, lo, hi)
            native.sum_features(stream, batch.pieces, target, counter, values, *arguments)

        share_out([partial(fill, *run) for run in self._runs(batch, target)], threads)
        return excited, weighted[..., : self.size], squares[:, : self.size], leans

    def excitation(
        self, batch: Batch, target: int, theta: Floats, baselines: Floats, threads: int
    ) -> Excitation:
        excited = self._sweep(batch, target, (theta, baselines, OWN_WEIGHTS), 0, threads)[0]
        return Excitation(excited, self._integrals(batch) @ theta, None)

    def _outer(
        self, batch: Batch, target: int, rows: tuple[Floats, Floats, Floats], threads: int
    ) -> Floats:
        stream, room = self._stream(batch), self.room

        def added(own: list[tuple[int, int]]) -> Floats:
            total, scratch = np.zeros((room, room)), aligned(np.zeros((ROWS, room), np.float32))
            for lo, hi in own:
                counter = self._counter(batch, lo, hi)
                where = stream, batch.pieces, target, counter, self.stride
                native.sum_outer_products(*where, *rows, scratch, total)
            return total

        # The parts depend on the data alone, so that threads change no bit.
        every = self._runs(batch, target)
        count = min(_MOST_PARTIAL_SUMS if self.size <= _SMALL else 2, len(every))
        cuts = itertools.pairwise(len(every) * n // count for n in range(count + 1))
        parts = share_out([partial(added, every[lo:hi]) for lo, hi in cuts], threads)
        lower = sum(parts[1:], parts[0])[: self.size, : self.size]
        return np.where(np.tri(self.size, dtype=bool), lower, lower.T)

    def sums(
        self, batch: Batch, target: int, theta: Floats, given: Given, hessian: bool, threads: int
    ) -> Sums:
        (baselines, _, weights), rows = given, max(len(given.weights) - 1, CROSS + 1)
        model = theta, baselines, weights
        excited, weighted, squares, norms = self._sweep(batch, target, model, rows, threads)
        integrals = self._integrals(batch)
        # What the features have in common with the baseline is summed exactly, piece by piece. The
        # rest then bears both sampling and single precision.
        crossed, picks = weighted[:, CROSS], slice(None, None, self.stride)
        centres = crossed / np.maximum(norms[:, None], 1e-300)
        diagonal = (squares - crossed * centres).sum(axis=0)
        between, sample = None, Sample(None, 0, diagonal)
        if hessian:
            if len(weights):
                roots = weights[ROOT, picks].copy()
                leans = weights[CROSS, picks] / roots
            else:
                pieces = batch.bounds(target).searchsorted(np.arange(len(excited))[picks], "right")
                roots = leans = 1 / (baselines[pieces - 1] + excited[picks])
            within = self._outer(batch, target, (roots, leans, centres), threads)
            between, sample = crossed.T @ centres, Sample(within, len(roots), diagonal)
        return Sums(excited, integrals @ theta, weighted, integrals, between, sample)
