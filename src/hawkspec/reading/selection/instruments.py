"""Which instruments and venues the kept rows are of. Several are not pooled unasked."""

import re

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array
from hawkspec.reading import kinds
from hawkspec.reading.account import MOST_VALUES, Account, listed
from hawkspec.reading.formats.table import Batch
from hawkspec.reading.formats.values import label_key, labels
from hawkspec.reading.kinds import SYMBOL_COLUMNS
from hawkspec.reading.paths import partition_keys
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.columns import Columns

_OTHER_SYMBOL_NAMES = "contract|coin|isin|cusip|permno|secid|security|stock|asset|(证券|股票)代码"
_VENUE_NAMES = "ex|exch|exchange|venue|mic|publisherid|marketcent(er|re)"
# Quotes with a venue for each side are the best of all venues.
_SIDE_VENUE_NAMES = r"(best)?(bid|b|ask|a|offer)(x|ex|exch|exchange|venue|mic|pb)(id|code|\d+)?"
_TICKER = re.compile(r"(?!(BUY|SELL|TRUE|FALSE|NONE|NULL|NA)$)[A-Z][A-Z\d./:_-]{1,19}")


def symbol_column(columns: Columns) -> int | None:
    found = columns.named(SYMBOL_COLUMNS) or columns.named("s") * columns.table.is_nested
    found = found or columns.named(_OTHER_SYMBOL_NAMES)
    return next(iter(found), None)


def market_columns(columns: Columns) -> list[int]:
    """Those of the symbol and of the venue."""
    symbol = symbol_column(columns)
    return ([] if symbol is None else [symbol]) + columns.named(_VENUE_NAMES)[:1]


def names_instruments(columns: Columns, column: int) -> bool:
    nested = "|s" * columns.table.is_nested
    return column in columns.named(f"{SYMBOL_COLUMNS}|{_VENUE_NAMES}{nested}")


def _tickers(columns: Columns) -> int | None:
    """Among columns with no name or a vague one, the first of a few words in capitals."""
    for column in columns.unnamed_words() or columns.named("market|code"):
        codes, texts = labels(columns.table.sample(column))
        are_names = all(_TICKER.fullmatch(x) and not kinds.kind_of(x).is_known for x in texts)
        if are_names and len(texts) <= max(len(codes) / 2, 1):
            return column
    return None


class Instruments:
    """Notes the symbols and the venues in the account, unless the user chose or grouped them."""

    def __init__(
        self,
        columns: Columns,
        options: Options,
        by: int | None,
        filtered: list[int],
        account: Account,
    ) -> None:
        self._account, self.seen = account, dict[int, set[str]]()
        chains = options.follows_quotes or options.has_book_states
        symbol = symbol_column(columns)
        if symbol is None and not options.takes_any_row:
            symbol = _tickers(columns)
        # With by=, the symbols are most likely told apart under another name.
        is_grouped = by is not None and by not in columns.named(
            f"{kinds.KIND_COLUMNS}|.*side|direction|{_VENUE_NAMES}"
        )
        is_chosen = any(n in filtered for n in (symbol, *columns.named(SYMBOL_COLUMNS)))
        if symbol is not None and not is_grouped and (chains or not is_chosen):
            self._watch(columns, symbol, account.symbols)
        # TAQ tells classes of shares apart by a suffix.
        self._suffixes = {
            n: set[str]() for n in columns.named("sym(bol)?suffix") if n not in (by, *filtered)
        }
        self.seen |= self._suffixes
        for venue in columns.named(_VENUE_NAMES)[:1]:
            if venue != by:
                self._watch(columns, venue, account.venues)
            has_quotes = chains or (options.is_auto and columns.names_a_bid())
            is_best = venue in filtered or bool(columns.named(_SIDE_VENUE_NAMES))
            account.has_one_venue = has_quotes and not is_best
        for key, value in partition_keys(columns.table.path).items():
            unseen = by is None and not columns.table.names and key not in columns.table.keys
            if unseen and re.fullmatch(SYMBOL_COLUMNS, key.lower()):
                account.symbols[key] = {value.upper()}

    def _watch(self, columns: Columns, column: int, record: dict[str, set[str]]) -> None:
        name = columns.names[column] if columns.names else str(column)
        self.seen[column] = record.setdefault(name, set())

    def see(self, batch: Batch, kept: Array | None) -> None:
        for column, values in self.seen.items():
            if len(values) <= MOST_VALUES:
                codes, texts = labels(batch.columns[column])
                present = range(len(texts)) if kept is None else np.unique(codes[kept])
                values |= {label_key(texts[code]).upper() for code in present} - {""}
        require_one_market([self._account], f"{self._account.name} has")
        for column, values in self._suffixes.items():
            if len(values) > 1 and self._account.symbols:
                raise InputError(
                    f"{self._account.name} has several classes of shares ({listed(values)}); "
                    f"choose with where=, or give each its components with by={column}"
                )


def require_one_market(accounts: list[Account], subject: str) -> None:
    symbols = [item for account in accounts for item in account.symbols.items()]
    venues = [item for own in accounts if own.has_one_venue for item in own.venues.items()]
    for found, what in ((symbols, "several symbols"), (venues, "quotes of several venues")):
        if len(values := set[str]().union(*(own for _, own in found))) > 1:
            raise InputError(
                f"{subject} {what} ({listed(values)}); choose with where=, or give each its "
                f"components with by={found[0][0]!r}"
            )
