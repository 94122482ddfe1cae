"""A table is its rows of text, the heading first."""

from collections.abc import Iterator

Rows = Iterator[tuple[str, ...]]


def print_table(rows: Rows) -> None:
    for number, row in enumerate(rows):
        print("| " + " | ".join(row) + " |", flush=True)
        if number == 0:
            print("|---" * len(row) + "|", flush=True)
