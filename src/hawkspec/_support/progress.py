"""A progress bar for long work, shown only at a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

_DELAY = 1.0  # Seconds, so that quick work shows no bar.


@contextlib.contextmanager
def progress(
    total: float, unit: str, *, shown: bool = True
) -> Iterator[Callable[[float, int], None]]:
    """Gives a function that takes how many more units and how many more events are done."""
    if not shown or sys.stderr is None or not sys.stderr.isatty():
        yield lambda units, events: None
        return
    from tqdm import tqdm

    seen = 0
    layout = "{l_bar}{bar}| {n:,.0f}/{total:,.0f} {unit} [{elapsed}<{remaining}{postfix}]"
    with tqdm(
        total=total, unit=unit, bar_format=layout, delay=_DELAY, leave=False, miniters=0
    ) as bar:

        def advance(units: float, events: int) -> None:
            nonlocal seen
            seen += events
            bar.set_postfix_str(f"{seen:,} events" if seen else "", refresh=False)
            bar.update(min(units, total - bar.n))

        yield advance
