"""From the samples of a case to its ratio, its interval and its verdict."""

import math
import statistics
from dataclasses import dataclass, field

from gate.pairs import Sample

# A process keeps its luck in the layout of memory, so each pair of them is one observation.
FEWEST_PAIRS, MOST_PAIRS = 3, 10
TIME_FACTOR = 1.07  # Halfway, in ratio, between no change and the 15% that must be caught.
MEMORY_FACTOR = 1.5
# The 97.5% points of Student's t, by the number of pairs.
_STUDENT = dict(enumerate((12.71, 4.30, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26), 2))
FAILING = ("SLOWER", "LARGER", "BROKEN")


@dataclass
class Case:
    """Ratios are the head's time or peak over the base's."""

    name: str
    is_time: bool
    factor: float
    samples: list[Sample] = field(default_factory=list)
    errors: tuple[str | None, str | None] = (None, None)

    @property
    def ratio(self) -> float:
        if not self.is_time:  # Chance only adds to a peak, as when a process has to compile.
            return min(one.head for one in self.samples) / min(one.base for one in self.samples)
        return statistics.geometric_mean(one.ratio for one in self.samples)

    @property
    def interval(self) -> tuple[float, float]:
        """With 95% confidence."""
        logs = [math.log(one.ratio) for one in self.samples]
        margin = _STUDENT[len(logs)] * statistics.stdev(logs) / math.sqrt(len(logs))
        return self.ratio * math.exp(-margin), self.ratio * math.exp(margin)

    @property
    def is_settled(self) -> bool:
        """Whether another pair of processes would be wasted on it."""
        pairs = len(self.samples)
        if any(self.errors) or pairs == MOST_PAIRS:
            return True
        if not self.is_time:
            return pairs >= FEWEST_PAIRS or (pairs > 0 and self.ratio <= self.factor)
        if pairs < FEWEST_PAIRS:
            return False
        # A pass must rule out twice the factor's margin, and a failure the factor itself.
        low, high = self.interval
        return low > self.factor or (self.ratio <= self.factor and high < self.factor**2)

    @property
    def verdict(self) -> str:
        match self.errors:
            case None, str():
                return "BROKEN"
            case str(), None:
                return "new"
            case str(), str():
                return "runs in neither"
        if not self.is_time:
            return "LARGER" if self.ratio > self.factor else "ok"
        low, high = self.interval
        if self.ratio > self.factor and low > 1:
            return "SLOWER"
        if high >= self.factor**2:
            return "unclear"
        return "faster" if self.ratio < 1 / self.factor and high < 1 else "ok"

    def _amount(self, value: float) -> str:
        if not self.is_time:
            return f"{value / 1e6:.0f} MB"
        power = min(max(-math.floor(math.log10(value) / 3), 0), 3)
        return f"{value * 1000**power:.3g} {('s', 'ms', 'us', 'ns')[power]}"

    def __str__(self) -> str:
        if any(self.errors):
            return f"{self.verdict:54}{self.name}" + f": {self.errors[1]}" * bool(self.errors[1])
        typical = statistics.median if self.is_time else min
        base, head, _ = (self._amount(typical(own)) for own in zip(*self.samples, strict=True))
        interval = "{:.2f} to {:.2f}".format(*self.interval) if self.is_time else ""
        return f"{self.verdict:10}{base:>9}{head:>10}{self.ratio:8.3f}  {interval:14} {self.name}"


HEADING = f"{'':10}{'base':>9}{'head':>10}{'ratio':>8}  {'95% interval':15}benchmark"
