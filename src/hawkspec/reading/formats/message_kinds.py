"""The kind of a JSON message: by a vendor's code, by its labels, or by the fields that it has."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from hawkspec.reading import kinds
from hawkspec.reading.formats.flattening import Row
from hawkspec.reading.formats.table import leaf, name_key
from hawkspec.reading.kinds import Kind
from hawkspec.reading.read_options import Options
from hawkspec.reading.vendors import RECORD_KINDS

TRADE_NAMES = kinds.TRADE.name, kinds.AGGREGATE.name
# Shapes, labels or trade ids. A choice: it bounds the memory to megabytes where they never repeat.
MOST_REMEMBERED = 2**14
# Messages in a row. A lesser source has fewer than the fuller one, so a long run of them is no
# chance. The length is a choice: a larger one would let more events be lost unseen.
_MOST_UNANSWERED = 100
_REQUEST = re.compile("(un)?subscribe|p[io]ng|heartbeat")
_BEST_QUOTE = "(best|l1)?(bid|ask|offer)(price|px|prc)?0*[01]?|[ab]p"


def is_called(name: str, column: object) -> bool:
    return column == leaf(name) or name_key(str(column)) == name_key(name)


def _is_label(field: str, value: str) -> object:
    """Whether a field with this value can say what its message is."""
    if field in ("method", "op"):
        return _REQUEST.fullmatch(value)
    is_word = re.search("[A-Za-z]", value) and not re.match(r"[\d.]+[-:e]", value)
    is_named_so = field == "T" or re.fullmatch(kinds.KIND_FIELDS, name_key(field))
    return field in RECORD_KINDS or (is_named_so and is_word)


class Shape:
    """What the fields of a row say. It is worked out once, for all rows with those fields."""

    def __init__(self, row: Row, options: Options) -> None:
        def first(pattern: str) -> str:
            # S is as often the side as the symbol.
            names = (name for name in row if leaf(name) != "S")
            return next((name for name in names if re.fullmatch(pattern, name_key(leaf(name)))), "")

        self.label_fields = [name for name in row if _is_label(leaf(name), row[name])]
        self.symbol = first(f"{kinds.SYMBOL_COLUMNS}|s")
        self.trade_id = first(kinds.TRADE_ID)
        self.price = first(kinds.TRADE_PRICE)
        quotes = {options.bid, options.ask} - {None}
        self.has_quotes = first(_BEST_QUOTE) or any(is_called(x, y) for x in row for y in quotes)
        # In a trade, b and a are the ids of its orders.
        self.has_short_quotes = {"b", "a"}.issubset(map(leaf, row))


class Told(NamedTuple):
    """What a row is."""

    kind: Kind
    is_snapshot: bool  # Of old trades.
    labels: tuple[str, ...]
    shape: Shape


@lru_cache(maxsize=MOST_REMEMBERED)
def tell(shape: Shape, *labels: str) -> Told:
    """From the values of the shape's `label_fields`."""
    by_field = dict(zip(shape.label_fields, labels, strict=True))
    for name, label in by_field.items():
        if kind_of_code := RECORD_KINDS.get(leaf(name)):
            return Told(kind_of_code(label), False, labels, shape)
    kind = kinds.kind_among(labels)
    if shape.has_quotes or (shape.has_short_quotes and not kind.trades):
        if kind == kinds.BOOK or not kind.is_known:
            kind = kinds.QUOTE
        elif kind.trades:
            kind = kind._replace(quotes=kinds.QUOTE.quotes)
    is_snapshot = any(map(kinds.is_snapshot, labels)) or by_field.get("action") == "partial"
    return Told(kind, is_snapshot and kind.trades > 0, labels, shape)


class Sources:
    """Of the kinds that tell one symbol's events, keeps the fullest that has come so far."""

    def __init__(self, options: Options, sample: Iterable[tuple[str, Kind]]) -> None:
        self._options = options
        self._seen = defaultdict[str, set[Kind]](set)
        self._chosen: dict[str, set[Kind]] = {}
        self._unanswered = defaultdict[str, Counter[Kind]](Counter)
        self.abandoned: set[str] = set()  # Kinds that went on where the fuller one had stopped.
        # A kind that another one follows in the sample runs beside it, and counts from the start.
        latest: dict[str, Kind] = {}
        for symbol, kind in sample:
            if latest.get(symbol, kind) != kind:
                self._seen[symbol].add(latest[symbol])
            latest[symbol] = kind

    def _fullest(self, seen: set[Kind]) -> set[Kind]:
        """Trades that carry quotes and those that do not are one source of trades."""
        bare = {
            kind: kind._replace(quotes=0) if kind.name in TRADE_NAMES else kind for kind in seen
        }
        best = kinds.fullest(sorted(bare.values()), self._options)
        _, needs_quotes = kinds.needs(self._options)
        return {
            kind for kind in seen if bare[kind] in best or (needs_quotes and bare[kind] != kind)
        }

    def keeps(self, symbol: str, kind: Kind) -> bool:
        if kind not in (seen := self._seen[symbol]) or symbol not in self._chosen:
            seen.add(kind)
            self._chosen[symbol] = self._fullest(seen)
        if kind in self._chosen[symbol]:
            self._unanswered.pop(symbol, None)
            return True
        (run := self._unanswered[symbol])[kind] += 1
        if run[kind] > _MOST_UNANSWERED:
            self.abandoned.add(kind.name)
        return False


class Twins:
    """Labels that mean the same kind may still be two channels. The trades' ids tell."""

    def __init__(self) -> None:
        self._recent: dict[tuple[str, str], tuple[str, ...]] = {}
        self._earlier = self._recent  # Ids are forgotten a generation at a time.

    def repeats(self, row: Row, told: Told) -> bool:
        if len(self._recent) > MOST_REMEMBERED:
            self._recent, self._earlier = {}, self._recent
        trade = row.get(told.shape.symbol, ""), row[told.shape.trade_id]
        first = self._recent.setdefault(trade, self._earlier.get(trade, told.labels))
        return bool(trade[1]) and first != told.labels
