"""Arrow columns as NumPy numbers or labels, with the row of whatever is neither."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkspec._support.types import Array, Floats, Ints
from hawkspec.reading.formats.byte_streams import decode
from hawkspec.reading.formats.table import NAME_THE_ENCODING, BadValueError, Cells, is_undecoded

MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "\\n", "-")
_GROUPING = "[ '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}%s]"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def plain(column: Cells) -> pa.Array:
    """One array, with no dictionary, and with text as ordinary strings."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        return plain(column.dictionary).take(column.indices)
    if str(column.type) in ("string_view", "binary_view"):
        return pa.array(column.to_pylist(), pa.string())
    if str(column.type).startswith(("large_string", "decimal", "null")):
        return column.cast(pa.string())
    return column


def is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type)


def to_numpy(column: pa.Array) -> Array:
    return column.to_numpy(zero_copy_only=False)


def refuse(column: pa.Array, bad: Array, problem: str) -> None:
    """Raise for the first row that is marked bad."""
    if bad.any():
        row = int(bad.argmax())
        value = column[row].cast(pa.int64()) if pa.types.is_temporal(column.type) else column[row]
        cell = decode(cell) if isinstance(cell := value.as_py(), bytes) else cell
        shown = "an empty cell" if cell in (None, "") else f"{cell!r:.60}"
        if isinstance(cell, str) and is_undecoded(cell):
            problem = f"does not decode; {NAME_THE_ENCODING}"
        raise BadValueError(row, f"{shown} {problem}")


def matches(column: pa.Array, pattern: str) -> Array:
    return to_numpy(pc.match_substring_regex(column, pattern).fill_null(False))


def first_number(text: pa.Array, pattern: str, default: int) -> Ints:
    """The whole number in the pattern's first group, which Arrow needs to be a named one."""
    digits = pc.extract_regex(text, pattern).flatten()[0]
    return to_numpy(digits.cast(pa.int64()).fill_null(default))


def bare_numbers(column: pa.Array, decimal_mark: str) -> pa.Array:
    """Numeric text with a decimal point, an ASCII sign and no grouping of digits."""
    text = pc.utf8_trim_whitespace(column).fill_null("")
    if matches(text, _NUMBER).all() and (
        decimal_mark == "." or not matches(text, r"\.\d{3}$").any()
    ):
        return pc.utf8_ltrim(text, "+")
    grouping = _GROUPING % ("," if decimal_mark == "." else ".")
    text = pc.utf8_ltrim(pc.replace_substring(text, "\N{MINUS SIGN}", "-"), "+")
    grouped = pc.match_substring_regex(
        text, rf"^-?\d{{1,3}}({grouping}\d{{3}})+({re.escape(decimal_mark)}\d*)?$"
    )
    text = pc.if_else(grouped, pc.replace_substring_regex(text, grouping, ""), text)
    return pc.replace_substring(text, ",", ".") if decimal_mark == "," else text


def whole_digits(text: pa.Array, decimal_mark: str) -> pa.Array:
    """Undo what a spreadsheet does to 20240315; other text stays as it is."""
    bare = pc.replace_substring_regex(bare_numbers(text, decimal_mark), r"^(\d+)\.0*$", r"\1")
    return pc.if_else(pc.match_substring_regex(bare, r"^\d+$"), bare, text)


def is_numeric(text: pa.Array) -> Array:
    return matches(text, _NUMBER)


def prices(column: Cells, decimal_mark: str, what: str = "price") -> Floats:
    """NaN where a price is missing."""
    column = plain(column)
    if pa.types.is_float32(column.type):
        column = column.cast(pa.string())  # The decimal that it was rounded from.
    if is_text(column):
        text = bare_numbers(column, decimal_mark)
        missing = pc.is_in(pc.utf8_lower(text), pa.array(MISSING))
        refuse(column, ~(is_numeric(text) | to_numpy(missing)), f"is not a {what}")
        column = pc.if_else(missing, None, text)
    return to_numpy(column.cast(pa.float64(), safe=False))


def labels(column: Cells) -> tuple[Ints, list[str]]:
    """A code for each row, and the trimmed text of each code."""
    coded = pc.dictionary_encode(plain(column), null_encoding="encode")
    values = coded.dictionary.to_pylist()
    texts = [decode(v) if isinstance(v, bytes) else "" if v is None else str(v) for v in values]
    return to_numpy(coded.indices), [text.strip() for text in texts]


def require_decoded(column: Cells, used: Array | None) -> None:
    """For labels that become names, or are compared with the user's. None is all rows."""
    codes, texts = labels(column)
    if any(undecoded := [*map(is_undecoded, texts)]):
        bad = np.array(undecoded)[codes]
        refuse(plain(column), bad if used is None else bad & used, "")


def label_key(text: str) -> str:
    """What makes two labels the same: not their case, nor how a whole number is spelt."""
    text = unicodedata.normalize("NFC", text).replace("\N{MINUS SIGN}", "-")
    whole = re.fullmatch(r"\+?(-?\d+)(?:[.,]0*)?", text)
    return whole[1] if whole else text.casefold()


def translate(column: Cells, meaning: Callable[[str], int]) -> Ints:
    """The meaning of each row's label, given that of a label's key."""
    codes, texts = labels(column)
    return np.array([meaning(label_key(text)) for text in texts], np.int64)[codes]
