"""Facts in two columns, for printouts."""

import textwrap
from collections.abc import Iterable

_WIDTH = 100  # Characters of a printed line.
_INDENT = 19  # The longest label, "branching ratio", with two spaces on each side.


def layout(title: str, facts: Iterable[tuple[str, str]]) -> str:
    """Labels down the left. A text is wrapped unless it has lines of its own."""
    lines = [title]
    for label, text in facts:
        parts = text.split("\n") if "\n" in text else textwrap.wrap(text, _WIDTH - _INDENT)
        lines.append(f"  {label}".ljust(_INDENT) + ("\n" + " " * _INDENT).join(parts))
    return "\n".join(lines)
