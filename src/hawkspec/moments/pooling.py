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


class Pool:
    """Records whose blocks are joined as more arrive. The outcome is the same in any order."""

    def __init__(self) -> None:
        self._records: list[Record] = []
        self._duration = self._duration_when_joined = 0.0

    def add(self, record: Record) -> None:
        self._duration += record.moments.duration
        self._records += coarsened([record], self._duration)
        if self._duration > 2 * self._duration_when_joined:
            self._records, self._duration_when_joined = self.records(), self._duration

    def records(self) -> list[Record]:
        return coarsened(self._records, self._duration)


def pooled(records: Iterable[Record]) -> list[Record]:
    pool = Pool()
    for record in records:
        pool.add(record)
    return pool.records()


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
                    source = (
                        f" (from {files[0]}{' and others' * bool(files[1:])})"
                        if files and files != (label,)
                        else ""
                    )
                    raise InputError(f"{label}{source} would be added twice; leave one copy out")
            lookalikes[key].append(record)
