"""The rule for ties, chosen from the first events of a realization that is being read."""

import itertools
from collections.abc import Iterator

import numpy as np

from hawkspec.events.realization import Events
from hawkspec.events.ties import SAMPLE, choose_rule
from hawkspec.events.timestamps import Stamps, concatenated
from hawkspec.reading.assembly.extraction import Extraction
from hawkspec.reading.assembly.ordering_rows import Piece
from hawkspec.reading.selection.rows import joined

_MOST_HELD_ROWS = 16 * SAMPLE  # Where few rows are events.


def _with_whole_runs(pieces: Iterator[Piece], step: float) -> Iterator[Piece]:
    """Cut so that no run of stamps a step apart is split."""
    held = None
    for piece in pieces:
        if held:
            piece.rows = joined(held.rows, piece.rows)
            piece.folded += held.folded
        held = piece
        if len(breaks := np.flatnonzero(np.diff(piece.rows.time) > step)):
            piece.rows, rest = piece.rows.split(breaks[-1] + 1)
            held = Piece(piece.day, rest, piece.tick)
            yield piece
    if held:
        yield held


def settling(pieces: Iterator[Piece], trial: Extraction, real: Extraction) -> Iterator[Piece]:
    """The same pieces. The `trial` looks ahead, to set the rule of the `real` extraction."""
    held: list[Piece] = []
    seen: list[Stamps] = []
    for piece in pieces:
        seen.append(trial.events(piece.rows[:_MOST_HELD_ROWS], piece.tick))
        if not trial.size:  # No rule matters before the first event.
            yield piece
            continue
        held.append(piece)
        if trial.size >= SAMPLE or sum(len(one.rows) for one in held) >= _MOST_HELD_ROWS:
            break
    if not held:
        return
    stamps = concatenated(seen)._replace(ties=trial.tied)
    rule = choose_rule(Events._spanning(stamps, *(stamps.extent() or (0, 0))))
    # No clock explains countless rows on one stamp, nor later ties where the first events had none.
    is_merged = any(piece.folded for piece in held) or not (trial.tied or rule.step)
    real.rule = rule._replace(merges=True) if is_merged else rule
    del seen, stamps
    # Each piece is let go as it is handed on.
    rest = itertools.chain((held.pop(0) for _ in range(len(held))), pieces)
    yield from _with_whole_runs(rest, rule.step) if rule.step else rest
