"""Tables whose content shows that they are not what the options take them for."""

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec.reading.account import QUOTE_ROWS, Account
from hawkspec.reading.formats.values import labels
from hawkspec.reading.kinds import TRADE_ID
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.columns import Columns

_COUNT_NAMES = (
    "(trade|event|tick|spike)?counts?|n|(n|num|number|numberof|no)(trades|events|ticks)|trades"
)
_IN_SPREADS, _CALMER, _ROWS_A_VALUE = 3, 5, 5


def refuse_mixed_quotes(columns: Columns, quotes: tuple[int, ...]) -> None:
    """Quotes that leap by many spreads, and are calm within each value of some column."""
    bid, ask = (columns.numbers(column) for column in quotes)
    if not len(bid) == len(ask) == len(columns.table.sample(quotes[0])) > 4 * _ROWS_A_VALUE:
        return
    leaps = np.abs(np.diff(bid)).mean()
    if not (bid * ask).all() or leaps <= _IN_SPREADS * np.abs(ask - bid).mean():
        return
    for column in columns.labelled():
        codes, texts = labels(columns.table.sample(column))
        values = columns.numbers(column)
        is_price = len(values) and abs(np.median(values) / np.median(bid) - 1) < 0.1
        if is_price or len(codes) != len(bid) or not 1 < len(texts) <= len(bid) / _ROWS_A_VALUE:
            continue
        order = np.argsort(codes, kind="stable")
        if _CALMER * np.abs(np.diff(bid[order]))[np.diff(codes[order]) == 0].mean() < leaps:
            raise InputError(
                f"{columns.table.name}: the quotes leap with the column "
                f"{columns.describe([column])}, as if it named instruments; choose with where= or "
                f"set by={column}"
            )


def _refuse_bars(columns: Columns) -> None:
    name = columns.table.name
    for column in () if columns.named(f"{TRADE_ID}|side") else columns.named(_COUNT_NAMES)[:1]:
        counts = columns.numbers(column)
        are_whole = len(counts) and counts.min() >= 0 and not (counts % 1).any()
        # Ticks that count their fills have one as a rule, and never none.
        if (
            are_whole
            and (np.diff(counts) <= 0).any()
            and (counts.min() == 0 or np.median(counts) > 1)
        ):
            raise InputError(
                f"{name}: the column {columns.names[column]!r} seems to count events; if so, set "
                f'count={columns.names[column]!r}, and if each row is one event, events="all"'
            )
    if columns.bars():
        raise InputError(
            f"{name} holds bars, each with an open, a high, a low and a close; name the column "
            "that counts their trades with count="
        )


def check_rows(columns: Columns, options: Options, time: tuple[int, ...], account: Account) -> None:
    """Refuse rows that are not the single events that the options take them for."""
    if columns.vendor.layouts:
        account.facts["vendor"] = columns.vendor.name
    if options.count is not None or options.follows_quotes:
        return
    if options.events == "all":
        account.facts["rows"] = QUOTE_ROWS if columns.names_a_bid() else "each an event"
    if not options.takes_any_row:
        _refuse_bars(columns)
    is_unnamed = options.events == "trades" and not columns.names and not columns.unnamed_words()
    if is_unnamed and (pair := columns.quotes_by_content(time)):
        raise InputError(
            f"{columns.table.name}: columns {pair[0]} and {pair[1]} look like bid and ask; use "
            'events="mid" for quotes, or events="all" to take each row'
        )
