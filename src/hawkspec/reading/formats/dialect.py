"""How a text file is written: its separator, header, row of units and decimal mark."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from statistics import mode
from typing import NamedTuple

Row = list[str]
Rows = dict[int, Row]  # Each under the number of lines up to its end.

WHITESPACE = " "
_SEPARATORS = "\t", ";", "|", ",", WHITESPACE  # The least likely to stand within a cell is first.
# The lines that vote on a dialect. A choice: enough to outvote a title, and quick for small files.
_SNIFFED_LINES = 64
HEAD_LINES = 4 * _SNIFFED_LINES  # Titles and blank lines included.
_LEAST_EPOCH = 1e8  # Seconds: 1973, and over three years for a clock that starts at 0.
# Gaps. An exponential gap is `_LONGER` times as long as each of so many others once in 1,771,
# which is the binomial coefficient C(23, 3).
_FEWEST_GAPS = 20
_LONGER = 3  # A ratio of gaps, as above.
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
    header: Row
    width: int
    rows: list[Row]  # The first ones.
    decimal_mark: str
    units: Row  # A row between the header and the data.


def split_lines(text: str) -> Iterator[str]:
    """With their ends, and only at CR and LF."""
    return io.StringIO(text, newline="")


def reader(lines: Iterable[str], separator: str) -> "csv._reader":  # type: ignore[name-defined]
    if separator == WHITESPACE:
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def tidy(row: Row) -> Row:
    if not _UNTIDY.search("".join(row)):
        return row
    cells = (
        cell.strip().removeprefix("\N{ZERO WIDTH NO-BREAK SPACE}").strip("\x1a") for cell in row
    )
    # Exports write ="123" to keep a spreadsheet from rounding the number.
    return [cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell for cell in cells]


def is_blank(row: Row) -> bool:
    """Whether a tidied row is empty, a comment, or the rule or the tally of an SQL client."""
    if row and row[0][:1].isalnum():  # The usual case, for speed.
        return False
    if not any(row):
        return True
    if row[0].startswith("#"):  # A spreadsheet's errors, such as #N/A, are cells.
        return not re.fullmatch(r"#[A-Z/0]+[!?]?", row[0])
    return bool(row[0] and _SQL_DECOR.fullmatch(" ".join(row).strip()))


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _MOMENT.fullmatch(cell))


def has_values(cells: Iterable[str]) -> bool:
    return any(map(is_value, cells))


def _filled_rows(lines: list[str], separator: str) -> Rows:
    source, text = reader(lines, separator), "".join(lines)
    # One search of the whole text usually spares one of each row.
    is_tidy = '"' not in text and not _UNTIDY.search(text.replace("\r", "").replace("\n", ""))
    rows = source if is_tidy else map(tidy, source)
    try:
        return {source.line_num: row for row in rows if any(row)}  # noqa: B035 (it advances)
    except csv.Error:
        return {}


def _separator(lines: list[str]) -> str:
    """The one that splits the largest share of the lines into rows with values."""
    filled = [line.strip() for line in lines if line.strip() and not line.startswith("#")]
    if filled and (declared := re.fullmatch(r'"?sep=(.)"?', filled[0], re.IGNORECASE)):
        return declared[1]
    best, best_share = ";", 0.0  # In a single column, a comma can only be a decimal mark.
    for separator in filter("".join(filled).__contains__, _SEPARATORS):
        # Spaces are a last resort, and may only stand between a date and its time.
        if separator == WHITESPACE and (best_share or (is_value(filled[-1]) and ":" in filled[-1])):
            continue
        rows = [row for row in _filled_rows(lines, separator).values() if not is_blank(row)]
        split = sum(len(row) > 1 and has_values(row) for row in rows)
        if not split or 2 * split < len(rows) - 1:
            continue
        # Under the one word "time", numbers with a comma are a single column.
        lone_name = len(rows[0]) == len(rows[0][0].split()) == 1 and _TIME_WORD.search(rows[0][0])
        if separator == "," and lone_name and all(map(is_value, filled[1:])):
            continue
        if split / len(rows) > best_share + 0.25:  # A later separator must do clearly better.
            best, best_share = separator, split / len(rows)
    return best


def _columns_of_values(data: list[Row]) -> list[int]:
    """Those that mostly hold numbers or times; or else those that ever do."""
    hits = Counter(n for row in data for n, cell in enumerate(row) if is_value(cell))
    return [n for n in hits if 2 * hits[n] > len(data)] or list(hits)


def _count_values(row: Row, columns: list[int]) -> int:
    return sum(is_value(row[n]) for n in columns if n < len(row))


def _start_far_from_zero(rows: list[Row]) -> bool:
    """Whether a 0 above these times cannot be the first of them."""
    try:
        times = [float(row[0].replace(",", ".")) for row in rows]
    except ValueError:
        return bool(_MOMENT.fullmatch(rows[0][0]))
    gaps = [abs(later - earlier) for earlier, later in itertools.pairwise(times)]
    is_epoch = bool(times) and times[0] >= _LEAST_EPOCH
    return is_epoch or (len(gaps) >= _FEWEST_GAPS and times[0] > _LONGER * max(gaps))


def _numberings(width: int, data: list[Row]) -> list[Row]:
    """The headers that pandas writes for columns without names, without and with its index."""
    numbers = list(map(str, range(width)))
    if width > 1:
        return [numbers, ["", *numbers[:-1]]]
    return [numbers] if _start_far_from_zero(data[1:]) else []


def _is_remark(row: Row) -> bool:
    """A comment that says something, where a header behind a # only names columns."""
    return row[0].startswith("#") and any(
        re.search(r"[:=]|(\S+\s+){4}", cell.lstrip("# ")) for cell in row
    )


def _header(above: Rows, valued: list[int], width: int) -> tuple[int, Row]:
    """Among the rows above the data: its line and its names, or the last title's line and none."""
    headers = {}
    for line, row in above.items():
        if _is_remark(row) or _SQL_DECOR.fullmatch(" ".join(row)):
            continue
        names = [row[0].lstrip("# "), *row[1:]]
        if len(names) > width and not names[0]:  # The # stood in a cell of its own.
            del names[0]
        # A header names half of the columns up to the last one of values. It must name more than
        # half wherever a title of one cell could pass otherwise.
        needed = max(valued) + (2 if width > min(len(names), 2) else 1)
        if 2 * sum(map(bool, names)) >= needed and not _count_values(names, valued):
            headers[line] = names
    if headers:
        timed = [line for line in headers if any(map(_TIME_WORD.search, headers[line]))]
        line = max(timed or headers)
        return line, headers[line]
    # A title has no values. A first row with some is data, to be read or refused.
    titles = itertools.takewhile(lambda line: not _count_values(above[line], valued), above)
    return max(titles, default=0), []


def _has_row_names(header: Row, data: list[Row], width: int) -> bool:
    """R leaves them out of the header."""
    if not (header and data and len(header) == width - 1 and all(row[-1] for row in data)):
        return False
    first = [row[0] for row in data]
    counts_rows = all(cell.isdecimal() and len(cell) < 9 for cell in first) and int(first[0]) < 1000
    return len(set(first)) == len(first) and (counts_rows or not has_values(first))


def _decimal_mark(data: list[Row], separator: str) -> str:
    cells = list(itertools.chain(*data))
    has_comma = "," in "".join(cells)
    if separator == "," and not has_comma:
        return "."
    commas, points = (
        sum(map(bool, map(form.fullmatch, cells))) for form in (_DECIMAL_COMMA, _DECIMAL_POINT)
    )
    # 1,234 says nothing by itself, but semicolons are what goes with a decimal comma.
    return "," if commas > points or (separator == ";" and has_comma and not points) else "."


def sniff(text: str) -> Dialect:
    """From the first whole lines of a file."""
    lines = list(itertools.islice(split_lines(text), HEAD_LINES))
    separator = _separator(lines[:_SNIFFED_LINES])
    rows = _filled_rows(lines, separator)
    voters = list(rows.values())[:_SNIFFED_LINES]
    typical = [row for row in voters if not is_blank(row) and has_values(row)]
    if not typical:  # Nothing looks like data, so the widest row is taken for the header.
        skipped = max(rows, key=lambda line: len(rows[line]), default=0)
        header, rest = rows.get(skipped, []), [rows[line] for line in rows if line > skipped]
        return Dialect(separator, skipped, header, len(header), rest, ".", [])

    # The data starts at the first row that has most of the usual values.
    width, valued = mode(map(len, reversed(typical))), _columns_of_values(typical)
    filled = [line for line in rows if not is_blank(rows[line])]
    starts = (line for line in filled if 2 * _count_values(rows[line], valued) > len(valued))
    start = next(starts, min(rows))

    skipped, header = _header({line: rows[line] for line in rows if line < start}, valued, width)
    numberings = _numberings(width, typical)
    if numbered := [line for line in rows if line <= start and rows[line] in numberings]:
        skipped, header = numbered[0], []

    # One row of words between the header and the data gives the columns' units.
    between, units = [line for line in filled if skipped < line < start], []
    if header and width > 1 and len(between) == 1 and not has_values(rows[between[0]]):
        skipped = between[0]
        units = rows[skipped]

    data = [rows[line] for line in filled if line > skipped and rows[line] != header]
    if _has_row_names(header, data[:_SNIFFED_LINES], width):
        header = ["", *header]
    mark = _decimal_mark(data[:_SNIFFED_LINES], separator)
    return Dialect(separator, skipped, header, max(width, len(header)), data, mark, units)
