"""Whether a book's quotes and its trades cover the same time."""

import numpy as np

from hawkspec.reading.selection.rows import NO_KIND, Rows
from hawkspec.reading.times.windows import instant_label

_UNCOVERED, _SURELY_MISSED = 0.05, 100  # A share of the time, and the rows it would have held.


class Feeds:
    def __init__(self) -> None:
        self._seen: dict[str, tuple[int, int, int]] = {}  # The first and last stamp, and the rows.

    def see(self, rows: Rows) -> None:
        if rows.queue is None or rows.bid is None or rows.ask is None:
            return
        quoted = ~(np.isnan(rows.bid) & np.isnan(rows.ask))
        for feed, own in (("quotes", quoted), ("trades", rows.kind != NO_KIND)):
            if len(stamps := rows.time[own]):
                first, _, count = self._seen.get(feed, (int(stamps[0]), 0, 0))
                self._seen[feed] = first, int(stamps[-1]), count + len(stamps)

    def mismatch(self, dated: bool) -> str:
        """In words; empty if they do."""
        if len(seen := self._seen.values()) < 2:
            return ""
        whole = max(last for _, last, _ in seen) - min(first for first, _, _ in seen)
        for first, last, count in seen:
            idle = whole - (last - first)
            if idle > _UNCOVERED * whole and count * idle > _SURELY_MISSED * (last - first) > 0:
                spans = " and ".join(
                    f"the {feed} run from {instant_label(lo, dated)} to {instant_label(hi, dated)}"
                    for feed, (lo, hi, _) in self._seen.items()
                )
                return (
                    f"{spans}, so some types are missing for {idle / whole:.0%} of the time, which "
                    "passes for excitation; keep to hours= that both cover"
                )
        return ""
