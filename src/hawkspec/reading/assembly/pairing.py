"""Quotes and trades that come in separate files: which go together, and their rows in one order."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from hawkspec._support.concurrency.threads import Pool
from hawkspec.reading.formats.table import Table
from hawkspec.reading.paths import day_in_name
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.row_reader import RowReader
from hawkspec.reading.selection.rows import Rows

Source: TypeAlias = Path | Table
Named: TypeAlias = tuple[tuple[str, ...], Rows]  # With the files that they are from.
_KIND_WORDS = re.compile(r"(agg)?trades?|quotes?|book_?ticker|n?bbo", re.IGNORECASE)
QUOTES_ONLY, TRADES_ONLY = (True, False), (False, True)


def book_parts(sources: Sequence[Source], options: Options) -> list[tuple[bool, bool]]:
    # On the main thread, Arrow takes over Ctrl-C while it parses, and can lose it.
    with Pool(1, "hawkspec-reader") as reader:
        return reader.submit(lambda: [RowReader(s, options).book_parts for s in sources]).result()


def paired(sources: Sequence[Source], options: Options) -> list[list[Source]]:
    """By names that are alike but for their kind, or else by date, or else as the only two."""
    parts = dict(zip(sources, book_parts(sources, options), strict=True))
    alone = [source for source in sources if parts[source] in (QUOTES_ONLY, TRADES_ONLY)]
    partner: dict[Source, Source] = {}
    for key in (lambda path: _KIND_WORDS.sub("", path), day_in_name, lambda path: 0):
        alike = defaultdict(list)
        for source in (source for source in alone if source not in partner):
            alike[key(str(source) if isinstance(source, Path) else "")].append(source)
        for pair in alike.values():
            if len(pair) == 2 and parts[pair[0]] != parts[pair[1]]:
                partner |= {pair[0]: pair[1], pair[1]: pair[0]}
    leading = (s for s in sources if s not in partner or parts[s] == QUOTES_ONLY)
    return [[source, *([partner[source]] if source in partner else [])] for source in leading]


def interleaved(first: Iterator[Named], second: Iterator[Named]) -> Iterator[Named]:
    """Two streams in time order as one."""
    streams, heads = (first, second), [next(first, None), next(second, None)]
    while (held := [head for head in heads if head])[1:]:
        cut = min(rows.time[-1] for _, rows in held)
        ends = [int(rows.time.searchsorted(cut, "right")) for _, rows in held]
        joined = Rows.joined([r.take(slice(end)) for (_, r), end in zip(held, ends, strict=True)])
        yield held[0][0] + held[1][0], joined.take(np.argsort(joined.time, kind="stable"))
        for n, ((names, rows), end) in enumerate(zip(held, ends, strict=True)):
            rest = rows.take(slice(end, None))
            heads[n] = (names, rest) if len(rest.time) else next(streams[n], None)
    yield from held
    yield from first
    yield from second
