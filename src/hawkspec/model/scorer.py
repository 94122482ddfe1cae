"""One model on one realization, for a score."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkspec._native.compiling.vectors import aligned
from hawkspec._native.intensity.process_state import Table, Terms
from hawkspec._native.intensity.tables import add_clipped, follow_table
from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.types import Floats, Ints
from hawkspec.events.ordering import batches, merged
from hawkspec.events.realization import Events
from hawkspec.events.variables import level_path
from hawkspec.likelihood.along_path import Form
from hawkspec.parts.expansion import LIKELIHOOD_ERROR
from hawkspec.parts.process import LONGEST_BATCH, Layout, Process, lay_out, table_on

FLOOR = 1e-3  # Of a component's rate.
_WITHIN_A_TICK = 30.0  # A term that decays by so much in half a tick is gone by the next.
_SAME = 1e-7  # A relative change too small to be worth a second sweep.


def _averaged_table(table: Table, tick: float) -> Table:
    """With its mean on each tick. A lag of m ticks stands for those within half a tick of it."""
    edges = np.append(0.0, table.ends[:-1])
    ticks = edges[1:] / tick + 0.5
    halves = np.append(np.floor(ticks + 1e-6), np.ceil(ticks - 1e-6)) - 0.5
    onto = np.unique(np.append(0.0, halves.clip(0) * tick))
    cells = edges.searchsorted(onto, "right") - 1
    running = table.before[:, cells] + table.values[:, cells] * (onto - edges[cells])[:, None]
    values = table.values[:, cells]  # Exact, unless an edge lies within the new cell.
    mixed = np.flatnonzero(np.diff(cells))
    values[:, mixed] = (running[:, mixed + 1] - running[:, mixed]) / np.diff(onto)[mixed, None]
    values[:, -1] = 0.0
    return table_on(onto, values)


def _averaged_terms(terms: Terms, tick: float) -> Terms | None:
    """Right at lags of whole ticks. None if that changes nothing."""
    half = terms.rates * tick / 2
    if not len(half) or half[-1] ** 2 < _SAME:
        return None
    gains = np.sinh(half.clip(max=_WITHIN_A_TICK)) / half * (half < _WITHIN_A_TICK)
    return terms._replace(jumps=aligned(terms.jumps * gains))


class _Prepared(NamedTuple):
    integrated: Layout  # Without the table, unless that is clipped with something that varies.
    at_events: Layout | None  # Without the table. None if the same.
    ends: Floats
    lines: Floats  # As `follow_table` takes them.
    clipped: Floats | None  # The constant baseline, if the table alone is clipped with it.


def _prepare(form: Form, horizon: float, tick: float) -> _Prepared:
    terms, table, inhibits = lay_out(form.matrix, horizon, LIKELIHOOD_ERROR)
    table, averaged = _averaged_table(table, tick) if tick else table, _averaged_terms(terms, tick)
    smooth = Layout(terms, table_on(np.zeros(1), np.zeros_like(table.values[:, :1])), False)
    values, before = (own[..., :: form.classes] for own in (table.values, table.before))
    intercepts = before - values * np.append(0.0, table.ends[:-1])[:, None]
    lines = np.pad(np.concatenate([values, intercepts], axis=2), ((0, 0), (0, 1), (0, 0)))
    clipped = None
    if inhibits and not len(terms.rates) and not any(map(callable, form.baseline)):
        inhibits, clipped = False, np.array(form.baseline, np.float64)[:: form.classes]
    at_events = smooth._replace(terms=averaged or terms) if averaged or inhibits else None
    integrated = Layout(terms, table, True) if inhibits else smooth
    return _Prepared(integrated, at_events, table.ends, lines, clipped)


class Tally(NamedTuple):
    log_likelihoods: Floats  # [block]
    right: int  # Events whose component had the highest intensity.
    impossible: int
    by_level: list[Ints]  # [state][level]: the events that met it.


class Scorer:
    """It keeps what the realizations can share."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self._prepared: dict[tuple[float, float], _Prepared] = {}

    def _for(self, day: Events) -> _Prepared:
        key = 16.0 ** math.ceil(math.log(max(day.duration, 1.0), 16)), day._stamped_tick
        if (found := self._prepared.get(key)) is None:
            found = _prepare(self.form, *key)
            self._prepared = dict(list(self._prepared.items())[-3:]) | {key: found}
        return found

    def __call__(self, day: Events, blocks: Floats) -> Tally:
        """`blocks` are the ends of stretches of time, each of which holds the events at its end."""
        form, prepared, d = self.form, self._for(day), len(day.names)
        path = level_path(day, form.product.variables) if form.product.variables else None
        exposed = path and path.on_ticks(day._stamped_tick)
        others = np.append(blocks, exposed.within(day.duration) if exposed else [])
        steps, sources = merged((*form.split(day).times, np.sort(others)))
        is_event = sources < len(form.matrix)
        events, floors = (
            (steps[is_event], sources[is_event]),
            FLOOR * day.counts / (day.duration or 1),
        )
        start = partial(Process, form.baseline, begin=0.0, end=day.duration)
        process, second = (
            start(prepared.integrated),
            prepared.at_events and start(prepared.at_events),
        )
        totals, right, impossible = np.zeros(len(blocks)), 0, 0
        by_level = [np.zeros(one.missing + 1, np.int64) for one in form.product.variables]
        for batch in batches(steps, LONGEST_BATCH):
            stop_if_asked()
            at, own = steps[batch], is_event[batch]
            from_table = _from_table(prepared, *events, np.append(process.now, at))
            intensity, areas = process.advance(at, sources[batch], form.classes)
            if second:
                intensity = second.advance(at, sources[batch], form.classes)[0]
            if not process.inhibits:
                areas += from_table[:, d:]
            intensity = np.maximum(intensity[own] + from_table[own, :d], 0.0)
            if path and exposed:
                areas *= form.product.of(exposed.before(at))
                levels = path.before(at[own])
                intensity *= form.product.of(levels)
                for met, codes in zip(by_level, levels.T, strict=True):
                    met += np.bincount(codes, minlength=len(met))
            components = sources[batch][own] // form.classes
            seen = intensity[np.arange(len(components)), components]
            terms = -(areas @ np.ones(d))
            terms[own] += np.log(np.maximum(seen, floors[components]))
            totals += np.bincount(blocks.searchsorted(at), terms, len(blocks))
            right += int((intensity.argmax(axis=1) == components).sum())
            impossible += int((seen < floors[components]).sum())
        return Tally(totals, right, impossible, by_level)


def _from_table(prepared: _Prepared, times: Floats, sources: Ints, steps: Floats) -> Floats:
    """For all steps but the first: the table's effects, and then their integrals."""
    ends, out = prepared.ends, np.zeros((len(steps), prepared.lines.shape[2]))
    if len(ends) > 1:
        near = slice(*times.searchsorted([steps[0] - ends[-2], steps[-1]]))
        hints = np.zeros(len(ends), np.int64)
        follow_table(ends, prepared.lines, times[near], sources[near], steps, hints, out)
        if prepared.clipped is not None:
            out[1:, out.shape[1] // 2 :] += _clipped_away(
                prepared, times[near], sources[near], steps
            )
    return out[1:]


def _clipped_away(prepared: _Prepared, times: Floats, sources: Ints, steps: Floats) -> Floats:
    assert prepared.clipped is not None
    edges, d = np.append(0.0, prepared.ends[:-1]), len(prepared.clipped)
    values, pointers = prepared.lines[:, :-1, :d], times.searchsorted(steps[0] - edges)
    cells = np.repeat(np.arange(len(edges) - 1), -np.diff(pointers))[::-1]
    level = prepared.clipped + values[sources[pointers[-1] : pointers[0]], cells].sum(axis=0)
    leaves, out = 1 << (len(edges) - 1).bit_length(), np.zeros((len(steps) - 1, d))
    path = np.append(times, np.inf), sources, steps
    scratch = pointers, np.empty(leaves), np.empty(2 * leaves, np.int64)
    add_clipped(edges, np.diff(values, axis=1, prepend=0.0), *path, level, *scratch, out)
    return out
