"""From the sorted rows of one realization to its events, component by component."""

import math
from collections.abc import Iterator
from dataclasses import replace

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

# The stamps in which a sample rate is looked for: so many from the start, and up to about as many
# from the rest. A choice: more would show a finer rate, and take longer for each realization.
_SAMPLED = 256
_SAMPLED_A_PIECE = 32  # Stamps. A choice, which spreads the later ones over several pieces.


class RunningClock:
    """The resolution of the stamps so far, in nanoseconds: of a sample, unless `exact`."""

    divisor = _seen = 0
    _first = _later = np.empty(0, np.int64)

    def __init__(self, exact: bool = False) -> None:
        self._exact = exact

    def see(self, stamps: Ints) -> None:
        if not len(stamps):
            return
        if self._seen < _SAMPLED:
            self._first = np.append(self._first, stamps[: _SAMPLED - self._seen])
        origin = self._first.item(0)
        self.divisor = math.gcd(self.divisor, integer_clock(read_only(stamps), origin))
        if self._exact:
            self.divisor = int(np.gcd.reduce(stamps - origin, initial=self.divisor))
        # The first stamps may be coarser than the rest, as in an old catalogue.
        later = self._later[::2] if len(self._later) > _SAMPLED else self._later
        self._later = np.append(later, stamps[:: -(len(stamps) // _SAMPLED_A_PIECE + 1)])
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


def _summed_by_stamp(rows: Rows) -> Rows:
    """One row for each stamp, with the marks or the counts added up."""
    starts = np.flatnonzero(np.diff(rows.time, prepend=rows.time[:1] - 1))
    mark, weight = (
        x if x is None else np.add.reduceat(x, starts) for x in (rows.mark, rows.weight)
    )
    return Rows(rows.time[starts], mark=mark, weight=weight)


class Extraction:
    """Feeds on rows in time order, cut so that no stamp is split between two calls."""

    rows = outside = tied = 0
    size = 0  # The stamps that were given out.

    def __init__(
        self, options: Options, names: tuple[str, ...], groups: int, bounds: tuple[int, int] | None
    ) -> None:
        self._options, self._names, self._bounds = options, names, bounds
        self._quotes = [Quotes() for _ in range(groups)]
        self._jitter: dict[int, np.random.Generator] = {}
        self.rule = MERGE if options.ties == "merge" else KEEP  # Under "auto", it is set later.
        self.clock = RunningClock()
        self.bars = Bars(groups) if options.has_bars else None
        self.feeds = Feeds(options.pairs_files and options.events != "book")
        self.counts: Ints = np.zeros(len(names), np.int64)

    def _within(self, rows: Rows) -> Rows:
        return rows[slice(*rows.time.searchsorted(self._bounds))] if self._bounds else rows

    def _components(self, rows: Rows) -> Iterator[Rows]:
        for number, quotes in enumerate(self._quotes):
            group = rows if rows.group is None else rows[rows.group == number]
            if group.bid is not None:
                yield from quotes.events(group)
            elif group.side is not None:
                events = Rows(group.time, mark=group.mark, weight=group.weight)
                yield from (events[group.side == side] for side in (0, 1))
            else:
                yield group

    def _jittered(self, component: int, rows: Rows, tick: int) -> Rows:
        if component not in self._jitter:
            seed = [self._options.seed, component, rows.time.item(0) % 2**64]
            self._jitter[component] = np.random.default_rng(seed)
        stamps = rows.time + (self._jitter[component].random(len(rows)) * tick).astype(np.int64)
        if self._bounds:
            stamps = np.minimum(stamps, self._bounds[1] - 1)
        if rows.mark is None:
            return Rows(np.sort(stamps))
        return Rows(stamps, mark=rows.mark).in_order()

    def _untied(self, component: int, rows: Rows, tick: int) -> Rows:
        if rows.weight is not None:
            return _summed_by_stamp(rows[rows.weight > 0])
        if not rows:
            return rows
        rows = Rows(stamps := self._unstepped(rows), mark=rows.mark)
        self.tied += (ties := int(count_disorder_and_ties(stamps)[1]))
        if self._options.ties == "jitter":
            return self._jittered(component, rows, tick)
        if not ties or not self.rule.merges:
            return rows
        if rows.mark is not None:
            return _summed_by_stamp(rows)
        kept = np.empty_like(stamps)
        return Rows(kept[: keep_distinct(stamps, kept)])

    def _unstepped(self, rows: Rows) -> Ints:
        stamps = read_only(rows.time)
        return unstepped(stamps, self.rule.step) if self.rule.step else stamps

    def events(self, rows: Rows, tick: int, folded: int = 0) -> Stamps:
        """`tick` is the width to jitter within; `folded` rows of this one stamp were left out."""
        self.feeds.see(observed := self._within(rows))
        if rows.idle is not None:
            rows = replace(rows, states=None, idle=None)[~rows.idle]
            observed = self._within(rows)
        folded = folded if observed else 0
        self.rows += len(observed) + folded
        self.outside += len(rows) - len(observed)
        self.clock.see(self._unstepped(observed))
        if self.bars:
            self.bars.see(observed, folded)
        elif rows.bid is None:
            self.tied += folded
        parts = [
            self._untied(n, self._within(x), tick) for n, x in enumerate(self._components(rows))
        ]
        arrays, marks, weights = (
            tuple(read_only(x) for part in parts if (x := getattr(part, field)) is not None)
            for field in ("time", "mark", "weight")
        )
        self.size += sum(map(len, arrays))
        self.counts += [*map(np.sum, weights)] or [*map(len, arrays)]
        return Stamps(arrays, self._names, "ns", "timedeltas", 0, marks or None, weights or None)
