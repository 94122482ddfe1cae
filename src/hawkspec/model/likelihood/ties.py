"""What ties mean for a likelihood, which expects none."""

from hawkspec._support.errors import warn
from hawkspec.events.observation import Observation

_TOLERATED = 0.01


def warn_of_ties(data: list[Observation]) -> None:
    tolerated = _TOLERATED * sum(int(day.counts.sum()) for day in data)
    merged = sum(day.provenance.merged for day in data if day.provenance)
    if (kept := sum(day.stamps.ties for day in data)) > tolerated:
        warn(
            f"{kept:,} events are tied with the one before, which a Hawkes process never gives, so "
            "this result is biased. Merge them if they are fills of one order (numpy.unique, or "
            'read with ties="merge"), or read with ties="jitter" if the clock is to blame'
        )
    elif merged > tolerated:
        warn(
            f"{merged:,} rows that repeated a stamp were merged on reading, so this result "
            "describes the merged events. That is right for the fills of one order; if they were "
            'separate events that the clock could not tell apart, read with ties="jitter"'
        )
