"""Which instruments and venues the kept rows are of. Several are not pooled unasked."""

import re

import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec.reading.account import MOST_VALUES, Account, listed
from hawkspec.reading.formats.values import label_key
from hawkspec.reading.kinds import KIND_COLUMNS, SYMBOL_COLUMNS, kind_of
from hawkspec.reading.paths import partition_keys
from hawkspec.reading.read_options import Options
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.row_stages import Chunk

_OTHER_SYMBOL_NAMES = "contract|coin|isin|cusip|permno|secid|security|stock|asset|(证券|股票)代码"
VENUE_NAMES = "ex|exch|exchange|venue|mic|publisherid|marketcent(er|re)"
# Quotes with a venue for each side are the best of all venues.
_SIDE_VENUE_NAMES = r"(best)?(bid|b|ask|a|offer)(x|ex|exch|exchange|venue|mic|pb)(id|code|\d+)?"
_TICKER = re.compile(r"(?!(BUY|SELL|TRUE|FALSE|NONE|NULL|NA)$)[A-Z][A-Z\d./:_-]{1,19}")


def _short_symbols(columns: Columns) -> list[int]:
    return columns.named("s") if columns.table.is_nested else []


def symbol_columns(columns: Columns) -> list[int]:
    """The one whose name says so most clearly, if any does."""
    named = columns.named(SYMBOL_COLUMNS) + _short_symbols(columns)
    return (named + columns.named(_OTHER_SYMBOL_NAMES))[:1]


def names_instruments(columns: Columns, column: int) -> bool:
    return column in columns.named(f"{SYMBOL_COLUMNS}|{VENUE_NAMES}") + _short_symbols(columns)


def _tickers(columns: Columns) -> list[int]:
    """Among columns with no name or a vague one, the first of a few words in capitals."""
    for column in columns.unnamed_words() or columns.named("market|code"):
        codes, texts = columns.labels(column)
        are_names = all(_TICKER.fullmatch(text) and not kind_of(text).is_known for text in texts)
        if are_names and len(texts) <= max(len(codes) / 2, 1):
            return [column]
    return []


class Instruments:
    """The stage that notes the symbols and the venues, unless the user chose or grouped them."""

    def __init__(
        self,
        columns: Columns,
        options: Options,
        by: int | None,
        filtered: list[int],
        account: Account,
    ) -> None:
        self._account, self.seen = account, dict[int, set[str]]()

        def watch(column: int, record: dict[str, set[str]]) -> None:
            name = columns.names[column] if columns.names else str(column)
            self.seen[column] = record.setdefault(name, set())

        uses_quotes = options.follows_quotes or options.has_book_states
        symbols = symbol_columns(columns)
        if not (symbols or options.takes_any_row):
            symbols = _tickers(columns)
        # With by=, the symbols are most likely told apart under another name.
        others = columns.named(f"{KIND_COLUMNS}|.*side|direction|{VENUE_NAMES}")
        is_chosen = set(filtered).intersection(symbols + columns.named(SYMBOL_COLUMNS))
        if symbols and by in (None, *others) and (uses_quotes or not is_chosen):
            watch(symbols[0], account.symbols)
        # TAQ tells classes of shares apart by a suffix.
        self._suffixes = [n for n in columns.named("sym(bol)?suffix") if n not in (by, *filtered)]
        self.seen |= {column: set() for column in self._suffixes}
        for venue in columns.named(VENUE_NAMES)[:1]:
            if venue != by:
                watch(venue, account.venues)
            if uses_quotes or (options.is_auto and columns.bids):
                account.has_one_venue = not (venue in filtered or columns.named(_SIDE_VENUE_NAMES))
        if by is None and not columns.table.names:
            for key, value in partition_keys(columns.table.path).items():
                if key not in columns.table.keys and re.fullmatch(SYMBOL_COLUMNS, key.lower()):
                    account.symbols[key] = {value.upper()}
        columns.types = dict.fromkeys(self.seen, pa.binary()) | columns.types

    def __call__(self, chunk: Chunk) -> None:
        account = self._account
        for column, values in self.seen.items():
            if len(values) <= MOST_VALUES:
                values |= {label_key(text).upper() for text in chunk.kept_labels(column)} - {""}
        require_one_market([account], f"{account.name} has")
        for column in self._suffixes:
            if len(self.seen[column]) > 1 and account.symbols:
                raise InputError(
                    f"{account.name} has several classes of shares ({listed(self.seen[column])}); "
                    f"choose with where=, or give each its components with by={column}"
                )


def require_one_market(accounts: list[Account], subject: str) -> None:
    for what, records in (
        ("several symbols", [one.symbols for one in accounts]),
        ("quotes of several venues", [one.venues for one in accounts if one.has_one_venue]),
    ):
        if len(values := all_values(records)) > 1:
            column = next(name for record in records for name in record)
            raise InputError(
                f"{subject} {what} ({listed(values)}); choose with where=, or give each its "
                f"components with by={column!r}"
            )


def all_values(records: list[dict[str, set[str]]]) -> set[str]:
    """Of the accounts' symbols or venues, whatever their columns are called."""
    return set().union(*(values for record in records for values in record.values()))
