"""What the reader decided about a file, and what it doubts."""

from dataclasses import dataclass, field

MOST_VALUES = 12  # Of a column, that are kept and shown.


@dataclass
class Account:
    """It fills as the file is read. Doubts and notes are kept by kind, so each is said once."""

    facts: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    symbols: dict[str, set[str]] = field(default_factory=dict)  # The values seen, by column.
    zoned: bool | None = None  # Whether its times were in a zone. None for epochs.
    path: str = ""
    opening: int = 0  # A checksum of its first times, which stays as the file grows.
    venues: dict[str, set[str]] = field(default_factory=dict)


def listed(values: set[str]) -> str:
    shown = sorted(values)[:MOST_VALUES]
    return ", ".join(shown) + " and more" * (len(values) > len(shown))
