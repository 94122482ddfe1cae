"""Which trades are buys and which are sells."""

from hawkspec.reading.formats.values import MISSING, label_key, labels
from hawkspec.reading.read_options import COMPONENTS, Column
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.filters import Filter, with_label

_IS_SELL, _IS_BUY = "(is)?buyer(is)?maker|(is|takerside)?sell", "(is|takerside)?buy"
_MAKER_SIDE = "(maker|passive|resting)side"
_SIDE_NAMES = (
    _IS_SELL,
    "(taker|aggressor|aggr|trade)(side|direction)|aggressor",
    f"side|buysell|bs|{_IS_BUY}",
    _MAKER_SIDE,
    "direction|dir|sign|type",
)
_SIDES = dict.fromkeys(("buy", "b", "bid", "buyer", "1"), 0) | dict.fromkeys(
    ("sell", "s", "a", "ask", "offer", "seller", "-1"), 1
)
_FLAGS = {"false": 0, "0": 0, "f": 0, "no": 0, "true": 1, "1": 1, "t": 1, "yes": 1}
# Sides that say there is none. So does 0, but only where sells are -1.
_UNKNOWN = (*MISSING, "n", "u", "?", "unknown", "undefined", "unspecified", "neutral")


def _by_content(columns: Columns) -> list[int]:
    """Those that hold only the words buy and sell."""
    words = {n: {*map(label_key, labels(columns.table.sample(n))[1])} for n in columns.labelled()}
    return [n for n, own in words.items() if own.difference(_UNKNOWN) == {"buy", "sell"}]


def _is_vendors(columns: Columns, name: str, given: Column) -> bool:
    needs = [need for own in columns.layout.derived if own.name == name for need in own.needs]
    return columns.given(given, "side") in [columns.given(own, "side") for own in (name, *needs)]


def side_column(columns: Columns, given: Column | None) -> tuple[int, dict[str, int]]:
    """The column, and for the key of each of its labels, 0 for a buy or 1 for a sell."""
    sides = columns.layout.sides
    if sides and (given is None or _is_vendors(columns, sides.column, given)):
        known = {key: COMPONENTS["side"].index(side) for key, side in sides.aggressor.items()}
        return columns.given(sides.column, "side"), known
    found = [columns.given(given, "side")] if given is not None else []
    found = found or next(filter(None, map(columns.named, _SIDE_NAMES)), [])
    column = columns.only(found or _by_content(columns), "the side", "side")
    known = _FLAGS if column in columns.named(f"{_IS_SELL}|{_IS_BUY}") else _SIDES
    flipped = column in columns.named(f"{_IS_BUY}|{_MAKER_SIDE}")
    return column, {key: side ^ flipped for key, side in known.items()}


def with_a_side(columns: Columns, column: int) -> Filter:
    is_signed = "-1" in map(label_key, labels(columns.table.sample(column))[1])
    unknown = {*_UNKNOWN, *columns.layout.sideless, *["0"] * is_signed}
    return with_label(column, lambda key: key not in unknown)._replace(what="trades without a side")
