"""The kind of a JSON message: by a vendor's code, by its labels, or by the fields that it has."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from hawkspec.reading import kinds
from hawkspec.reading.formats.table import name_key
from hawkspec.reading.kinds import Kind
from hawkspec.reading.read_options import Options
from hawkspec.reading.vendors import RECORD_KINDS

Row = dict[str, str]
_MOST_REMEMBERED = 2**14
TRADE_NAMES = kinds.TRADE.name, kinds.AGGREGATE.name
_MOST_UNANSWERED = 100  # A lesser source has fewer messages, so a long run of them is no chance.
_REQUEST = re.compile("(un)?subscribe|p[io]ng|heartbeat")
_BEST_QUOTE = re.compile("(best|l1)?(bid|ask|offer)(price|px|prc)?0*[01]?|[ab]p")


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def is_called(name: str, column: object) -> bool:
    return column == _leaf(name) or name_key(str(column)) == name_key(name)


class _Shape(NamedTuple):
    """What a row's fields say, whatever their values."""

    labels: tuple[str, ...]  # The fields that tell its kind.
    symbol: str
    trade_id: str
    has_price: bool
    has_quotes: bool
    has_short_quotes: bool  # As b and a, which in a trade are the ids of its orders.


class Told(NamedTuple):
    kind: Kind
    is_snapshot: bool
    symbol_field: str
    id_field: str  # Of a trade.
    labels: tuple[str, ...]
    has_price: bool  # Of a trade.


class MessageKinds:
    """Tells the kind of each row."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._shapes: dict[tuple[str, ...], _Shape] = {}
        self._known: dict[tuple[object, ...], Told] = {}

    def _shape(self, row: Row) -> _Shape:
        labels = tuple(
            name
            for name, value in row.items()
            if _leaf(name) in RECORD_KINDS
            or (_leaf(name) in ("method", "op") and _REQUEST.fullmatch(value))
            or (
                (re.fullmatch(kinds.KIND_FIELDS, name_key(_leaf(name))) or _leaf(name) == "T")
                and re.search("[A-Za-z]", value)
                and not re.match(r"[\d.]+[-:e]", value)
            )
        )
        leaves, given = set(map(_leaf, row)), (self._options.bid, self._options.ask)
        quoted = any(_BEST_QUOTE.fullmatch(name_key(leaf)) for leaf in leaves) or any(
            is_called(name, column) for name in row for column in given if column is not None
        )
        symbols = (x for x in row if re.fullmatch(f"{kinds.SYMBOL_COLUMNS}|s", name_key(_leaf(x))))
        priced = any(re.fullmatch(kinds.TRADE_PRICE, name_key(leaf)) for leaf in leaves)
        symbol = next((x for x in symbols if _leaf(x) != "S"), "")
        trade_id = next((x for x in row if re.fullmatch(kinds.TRADE_ID, name_key(_leaf(x)))), "")
        return _Shape(labels, symbol, trade_id, priced, quoted, {"b", "a"} <= leaves)

    def label_fields(self) -> set[str]:
        return {name for shape in self._shapes.values() for name in shape.labels}

    def __call__(self, row: Row) -> Told:
        if len(self._shapes) + len(self._known) > _MOST_REMEMBERED:  # Keys or labels are data.
            self._shapes, self._known = {}, {}
        if not (shape := self._shapes.get(fields := tuple(row))):
            shape = self._shapes[fields] = self._shape(row)
        key = shape, *[row[name] for name in shape.labels]
        if not (found := self._known.get(key)):
            labels = tuple(row[name] for name in shape.labels)
            found = Told(
                *self._judged(shape, row), shape.symbol, shape.trade_id, labels, shape.has_price
            )
            self._known[key] = found
        return found

    @staticmethod
    def _judged(shape: _Shape, row: Row) -> tuple[Kind, bool]:
        if coded := [name for name in shape.labels if _leaf(name) in RECORD_KINDS]:
            return RECORD_KINDS[_leaf(coded[0])](row[coded[0]]), False
        labels = [row[name] for name in shape.labels]
        kind = kinds.kind_among(labels)
        quoted = shape.has_quotes or (shape.has_short_quotes and not kind.trades)
        if quoted and (kind == kinds.BOOK or not kind.is_known):
            kind = kinds.QUOTE
        elif quoted and kind.trades:
            kind = kind._replace(quotes=kinds.QUOTE.quotes)
        is_snapshot = any(map(kinds.is_snapshot, labels)) or row.get("action") == "partial"
        return kind, bool(kind.trades) and is_snapshot


class Sources:
    """Of the kinds that tell one symbol's events, keeps the fullest that has come so far."""

    def __init__(self, options: Options, sample: Sequence[tuple[str, Kind]]) -> None:
        self._options = options
        self._seen: dict[str, set[Kind]] = {}
        self._chosen: dict[str, set[Kind]] = {}
        self._unanswered = Counter[tuple[str, Kind]]()
        self.abandoned: set[str] = set()  # Kinds that went on where the fuller one had stopped.
        first = {item: n for n, item in reversed(list(enumerate(sample)))}
        ends: dict[str, dict[Kind, int]] = {}
        for n, (symbol, kind) in enumerate(sample):
            ends.setdefault(symbol, {})[kind] = n
        for (
            symbol,
            kind,
        ), start in first.items():  # Those that run side by side are known at once.
            if any(start < end for other, end in ends[symbol].items() if other != kind):
                self._add(symbol, kind)

    def _add(self, symbol: str, kind: Kind) -> None:
        """Trades that carry quotes and those that do not are one source of trades."""
        (seen := self._seen.setdefault(symbol, set())).add(kind)
        bare = {k: k._replace(quotes=0) if k.name in TRADE_NAMES else k for k in seen}
        best = kinds.fullest(sorted(set(bare.values())), self._options)
        quoted = kinds.needs(self._options)[1]
        self._chosen[symbol] = {k for k in seen if bare[k] in best or (quoted and bare[k] != k)}

    def keeps(self, symbol: str, kind: Kind) -> bool:
        if kind not in self._seen.get(symbol, ()):
            self._add(symbol, kind)
        if kind in (chosen := self._chosen[symbol]):
            if self._unanswered:
                for other in self._seen[symbol] - chosen:
                    self._unanswered[symbol, other] = 0
            return True
        self._unanswered[symbol, kind] += 1
        if self._unanswered[symbol, kind] > _MOST_UNANSWERED:
            self.abandoned.add(kind.name)
        return False


class Twins:
    """Labels that mean the same kind may still be two channels. The trades' ids tell."""

    def __init__(self) -> None:
        self._recent: dict[tuple[str, str], tuple[str, ...]] = {}
        self._earlier = self._recent

    def repeats(self, row: Row, told: Told) -> bool:
        if len(self._recent) > _MOST_REMEMBERED:
            self._recent, self._earlier = {}, self._recent
        trade = row.get(told.symbol_field, ""), row[told.id_field]
        first = self._recent.setdefault(trade, self._earlier.get(trade, told.labels))
        return bool(trade[1]) and first != told.labels
