"""The library's advice, as the command line spells it: ``grid="log"`` becomes ``--grid log``.

Saved results hold their warnings as plain text, so the advice has to be found in that text.
"""

import re
import shlex
from collections.abc import Callable, Collection

Speller = Callable[[str], str]

_ADVICE = re.compile(
    r"""
    # What a message quotes is the user's own text. Matching it whole keeps the rest out of it.
    (?<!\w) (?: '(?:\\.|[^'\\])*' | "[^"]*" ) (?!\w)
    |
    # Advice starts a word, but not the arguments of a call such as Events(marks=).
    (?<=[ (]) (?<!\w\() (?P<name>\w+)
    (?: \(\) | = (?P<value> "[^"]*" | '[^']*' | True | False | \d+ (?:\.\d+)? (?:e[+-]\d+)? )? )
    # It also ends the word, unlike a part of a file's name.
    (?= [,;:).]* (?!\S) )
    """,
    re.VERBOSE,
)


def as_flags(flags: Collection[str], text: str) -> str:
    """Only names that are among the `flags` change."""

    def respelt(match: re.Match[str]) -> str:
        name, value = (match["name"] or "").replace("_", "-"), match["value"]
        flag = f"--no-{name}" if value == "False" else f"--{name}"
        if flag not in flags:
            return match[0]
        if value in (None, "True", "False"):
            return flag
        return flag + " " + shlex.quote(value.strip("\"'"))

    return _ADVICE.sub(respelt, text)
