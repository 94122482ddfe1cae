"""Which trades are buys and which are sells."""

from hawkspec.reading.options import COMPONENTS, Column
from hawkspec.reading.selection.columns import Columns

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


def side_column(columns: Columns, given: Column | None) -> tuple[int, dict[str, int]]:
    """The column, and for the key of each of its labels, 0 for a buy or 1 for a sell."""
    if given is None and (sides := columns.layout.sides):
        known = {key: COMPONENTS["side"].index(side) for key, side in sides.aggressor.items()}
        return columns.given(sides.column, "side"), known
    found = [columns.given(given, "side")] if given is not None else []
    column = columns.only(
        found or next(filter(None, map(columns.named, _SIDE_NAMES)), []), "the side", "side"
    )
    known = _FLAGS if column in columns.named(f"{_IS_SELL}|{_IS_BUY}") else _SIDES
    flipped = column in columns.named(f"{_IS_BUY}|{_MAKER_SIDE}")
    return column, {key: side ^ flipped for key, side in known.items()}
