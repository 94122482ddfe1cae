"""Tables whose content shows that they are not what the options take them for."""

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec.reading.account import QUOTE_ROWS, Account
from hawkspec.reading.kinds import TRADE_ID, TRADE_PRICE
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.columns import MOST_GROUPING, Columns
from hawkspec.reading.selection.quote_columns import quotes_by_content
from hawkspec.reading.times.overlays import TELLING_ROWS

_COUNT_NAMES = (
    "(trade|event|tick|spike)?counts?|n|(n|num|number|numberof|no)(trades|events|ticks)|trades"
)
# These are choices. Raising one of the first two refuses fewer files, and misses more mixtures.
# Spreads that the bid moves by from row to row, on average, before it is said to leap.
_LEAP_IN_SPREADS = 3
# How many times calmer the bid must be within each value of the column that explains its leaps.
_CALMER = 5
_ROWS_A_VALUE = TELLING_ROWS / 4  # With fewer, a column is too nearly unique to name instruments.
# A bar's range, as a share of its high. Sizes and prices in order by chance lie further apart.
_WIDEST_BAR = 0.5


def refuse_mixed_quotes(columns: Columns, quotes: tuple[int, ...]) -> None:
    """Quotes that leap by many spreads, and are calm within each value of some column."""
    bid, ask = map(columns.numbers, quotes[:2])
    if not len(bid) == len(ask) == len(columns.table.sample(quotes[0])) > TELLING_ROWS:
        return
    leaps = np.abs(np.diff(bid)).mean()
    if not (bid * ask).all() or leaps <= _LEAP_IN_SPREADS * np.abs(ask - bid).mean():
        return
    for column in columns.labelled():
        (codes, texts), values = columns.labels(column), columns.numbers(column)
        is_price = len(values) and abs(np.median(values) / np.median(bid) - 1) < 0.1
        if is_price or not len(codes) == len(bid) >= _ROWS_A_VALUE * len(texts):
            continue
        order = np.argsort(codes, kind="stable")
        if _CALMER * np.abs(np.diff(bid[order]))[np.diff(codes[order]) == 0].mean() < leaps:
            raise InputError(
                f"{columns.table.name}: the quotes leap with the column "
                f"{columns.describe([column])}, as if it named instruments; choose with where= or "
                f"set by={column}"
            )


def _are_prices_of_bars(columns: Columns, first: int) -> bool:
    """Whether four columns from this one on are an open, a high, a low and a close."""
    _, highs, lows, _ = four = [columns.numbers(first + n) for n in range(4)]
    return bool(
        len(set(map(len, four))) == 1
        and (highs > lows).any()
        and np.all((lows <= four) & (four <= highs))
        and (highs - lows < _WIDEST_BAR * np.abs(highs)).all()
    )


def holds_bars(columns: Columns) -> bool:
    """Whether each row sums up a span of time. Some exports give single trades that form."""
    if not columns.names:
        return any(_are_prices_of_bars(columns, n) for n in columns.every[1:MOST_GROUPING][:-3])
    _, highs, lows, _ = four = [
        columns.named(f"{word}(price|px)?|{word[0]}") for word in ("open", "high", "low", "close")
    ]
    if not all(four) or columns.bids or columns.named(TRADE_PRICE):
        return False
    return not np.array_equal(columns.numbers(highs[0]), columns.numbers(lows[0]))


def _refuse_bars(columns: Columns) -> None:
    for column in () if columns.named(f"{TRADE_ID}|side") else columns.named(_COUNT_NAMES)[:1]:
        counts = columns.numbers(column)
        are_counts = (np.diff(counts) <= 0).any() and counts.min() >= 0 and not (counts % 1).any()
        # Ticks that count their fills have one as a rule, and never none.
        if are_counts and (counts.min() == 0 or np.median(counts) > 1):
            raise InputError(
                f"{columns.table.name}: the column {columns.names[column]!r} seems to count "
                f"events; if so, set count={columns.names[column]!r}, and if each row is one "
                'event, events="all"'
            )
    if holds_bars(columns):
        raise InputError(
            f"{columns.table.name} holds bars, each with an open, a high, a low and a close; name "
            "the column that counts their trades with count="
        )


def check_rows(columns: Columns, options: Options, account: Account) -> None:
    """Refuse rows that are not the single events that the options take them for."""
    if columns.vendor.layouts:
        account.facts["vendor"] = columns.vendor.name
    if options.count is not None or options.follows_quotes:
        return
    if options.events == "all":
        account.facts["rows"] = QUOTE_ROWS if columns.bids else "each an event"
    if not options.takes_any_row:
        _refuse_bars(columns)
    is_unnamed = options.events == "trades" and not columns.names and not columns.unnamed_words()
    if is_unnamed and (pair := quotes_by_content(columns)):
        raise InputError(
            f"{columns.table.name}: columns {pair[0]} and {pair[1]} look like bid and ask; use "
            'events="mid" for quotes, or events="all" to take each row'
        )
