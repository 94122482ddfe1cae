"""Gathering realizations in bounded memory, and refusing one that comes twice."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from hawkspec._support.errors import InputError
from hawkspec.moments.records import Record

# Blocks are joined while about this many remain in all, so that many days become one block each.
_BLOCKS_KEPT = 32


def coarsened(records: Iterable[Record], duration: float) -> list[Record]:
    longest = duration / _BLOCKS_KEPT
    return [record.mapped(lambda day: day.coarsened(longest)) for record in records]


def pooled(records: Iterable[Record]) -> list[Record]:
    """With their blocks joined as more arrive. The outcome is the same in any order."""
    kept, duration, when_joined = list[Record](), 0.0, 0.0
    for record in records:
        duration += record.moments.duration
        kept += coarsened([record], duration)
        if duration > 2 * when_joined:
            kept, when_joined = coarsened(kept, duration), duration
    return coarsened(kept, duration)


def refuse_repeats(records: Sequence[Record], *, anonymous_too: bool = False) -> None:
    """Raise if a realization comes twice. Those without a file or a date pass by default."""
    lookalikes: dict[object, list[Record]] = defaultdict(list)
    for number, record in enumerate(records, 1):
        files = record.provenance.files
        if not (files or record.dated or anonymous_too):
            continue
        keys = [(record.start, record.moments.duration, record.moments.profile.tobytes()), *files]
        for key in keys:
            for earlier in lookalikes[key]:
                if record.same_data(earlier) or record.overlaps(earlier):
                    label = record.provenance.label or f"realization {number}"
                    if files and files != (label,):
                        label += f" (from {files[0]}{' and others' if files[1:] else ''})"
                    raise InputError(f"{label} would be added twice; leave one copy out")
            lookalikes[key].append(record)
