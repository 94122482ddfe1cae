"""Which rows are trades."""

import re

from hawkspec._support.errors import InputError
from hawkspec.reading.account import listed
from hawkspec.reading.formats.values import label_key, labels
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.filters import Filter, with_label, with_price

_KIND_NAMES = "(event|msg|message|record|update|tick)?(type|kind)|event|action"
_TRADE = re.compile(
    r"(?!.*(cancel|correct|bust|break))(t|last|(.*[\W_])?((agg|public)?trades?|trd|exec(ution|uted)?|fill|match|deal)([\W_].*)?)"
)
_OTHER_WORDS = (
    "quote",
    "q",
    "bbo",
    "add",
    "a",
    "cancel",
    "c",
    "modify",
    "m",
    "delete",
    "update",
    "book",
)
_ORDER_TYPES = ("", "limit", "market", "buy", "sell", "b", "s")


class OnlyQuotesError(InputError):
    """No row of the table is a trade."""


def trade_filter(columns: Columns, filtered: list[int], by_side: bool) -> Filter | None:
    """None if all rows are trades, or if their kind is among the columns `filtered` by the user."""
    table, layout = columns.table, columns.layout
    if layout.no_trades:
        raise InputError(
            f'{table.name} holds {layout.no_trades}, not trades; use events="mid" or "all"'
        )
    if trades := (by_side and layout.sided) or layout.trades:
        return with_label(columns.given(trades.column, "where"), trades.values.__contains__)
    for column in columns.named(_KIND_NAMES + "|e|stream|topic|channel" * table.is_nested):
        seen = set(map(label_key, labels(table.sample(column))[1]))
        if column in filtered:
            return None
        if any(_TRADE.fullmatch(key) or re.split(r"[\W_]", key)[0] in _OTHER_WORDS for key in seen):
            return with_label(column, lambda key: bool(_TRADE.fullmatch(key)))
        if len(seen) > 1 and not seen <= set(_ORDER_TYPES):
            raise InputError(
                f"{table.name}: cannot tell which values of column "
                f"{columns.describe([column])} are trades; choose with where= from "
                f"{listed(seen)}"
            )
    if not columns.names_a_bid():
        return None
    if not (price := columns.named("(trade|last)?(price|px)|last")):
        raise OnlyQuotesError(
            f"{table.name} holds quotes and no trades; leave that file out, or use "
            'events="mid" or "all"'
        )
    return with_price(price[0], table.decimal_mark)
