"""Which trades are buys and which are sells."""

from hawkspec.reading.formats.values import MISSING
from hawkspec.reading.read_options import COMPONENTS, Column
from hawkspec.reading.selection.columns import Columns
from hawkspec.reading.selection.filters import Test, with_label

_IS_SELL, _IS_BUY = "(is)?buyer(is)?maker|(is|takerside)?sell", "(is|takerside)?buy"
_MAKER_SIDE = "(maker|passive|resting)side"
_SIDE_NAMES = (
    _IS_SELL,
    "(taker|aggressor|aggr|trade)(side|direction)|aggressor",
    f"side|buysell|bs|{_IS_BUY}",
    _MAKER_SIDE,
    "direction|dir|sign|type",
)
# The labels of a buy, and those of a sell.
_WORDS = ("buy", "b", "bid", "buyer", "1"), ("sell", "s", "a", "ask", "offer", "seller", "-1")
_FLAGS = ("false", "0", "f", "no"), ("true", "1", "t", "yes")
# Sides that say there is none. So does 0, but only where sells are -1.
_UNKNOWN = {*MISSING, "n", "u", "?", "unknown", "undefined", "unspecified", "neutral"}


def _is_vendors(columns: Columns, name: str, given: Column) -> bool:
    """Whether the given column is the vendor's, or one that the vendor's is made from."""
    needs = [need for made in columns.layout.derived if made.name == name for need in made.needs]
    return columns.given(given, "side") in [columns.given(x, "side") for x in (name, *needs)]


def side_column(columns: Columns, given: Column | None) -> tuple[int, dict[str, int]]:
    """The column, and for the key of each of its labels, 0 for a buy or 1 for a sell."""
    sides = columns.layout.sides
    if sides and (given is None or _is_vendors(columns, sides.column, given)):
        known = {key: COMPONENTS["side"].index(side) for key, side in sides.aggressor.items()}
        return columns.given(sides.column, "side"), known
    if given is not None:
        column = columns.given(given, "side")
    else:
        found = next(filter(None, map(columns.named, _SIDE_NAMES)), None) or [
            n for n in columns.labelled() if columns.label_keys(n) - _UNKNOWN == {"buy", "sell"}
        ]
        column = columns.only(found, "the side", "side")
    keys = _FLAGS if column in columns.named(f"{_IS_SELL}|{_IS_BUY}") else _WORDS
    is_flipped = column in columns.named(f"{_IS_BUY}|{_MAKER_SIDE}")
    return column, {key: side ^ is_flipped for side in (0, 1) for key in keys[side]}


def with_a_side(columns: Columns, column: int) -> Test:
    unknown = _UNKNOWN.union(columns.layout.sideless)
    if "-1" in columns.label_keys(column):
        unknown.add("0")
    return with_label(columns, column, lambda key: key not in unknown)
