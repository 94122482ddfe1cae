"""Databento's binary records, as CSV with exact integers.

A CSV holds one type of record, where a live capture or files that were joined may hold several.
So the stream is first cut into headers and records, each of which starts with its length and type.
"""

import contextlib
import io
from collections import Counter
from collections.abc import Iterator
from functools import partial

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.errors import InputError, import_extra
from hawkspec.reading import kinds
from hawkspec.reading.account import listed
from hawkspec.reading.formats.delimited import Opener, Readable, TextTable
from hawkspec.reading.formats.table import Table
from hawkspec.reading.read_options import Options
from hawkspec.reading.vendors.databento import record_kind

_BLOCK = 2**18
_HEADER = -1  # In place of a record's type.
_PRELUDE, _SHORTEST = 8, 16  # The bytes that give a header's length; and those of any record.
_SCHEMA, _NO_SCHEMA = slice(24, 26), b"\xff\xff"


def is_dbn(head: bytes) -> bool:
    return head[:3] == b"DBN" and head[3:4] < b"\t"


def _runs(source: Readable) -> Iterator[tuple[int, int, bytes]]:
    """Headers, and runs of records of one type: that type, their number and their bytes."""
    held = b""
    while block := source.read(_BLOCK):
        stop_if_asked()
        held, at, may_be_alike = held + block, 0, True
        while len(held) - at >= _PRELUDE:
            size, code, count = 4 * held[at], held[at + 1], 1
            if is_dbn(held[at : at + 4]):
                size, code = _PRELUDE + int.from_bytes(held[at + 4 : at + 8], "little"), _HEADER
            elif size < _SHORTEST:
                raise ValueError("a record is shorter than its header")
            elif may_be_alike:
                may_be_alike, most = False, (len(held) - at) // size
                starts = (held[at + n : at + most * size : size] for n in range(2))
                count = max(most - max(len(own.lstrip(own[:1])) for own in starts), 1)
            if at + count * size > len(held):
                break
            yield code, count, held[at : at + count * size]
            at += count * size
        held = held[at:]
    if held:
        raise ValueError("it ends within a record")


def _chosen_type(name: str, opener: Opener, options: Options) -> int | None:
    codes: dict[int, None] = {}
    wanted, has_schema = dict(options.where).get("rtype"), False
    with opener() as source:
        for code, _, data in _runs(source):
            if code == _HEADER:
                has_schema = data[_SCHEMA] != _NO_SCHEMA
            elif record_kind(code) != kinds.CONTROL and (not wanted or str(code) in wanted):
                codes[code] = None
                if has_schema:
                    break
    present = {record_kind(code): code for code in codes}
    best = kinds.fullest(present, options) or set(present)
    if len(best) > 1 or not all(kind.is_known for kind in best):
        choices = {
            f"{code} ({kind.name if kind.is_known else 'unknown'})"
            for kind, code in present.items()
        }
        raise InputError(
            f"{name} holds records of the types {listed(choices)}; choose a known one with where=, "
            "by the column 'rtype'"
        )
    return present[best.pop()] if best else None


class _Transcoded(io.RawIOBase):
    def __init__(self, source: Readable, code: int | None, left_out: Counter[int]) -> None:
        self._pieces, self._ready = self._as_csv(source, code, left_out), memoryview(b"")

    @staticmethod
    def _as_csv(source: Readable, chosen: int | None, left_out: Counter[int]) -> Iterator[bytes]:
        if chosen is None:
            return
        dbn, sink, names = import_extra("databento_dbn", "databento"), io.BytesIO(), b""
        plain = {"pretty_px": False, "pretty_ts": False, "map_symbols": False}
        left = Counter[int]()
        for code, count, data in _runs(source):
            try:
                if code == _HEADER:
                    schema = dbn.Schema(record_kind(chosen).name)
                    coder = dbn.Transcoder(
                        sink, dbn.Encoding.CSV, dbn.Compression.NONE, schema=schema, **plain
                    )
                elif code != chosen:
                    left[code] += count
                    continue
                coder.write(data)
                coder.flush()
            except dbn.DBNError as error:
                raise ValueError(error) from None
            text = sink.getvalue()
            sink.seek(0)
            sink.truncate()
            yield text.removeprefix(names)
            names = names or text[: text.find(b"\n") + 1]
        left_out |= left

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not self._ready and (piece := next(self._pieces, None)) is not None:
            self._ready = memoryview(piece)
        size = min(len(buffer), len(self._ready))
        buffer[:size], self._ready = self._ready[:size], self._ready[size:]
        return size


def dbn_table(name: str, path: str, opener: Opener, options: Options) -> Table:
    import_extra("databento_dbn", "databento")
    chosen = _chosen_type(name, opener, options)
    doubts: dict[str, str] = {}
    left_out: dict[str, int] = {}

    @contextlib.contextmanager
    def as_csv(opener: Opener) -> Iterator[Readable]:
        left = Counter[int]()
        with opener() as source:
            yield io.BufferedReader(_Transcoded(source, chosen, left))
        by_kind = Counter[kinds.Kind]()
        for code, count in left.items():
            by_kind[record_kind(code)] += count
        left_out.update({f"{kind.name} records": count for kind, count in by_kind.items()})
        others = {
            kind.name
            for kind in by_kind
            if not kind.is_known or kinds.serves(kind, options) or options.events == "all"
        } - {kinds.CONTROL.name}
        if others and chosen is not None and "rtype" not in dict(options.where):
            doubts["kinds"] = (
                f"{name}: its {record_kind(chosen).name} records were read, and those of other "
                f"types ({listed(others)}) left out; settle it with where=, by the column 'rtype'"
            )

    table = TextTable(name, path, partial(as_csv, opener), options)
    table.format, table.doubts, table.left_out = "DBN", doubts, left_out
    return table
