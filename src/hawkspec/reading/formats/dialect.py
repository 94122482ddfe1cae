"""How a text file is written: its encoding, separator, header and decimal mark."""

import csv
import io
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

WHITESPACE = " "
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_SNIFFED_LINES = 64
_LEAST_EPOCH = 1e8
_FEWEST_GAPS, _LONGER = 20, 3  # An exponential gap is so much longer than 20 others once in 1,800.
HEAD_LINES = 4 * _SNIFFED_LINES  # Titles and blank lines included.
_NUMBER = re.compile(
    r"[+\-\N{MINUS SIGN}]?[.,]?\d[\d.,'\N{RIGHT SINGLE QUOTATION MARK}\s]*([eE][+-]?\d+)?"
)
_MOMENT = re.compile(
    r"(\w{3,9}\.?,? ){0,2}\d{1,4}([-/. ]\w{1,9}[-/., ]+\d{1,4}|\d{4}|,? \d{4})"
    r"([T\s_,D-]+\d{1,2}[:\d.,]+\s*[\w+:\- ]{0,12})?|"
    r"(\d+ days?,? )?\d{1,2}:\d\d[:\d.,]*\s*[\w+:\-]{0,9}"
)
_UNTIDY = re.compile(r"[\s\x1a=\N{ZERO WIDTH NO-BREAK SPACE}]")
_SQL_DECOR = re.compile(r"--[-+ ]+|\(\d+ rows?(\(s\))?( affected)?\)|```\w*")
_TIME_WORD = re.compile(r"time|date|stamp|^\W*ts?\b", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(
    r"[+-]?(\d*,(\d{1,2}|\d{4,})|(0|\d{4,}|[\d.]+\.\d{3}),\d+|\d{1,3}(\.\d{3}){2,})"
)
_DECIMAL_POINT = re.compile(
    r"[+-]?(\d*\.(\d{1,2}|\d{4,})|(0|\d{4,}|[\d,]+,\d{3})\.\d+|\d{1,3}(,\d{3}){2,})"
)


class Dialect(NamedTuple):
    separator: str
    skipped_lines: int  # Before the first row of data.
    header: list[str]
    width: int
    rows: list[list[str]]  # The first ones.
    decimal_mark: str
    units: tuple[str, ...] = ()  # A row between the header and the data.


def wide_encoding(head: bytes, given: str | None) -> str | None:
    """The encoding to convert from, or None for UTF-8 and for code pages that extend ASCII."""
    found = json.detect_encoding(head)
    return {"utf-8": given, "utf-8-sig": None}.get(found, found)


def decode(data: bytes | bytearray) -> str:
    """Times and prices are ASCII in every code page, so other bytes are only spelt out."""
    return data.decode(errors="backslashreplace")


def split_lines(text: str) -> Iterator[str]:
    """With their ends, and only at CR and LF."""
    return io.StringIO(text, newline="")


def reader(lines: Iterable[str], separator: str) -> "csv._reader":  # type: ignore[name-defined]
    if separator == WHITESPACE:
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def tidy(row: list[str]) -> list[str]:
    if not _UNTIDY.search("".join(row)):
        return row
    cells = (
        cell.strip().removeprefix("\N{ZERO WIDTH NO-BREAK SPACE}").strip("\x1a") for cell in row
    )
    # Exports write ="123" to keep a spreadsheet from rounding the number.
    return [cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell for cell in cells]


def is_blank(row: list[str]) -> bool:
    """Whether a tidied row is empty, a comment, or the rule or the tally of an SQL client."""
    if row and row[0][:1].isalnum():  # The usual case, for speed.
        return False
    if (
        row
        and row[0].startswith(("--", "(", "```"))
        and _SQL_DECOR.fullmatch(" ".join(row).strip())
    ):
        return True
    return not any(row) or (row[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?", row[0]))


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _MOMENT.fullmatch(cell))


def _is_remark(row: list[str]) -> bool:
    """A comment that says something, where a header behind a # only names columns."""
    return row[0].startswith("#") and any(
        re.search(r"[:=]|(\S+\s+){4}", c.lstrip("# ")) for c in row
    )


def _has_row_names(header: list[str], rows: list[list[str]], width: int) -> bool:
    """R leaves them out of the header."""
    if len(header) != width - 1 or not header or not all(row[-1] for row in rows):
        return False
    first = [row[0] for row in rows]
    counts_rows = all(cell.isdecimal() and len(cell) < 9 for cell in first) and int(first[0]) < 1000
    return len(set(first)) == len(first) and (counts_rows or not any(map(is_value, first)))


def _numbered_rows(lines: list[str], separator: str) -> list[tuple[int, list[str]]]:
    """Rows that are not empty, each with the number of lines up to its end."""
    source, text = reader(lines, separator), "".join(lines)
    is_tidy = '"' not in text and not _UNTIDY.search(text.replace("\r", "").replace("\n", ""))
    try:
        rows = source if is_tidy else map(tidy, source)
        return [(source.line_num, row) for row in rows if any(row)]
    except csv.Error:
        return []


def _separator(lines: list[str]) -> str:
    filled = [line.strip() for line in lines if line.strip() and not line.startswith("#")]
    if filled and (declared := re.fullmatch(r'"?sep=(.)"?', filled[0], re.IGNORECASE)):
        return declared[1]
    best, best_score = ";", 0.0  # In a single column, a comma can only be a decimal mark.
    for separator in filter("".join(filled).__contains__, _SEPARATORS):
        rows = [row for _, row in _numbered_rows(lines, separator) if not is_blank(row)]
        values = [row for row in rows if len(row) > 1 and any(map(is_value, row))]
        if 2 * len(values) < len(rows) - 1 or not values:
            continue
        if separator == WHITESPACE and (best_score or (is_value(filled[-1]) and ":" in filled[-1])):
            continue
        lone_name = len(rows[0]) == len(rows[0][0].split()) == 1 and _TIME_WORD.search(rows[0][0])
        if separator == "," and lone_name and all(map(is_value, filled[1:])):
            continue
        score = len(values) / len(rows)
        if score > best_score + 0.25:
            best, best_score = separator, score
    return best


def _start_far_from_zero(rows: list[list[str]]) -> bool:
    """Whether a 0 above these times cannot be the first of them."""
    cells = [row[0] for row in rows]
    try:
        times = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return bool(_MOMENT.fullmatch(cells[0]))
    gaps = [abs(later - earlier) for earlier, later in itertools.pairwise(times)]
    is_epoch = bool(times) and times[0] >= _LEAST_EPOCH
    return is_epoch or (len(gaps) >= _FEWEST_GAPS and times[0] > _LONGER * max(gaps))


def sniff(text: str) -> Dialect:
    """From the first whole lines of a file."""
    lines = list(itertools.islice(split_lines(text), HEAD_LINES))
    separator = _separator(lines[:_SNIFFED_LINES])
    numbered = _numbered_rows(lines, separator)
    rows = [
        row for _, row in numbered[:_SNIFFED_LINES] if not is_blank(row) and any(map(is_value, row))
    ]
    if not rows:
        names = max((row for _, row in numbered), key=len, default=[])
        end = next((line for line, row in numbered if row == names), 0)
        rest = [row for line, row in numbered if line > end]
        return Dialect(separator, end, names, len(names), rest, ".")
    width = Counter(map(len, rows[::-1])).most_common(1)[0][0]
    hits = Counter(n for row in rows for n, cell in enumerate(row) if is_value(cell))
    valued = [n for n, count in hits.items() if 2 * count > len(rows)] or list(hits)

    def share_of_values(row: list[str]) -> float:
        return sum(n < len(row) and is_value(row[n]) for n in valued) / len(valued)

    first = next(
        (
            n
            for n, (_, row) in enumerate(numbered)
            if not is_blank(row) and share_of_values(row) > 0.5
        ),
        0,
    )
    above = [
        (line, [row[0].lstrip("# "), *row[1:]])
        for line, row in numbered[:first]
        if not (_is_remark(row) or _SQL_DECOR.fullmatch(" ".join(row)))
    ]
    above = [(line, row[1:] if len(row) > width and not row[0] else row) for line, row in above]
    headers = [
        (line, row)
        for line, row in above
        if 2 * sum(map(bool, row)) >= max(valued) + 1 + (width > 2 or (width == 2 and len(row) < 2))
        and not any(is_value(row[n]) for n in valued if n < len(row))
    ]
    timed = [(line, row) for line, row in headers if any(map(_TIME_WORD.search, row))]
    header: list[str]
    # What pandas writes for columns without names.
    numbers = list(map(str, range(width)))
    unnamed = [numbers] * (width > 1 or _start_far_from_zero(rows[1:])) + [["", *numbers[:-1]]] * (
        width > 1
    )
    if numbering := [line for line, row in numbered[: first + 1] if row in unnamed]:
        skipped, header = numbering[0], []
    elif headers:
        skipped, header = (timed or headers)[-1]
    else:  # A title has no values; a first row with some is data, to be read or refused.
        titles = itertools.takewhile(lambda item: not share_of_values(item[1]), numbered[:first])
        skipped, header = max((line for line, _ in titles), default=0), []
    between = [(n, row) for n, row in numbered[:first] if n > skipped and not is_blank(row)]
    units: list[str] = []
    if header and width > 1 and len(between) == 1 and not any(map(is_value, between[0][1])):
        skipped, units = between[0]
    data = [row for line, row in numbered if line > skipped and not is_blank(row) and row != header]
    if data and _has_row_names(header, data[:_SNIFFED_LINES], width):
        header = ["", *header]
    cells = [cell for row in data[:_SNIFFED_LINES] for cell in row]
    cells = cells if "," in "".join(cells) or separator != "," else []  # It can only be a point.
    commas, points = (
        sum(bool(form.fullmatch(c)) for c in cells) for form in (_DECIMAL_COMMA, _DECIMAL_POINT)
    )
    mark = (
        ","
        if commas > points or (separator == ";" and not points and any("," in c for c in cells))
        else "."
    )
    return Dialect(separator, skipped, header, max(width, len(header)), data, mark, tuple(units))
