"""Files that hold several tables: the members of a zip, sheets, R's objects, the keys of HDF5."""

import fnmatch
import re

from hawkspec._support.errors import InputError
from hawkspec.reading.account import abridged

# Members that a message names. A choice: enough to pick from, while the message fits on a screen.
_MOST_LISTED = 100


def matching(members: list[str], pattern: str) -> list[str]:
    """By its whole name, by the last part of it, or else as a pattern."""
    return (
        [member for member in members if member == pattern]
        or [member for member in members if re.split("[/$]", member)[-1] == pattern]
        or fnmatch.filter(members, pattern)
        or fnmatch.filter(members, f"*/{pattern}")
    )


def chosen_member(name: str, members: list[str], pattern: str | None, what: str) -> str:
    matches = members if pattern is None else matching(members, pattern)
    if len(matches) == 1:
        return matches[0]
    if not members:
        raise InputError(f"{name} has no {what}")
    asked = "" if pattern is None else f", of which {len(matches)} match {pattern!r}"
    shown = abridged(members, _MOST_LISTED)
    raise InputError(f"{name} has {len(members)} {what}{asked}; choose one with member=: {shown}")
