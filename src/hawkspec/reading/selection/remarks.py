"""What a table's columns suggest that the options may have overlooked."""

import numpy as np

from hawkspec.reading.account import Account
from hawkspec.reading.options import Options
from hawkspec.reading.selection.columns import Columns

_COUNT_NAMES = (
    "(trade|event|tick|spike)?counts?|n|(n|num|number|numberof|no)(trades|events|ticks)|trades"
)


def point_out(columns: Columns, options: Options, time: tuple[int, ...], account: Account) -> None:
    table = columns.table
    if columns.vendor.layouts:
        account.facts["vendor"] = columns.vendor.name
    if options.count is None and options.events != "mid":
        for column in columns.named(_COUNT_NAMES)[:1]:
            values = columns.numbers(column)
            whole = len(values) and values.min() >= 0 and not (values % 1).any()
            if whole and (values != 1).any() and (np.diff(values) <= 0).any():
                account.doubts["count"] = (
                    f"{table.name}: each row was read as one event, but the column "
                    f"{columns.names[column]!r} seems to count them; if so, set "
                    f"count={columns.names[column]!r}"
                )
    if (
        options.events == "trades"
        and not columns.names
        and (pair := columns.quotes_by_content(time))
    ):
        account.doubts["quotes"] = (
            f"{table.name}: every row was read as a trade, but columns {pair[0]} and {pair[1]} "
            'look like a bid and an ask; for quotes, use events="mid" or "all"'
        )
    if table.guessed_encoding and (options.by is not None or options.where):
        account.doubts["encoding"] = (
            f"{table.name} is not UTF-8, and its names were read in the Western code page; name "
            "the right one with encoding="
        )
