"""Realizations that can be read only once, kept for further passes."""

import pickle
import tempfile
from collections.abc import Iterator
from typing import IO

from hawkspec._support.errors import InputError
from hawkspec.events.realization import Events


class Spool:
    """The first `most_held` events stay in memory. The rest go to a file that has no name."""

    def __init__(self, most_held: float) -> None:
        self._room, self._stored = most_held, 0
        self._held: list[Events] = []
        self._file: IO[bytes] | None = None

    def append(self, day: Events) -> None:
        self._room -= day._size
        if self._room >= 0 or not self._held:
            self._held.append(day)
            return
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            pickle.dump(day, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"the events could not be kept in {tempfile.gettempdir()} for a second pass "
                f"({error.strerror}); set TMPDIR to a folder with room for them, or pass a list"
            ) from error
        self._stored += 1

    def __iter__(self) -> Iterator[Events]:
        yield from (day for day in self._held)
        if self._file:
            self._file.seek(0)
            yield from (pickle.load(self._file) for _ in range(self._stored))

    def close(self) -> None:
        if self._file:
            self._file.close()
