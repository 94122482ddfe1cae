"""What ties and a coarse clock mean for a likelihood, which expects exact times."""

import numpy as np

from hawkspec._support.errors import warn
from hawkspec.events.realization import Events

_TOLERATED = 0.01  # Of the events, that may be tied. A choice: a norm moves by about as much.
_BUSY_TICKS = 0.05  # Events a tick. About half that share of them then tie by chance alone.


def warn_of_ties(data: list[Events]) -> None:
    tolerated = _TOLERATED * sum(day._size for day in data)
    stamped = [day for day in data if not (day._provenance and day._provenance.jittered)]
    load = sum(day._tick * int(day.counts.max()) ** 2 / (day.duration or np.inf) for day in stamped)
    load /= max(sum(int(day.counts.max()) for day in data), 1)
    if load > _BUSY_TICKS:
        warn(
            f"the clock ({max(day._tick for day in data):g} s) is too coarse for a likelihood, "
            f"with {load:.2g} events a tick: events that are tied or were merged bias this result, "
            "and can make excitation look like inhibition. Use finer stamps, or read the "
            'unmerged rows with ties="jitter"'
        )
    elif (kept := sum(day._stamps.ties for day in data)) > tolerated:
        warn(
            f"{kept:,} events are tied with the one before, which a Hawkes process never gives, so "
            "this result is biased. Merge them if they are fills of one order (numpy.unique, or "
            'read with ties="merge"), or read with ties="jitter" if the clock is to blame'
        )
