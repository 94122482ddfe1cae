"""From a JSON message to rows: one, or one for each record of the lists that hold its events."""

import re
from typing import Any

from hawkspec.reading.formats.json_messages import KIND, Message
from hawkspec.reading.kinds import kind_of

Row = dict[str, str]
_SYMBOL = re.compile(r"[A-Z][A-Z\d./:_-]*")
_TIME = re.compile(r"(^|\.)(ts?|\w*(time|stamp)\w*)$", re.IGNORECASE)
_LEGS = re.compile(r"(\w*_)?legs?|\w*Legs")  # Parts of one trade.
_CONDITIONS = "c", "conditions"  # Lists of codes, which can void a trade.


def _has_records(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(one, dict) for one in value[:1])


def _records(values: list[Any], prefix: str) -> list[Row]:
    return [row for one in values if isinstance(one, dict) for row in flattened(one, prefix)]


def _is_by_symbol(message: Message) -> bool:
    return all(_has_records(message[key]) and _SYMBOL.fullmatch(key) for key in message)


def _of_events(lists: dict[str, list[Row]], prefix: str) -> list[Row]:
    """The lists that are named after a kind of event; or else those with times; or the first."""
    named = [key for key in lists if kind_of(key).is_flow]
    timed = [key for key, rows in lists.items() if rows and any(map(_TIME.search, rows[0]))]
    if not named and len(timed) < 2:
        return lists[timed[0]] if timed else next(filter(None, lists.values()), [{}])
    return [row | {prefix + KIND: key} for key in named or timed for row in lists[key]]


def flattened(message: Message, prefix: str = "") -> list[Row]:
    """Nested fields get names such as `data.T`."""
    shared: Row = {}  # The fields that go into each of its rows.
    lists: dict[str, list[Row]] = {}
    for key, value in message.items():
        if isinstance(value, str):
            shared[prefix + key] = value
        elif value is None or isinstance(value, bool):
            shared[prefix + key] = "" if value is None else str(value).lower()
        elif isinstance(value, dict) or (key == "levels" and value and _has_records(value)):
            # A book's first level is the best.
            rows = flattened(value if isinstance(value, dict) else value[0], f"{prefix}{key}.")
            if len(rows) == 1:
                shared.update(rows[0])
            else:
                lists[key] = rows
        elif _has_records(value):
            if _is_by_symbol(message):
                lists.setdefault("", []).extend(
                    row | {f"{prefix}symbol": key} for row in _records(value, prefix)
                )
            elif not _LEGS.fullmatch(key):
                lists[key] = _records(value, f"{prefix}{key}.")
        elif key in _CONDITIONS:
            shared[prefix + key] = ",".join(map(str, value))
    if not lists:
        return [shared]
    rows = _of_events(lists, prefix) if len(lists) > 1 else lists.popitem()[1] or [{}]
    return [shared | row for row in rows]
