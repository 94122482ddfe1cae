"""From the sorted rows of one realization to its events, component by component."""

import math
from collections.abc import Iterator

import numpy as np

from hawkspec._native.counting.stamp_passes import (
    count_disorder_and_ties,
    integer_clock,
    keep_distinct,
)
from hawkspec._support.checks import read_only
from hawkspec._support.types import Ints
from hawkspec.events.clocks import FEWEST_STAMPS
from hawkspec.events.sample_rates import coarsest_tick
from hawkspec.events.ties import KEEP, MERGE, unstepped
from hawkspec.events.timestamps import Stamps
from hawkspec.reading.assembly.bar_bins import Bars
from hawkspec.reading.assembly.feeds import Feeds
from hawkspec.reading.assembly.quotes import Quotes
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.rows import Rows
from hawkspec.reading.times.daily_windows import SECOND

_FIRST_STAMPS, _LATER_STAMPS = 256, 32


class RunningClock:
    """The resolution of the stamps so far, in nanoseconds: of a sample, unless `exact`."""

    def __init__(self, exact: bool = False) -> None:
        self._exact = exact
        self.divisor = self._seen = 0
        self._reference: int | None = None
        self._first = self._later = np.empty(0, np.int64)

    def see(self, stamps: Ints) -> None:
        if len(stamps):
            self._reference = int(stamps[0]) if self._reference is None else self._reference
            self.divisor = math.gcd(self.divisor, integer_clock(read_only(stamps), self._reference))
            if self._exact:
                self.divisor = int(np.gcd.reduce(stamps - self._reference, initial=self.divisor))
            if self._seen < _FIRST_STAMPS:
                self._first = np.append(self._first, stamps[: _FIRST_STAMPS - self._seen])
            # The first stamps may be coarser than the rest, as in an old catalogue.
            later = self._later[:: 1 + (len(self._later) > _FIRST_STAMPS)]
            self._later = np.append(later, stamps[:: -(len(stamps) // _LATER_STAMPS + 1)])
            self._seen += len(stamps)

    @property
    def tick(self) -> int:
        """0 until enough stamps were seen to trust it."""
        return self.divisor if self._seen >= FEWEST_STAMPS else 0

    @property
    def seconds(self) -> float:
        """`tick`, or the period of a sample rate that was rounded to it."""
        sample = np.append(self._first, self._later)
        return coarsest_tick(sample, SECOND, self.tick / SECOND) if self.tick else 0.0


def summed_by_stamp(rows: Rows) -> Rows:
    """One row for each stamp, with the marks or the counts added up."""
    starts = np.flatnonzero(np.diff(rows.time, prepend=rows.time[0] - 1))
    mark, weight = (
        x if x is None else np.add.reduceat(x, starts) for x in (rows.mark, rows.weight)
    )
    return Rows(rows.time[starts], mark=mark, weight=weight)


class Extraction:
    """Feeds on rows in time order, cut so that no stamp is split between two calls."""

    def __init__(
        self, options: Options, names: tuple[str, ...], groups: int, bounds: tuple[int, int] | None
    ) -> None:
        self._options, self._names, self._bounds = options, names, bounds
        self._quotes = [Quotes() for _ in range(max(groups, 1))]
        self._jitter: dict[int, np.random.Generator] = {}
        self.rule = MERGE if options.ties == "merge" else KEEP  # Under "auto", it is set later.
        self.clock = RunningClock()
        self.bars = Bars(groups) if options.has_bars else None
        self.feeds = Feeds(options.pairs_files and options.events != "book")
        self.rows = self.outside = self.tied = 0
        self.size = 0  # The stamps that were given out.
        self.counts: Ints = np.zeros(len(names), np.int64)

    @property
    def count(self) -> int:
        return int(self.counts.sum())

    def _within(self, rows: Rows) -> Rows:
        return rows.take(slice(*rows.time.searchsorted(self._bounds))) if self._bounds else rows

    def _components(self, rows: Rows) -> Iterator[Rows]:
        for number, quotes in enumerate(self._quotes):
            own = rows if rows.group is None else rows.take(rows.group == number)
            if own.kind is not None:
                yield from quotes.book_events(own)
            elif own.bid is not None:
                yield from quotes.jumps(own)
            elif own.side is not None:
                yield from (own._replace(side=None).take(own.side == side) for side in (0, 1))
            else:
                yield own

    def _jittered(self, component: int, rows: Rows, tick: int) -> Rows:
        if component not in self._jitter:
            seed = [self._options.seed, component, int(rows.time[0]) % 2**64]
            self._jitter[component] = np.random.default_rng(seed)
        shifts = self._jitter[component].random(len(rows.time)) * tick
        stamps = rows.time + shifts.astype(np.int64)
        stamps = stamps if self._bounds is None else np.minimum(stamps, self._bounds[1] - 1)
        if rows.mark is None:
            return Rows(np.sort(stamps))
        return Rows(stamps, mark=rows.mark).take(np.argsort(stamps, kind="stable"))

    def _untied(self, component: int, rows: Rows, tick: int) -> Rows:
        if rows.weight is not None:
            rows = rows.take(rows.weight > 0)
            return summed_by_stamp(rows) if len(rows.time) else rows
        if not len(stamps := read_only(rows.time)):
            return rows
        if self.rule.step:
            rows = rows._replace(time=(stamps := unstepped(stamps, self.rule.step)))
        self.tied += (ties := int(count_disorder_and_ties(stamps)[1]))
        if self._options.ties == "jitter":
            return self._jittered(component, rows, tick)
        if not ties or not self.rule.merges:
            return rows
        if rows.mark is not None:
            return summed_by_stamp(rows)
        kept = np.empty_like(stamps)
        return Rows(kept[: keep_distinct(stamps, kept)])

    def events(self, rows: Rows, tick: int, folded: int = 0) -> Stamps:
        """`tick` is the width to jitter within; `folded` rows of this one stamp were left out."""
        observed = self._within(rows)
        self.feeds.see(observed)
        if rows.idle is not None:
            rows = rows._replace(states=None, idle=None).take(~rows.idle)
            observed = self._within(rows)
        inside = len(observed.time)
        self.rows += inside + folded * bool(inside)
        self.outside += len(rows.time) - inside
        self.tied += folded * (inside > 0 and rows.bid is None and not self.bars)
        self.clock.see(
            unstepped(observed.time, step) if (step := self.rule.step) else observed.time
        )
        if self.bars:
            self.bars.see(observed, folded * bool(inside))
        parts = [
            self._untied(n, self._within(x), tick) for n, x in enumerate(self._components(rows))
        ]
        arrays = tuple(read_only(part.time) for part in parts)
        marks = tuple(read_only(part.mark) for part in parts if part.mark is not None)
        weights = tuple(read_only(part.weight) for part in parts if part.weight is not None)
        self.size += sum(map(len, arrays))
        self.counts += [own.sum() for own in weights] or [*map(len, arrays)]
        return Stamps(arrays, self._names, "ns", "timedeltas", 0, marks or None, weights or None)
