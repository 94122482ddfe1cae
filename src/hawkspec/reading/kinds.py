"""Kinds of row or message: what their labels mean, and which of them hold the events asked for."""

import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import NamedTuple

from hawkspec.reading.read_options import Options


class Kind(NamedTuple):
    """`trades` and `quotes` rank it as a source of each: the highest is the fullest, 0 is none."""

    name: str
    trades: int = 0
    quotes: int = 0
    is_flow: bool = False  # Whether each is an event of the market, and no summary or notice.
    is_known: bool = True


CONTROL, NOTICE, BAR, STATISTIC = map(Kind, ("control", "notice", "bar", "statistics"))
TRADE = Kind("trade", trades=2, is_flow=True)
AGGREGATE = Kind("aggregate trade", trades=1, is_flow=True)
OLD_TRADE = Kind("trade snapshot")
QUOTE, TICKER = Kind("quote", quotes=2, is_flow=True), Kind("ticker", quotes=1)
BOOK, CORRECTION = Kind("order book", is_flow=True), Kind("correction")
PLAIN = Kind("unlabelled", is_known=False)

SYMBOL_COLUMNS = (
    "symbol|sym|symroot|ticker|ric|inst(rument)?id|instrument(name)?|product(id|code)|securityid|"
    "(currency)?pair|tscode"
)
TRADE_ID, TRADE_PRICE = "(trade|match|exec)id", "(trade|last)?(price|px)|last"
KIND_COLUMNS = (
    "(event|msg|message|record|update|tick)?(type|kind)|(md)?entrytype|event|action|record"
)
KIND_FIELDS = KIND_COLUMNS + "|e|ev|stream|topic|channel|ch|feed|table"
_TRADE = re.compile(
    r"(?!.*(candle|kline))(t|last|(.*[\W_])?((agg|public)?trades?|trd|exec(ution|uted)?|fill|"
    r"match(es)?|deals?)([\W_].*)?)"
)
_UNDONE = re.compile("cancel|correct|bust|break")
_SNAPSHOT = re.compile("snapshot|last_match")
# If a message has several labels, the kind that comes first here prevails.
_WORDS = {
    CONTROL: r"heartbeats?|hb|(un)?subscri\w+|ping|pong",
    NOTICE: r"info|status|error|welcome|ack|connect(ed|ion)|system\w*|success",
    BAR: r"\w*(kline|candle|ohlc)\w*|bars?|tradebin\w*",
    CORRECTION: "correction|bust",
    AGGREGATE: "",  # The labels of trades are matched whole, by `_TRADE`.
    TRADE: "",
    QUOTE: r"q|quotes?|n?bbo|bookticker|spread|bidask|bid|ask|offer",
    TICKER: r"(24hr)?(mini)?tickers?",
    STATISTIC: r"funding\w*|(mark|index)\w*price\w*|index|liquidations?|forceorder|openinterest",
    # The letters are those of add, cancel, delete, fill, modify, none and reset.
    BOOK: r"(order)?books?\w*|depth\w*|l[23]\w*|level[23]|orders?|add|cancel\w*|modify|delete|"
    r"open|done|received|change|update|delta|[acdfmnr]",
}
# Labels that describe a trade or a message, and do not say what it is. The first is the empty one.
_ATTRIBUTE = re.compile("|limit|market|buy|sell|b|s|message|data|insert|snapshot")


@lru_cache(maxsize=4096)
def kind_of(label: str) -> Kind:
    """PLAIN if the label says nothing of that."""
    if _ATTRIBUTE.fullmatch(key := label.casefold()):
        return PLAIN
    if _TRADE.fullmatch(key):
        return CORRECTION if _UNDONE.search(key) else AGGREGATE if "aggtrade" in key else TRADE
    for word in filter(None, re.split(r"[\W_]", key)):
        for kind, pattern in _WORDS.items():
            if re.fullmatch(pattern, word):
                return kind
    return Kind(label, is_known=False)


def is_snapshot(label: str) -> bool:
    return bool(_SNAPSHOT.search(label.casefold()))


def kind_among(labels: Iterable[str]) -> Kind:
    """Of a message that has several labels, as for its channel and its type."""
    stated = [kind for kind in map(kind_of, labels) if kind != PLAIN]
    return next((kind for kind in (*_WORDS, *stated) if kind in stated), PLAIN)


def are_one_flow(present: Collection[Kind]) -> bool:
    """Whether rows of these kinds are events of one sort. Orders and their trades are."""
    names = {kind.name for kind in present if kind.is_known and kind != BOOK}
    is_market = any(kind.trades or kind.quotes or kind == BAR for kind in present)
    return len(names) < 2 or not is_market


def needs(options: Options) -> tuple[bool, bool]:
    """Whether trades are needed, and whether quotes are."""
    quotes = options.follows_quotes or options.has_book_states
    return options.events in ("trades", "side", "book"), quotes


def serves(kind: Kind, options: Options) -> bool:
    trades, quotes = needs(options)
    return bool((trades and kind.trades) or (quotes and kind.quotes))


def fullest(present: Collection[Kind], options: Options) -> set[Kind]:
    """One source of trades and one of quotes, since two would tell the same events twice."""
    trades, quotes = needs(options)
    if trades and quotes and (both := [kind for kind in present if kind.trades and kind.quotes]):
        present = both
    best = set()
    if trades:
        best.add(max(present, key=lambda kind: kind.trades, default=PLAIN))
    if quotes:
        best.add(max(present, key=lambda kind: kind.quotes, default=PLAIN))
    return {kind for kind in best if serves(kind, options)}
