"""From the sorted rows of one realization to its events, component by component."""

import math
from collections.abc import Iterator

import numpy as np

from hawkspec._native.counting.stamps import count_disorder_and_ties, integer_clock, keep_distinct
from hawkspec._support.checks import read_only
from hawkspec._support.types import Array, Floats, Ints
from hawkspec.events.clock import FEWEST_STAMPS
from hawkspec.events.sample_rates import coarsest_tick
from hawkspec.reading.options import Options
from hawkspec.reading.selection.rows import Rows
from hawkspec.reading.times.windows import SECOND

# Two sums of prices are equal within this share of their size: far below any tick, far above
# the rounding of decimals of up to 14 digits.
_PRICE_ROUNDING = 2e-15
_FIRST_STAMPS = 256
_NO_PRICE = 9e18  # Integer feeds mark a missing price with the largest int64.


class RunningClock:
    """The resolution of the stamps so far, in nanoseconds: of a sample, unless `exact`."""

    def __init__(self, exact: bool = False) -> None:
        self._exact = exact
        self.divisor = self._seen = 0
        self._reference: int | None = None
        self._first = np.empty(0, np.int64)

    def see(self, stamps: Ints) -> None:
        if len(stamps):
            self._reference = int(stamps[0]) if self._reference is None else self._reference
            self.divisor = math.gcd(self.divisor, integer_clock(read_only(stamps), self._reference))
            if self._exact:
                self.divisor = int(np.gcd.reduce(stamps - self._reference, initial=self.divisor))
            if self._seen < _FIRST_STAMPS:
                self._first = np.append(self._first, stamps[: _FIRST_STAMPS - self._seen])
            self._seen += len(stamps)

    @property
    def tick(self) -> int:
        """0 until enough stamps were seen to trust it."""
        return self.divisor if self._seen >= FEWEST_STAMPS else 0

    @property
    def seconds(self) -> float:
        """`tick`, or the period of a sample rate that was rounded to it."""
        return coarsest_tick(self._first, SECOND, self.tick / SECOND) if self.tick else 0.0


def is_price(quotes: Floats) -> Array:
    return (np.abs(quotes) < _NO_PRICE) & (quotes != 0)


def _carried_forward(quotes: Floats, previous: float) -> Floats:
    quotes = np.append(previous, quotes)
    valid = is_price(quotes)
    return quotes[np.maximum.accumulate(np.where(valid, np.arange(len(quotes)), 0))]


class _MidPrice:
    """Up and down jumps of one instrument's mid price, from the last quote of each stamp."""

    def __init__(self) -> None:
        self._bid = self._ask = np.nan

    def jumps(self, rows: Rows) -> list[Ints]:
        assert rows.bid is not None and rows.ask is not None
        last = np.flatnonzero(np.diff(rows.time, append=-(2**62)))
        kept = np.append(0, last + 1)
        bid, ask = (
            _carried_forward(rows.bid, self._bid)[kept],
            _carried_forward(rows.ask, self._ask)[kept],
        )
        self._bid, self._ask = bid[-1], ask[-1]
        change = np.diff(bid) + np.diff(ask)
        rounding = _PRICE_ROUNDING * (np.abs(bid[1:]) + np.abs(ask[1:]))
        return [rows.time[last[change > rounding]], rows.time[last[change < -rounding]]]


class Extraction:
    """Feeds on rows in time order, cut so that no stamp is split between two calls."""

    def __init__(self, options: Options, groups: int, bounds: tuple[int, int] | None) -> None:
        self._options, self._bounds = options, bounds
        self._mids = [_MidPrice() for _ in range(max(groups, 1))]
        self._jitter: dict[int, np.random.Generator] = {}
        self.clock = RunningClock()
        self.rows = self.outside = self.count = self.tied = 0
        self.counts: Ints | int = 0

    def _within(self, stamps: Ints) -> Ints:
        return stamps if self._bounds is None else stamps[slice(*stamps.searchsorted(self._bounds))]

    def _components(self, rows: Rows) -> Iterator[Ints]:
        for number, mid in enumerate(self._mids):
            own = rows if rows.group is None else rows.take(rows.group == number)
            if own.bid is not None:
                yield from mid.jumps(own)
            elif own.side is not None:
                yield from (own.time[own.side == side] for side in (0, 1))
            else:
                yield own.time

    def _untied(self, component: int, stamps: Ints, tick: int) -> Ints:
        if not len(stamps):
            return stamps
        ties = count_disorder_and_ties(stamps)[1]
        self.tied += int(ties)
        if self._options.ties == "jitter":
            if component not in self._jitter:
                seed = [self._options.seed, component, int(stamps[0]) % 2**64]
                self._jitter[component] = np.random.default_rng(seed)
            stamps = np.sort(
                stamps + (self._jitter[component].random(len(stamps)) * tick).astype(np.int64)
            )
            return stamps if self._bounds is None else np.minimum(stamps, self._bounds[1] - 1)
        if ties and self._options.ties == "merge":
            kept = np.empty_like(stamps)
            return kept[: keep_distinct(stamps, kept)]
        return stamps

    def events(self, rows: Rows, tick: int, folded: int = 0) -> list[Ints]:
        """`tick` is the width to jitter within; `folded` rows of this one stamp were left out."""
        observed = self._within(rows.time)
        self.rows += len(observed) + folded * bool(len(observed))
        self.outside += len(rows.time) - len(observed)
        self.tied += folded * (len(observed) > 0 and rows.bid is None)
        self.clock.see(observed)
        arrays = [
            read_only(self._untied(n, read_only(self._within(stamps)), tick))
            for n, stamps in enumerate(self._components(rows))
        ]
        self.count += sum(map(len, arrays))
        self.counts += np.array(list(map(len, arrays)))
        return arrays
