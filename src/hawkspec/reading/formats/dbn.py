"""Databento's binary records, as CSV with exact integers.

A CSV holds one type of record, where a live capture or files that were joined may hold several.
So the stream is first cut into headers and records, each of which starts with its length and type.
"""

import io
from collections import Counter
from collections.abc import Iterator

from hawkspec._support.concurrency.stopping import stop_if_asked
from hawkspec._support.errors import InputError, import_extra
from hawkspec.reading import kinds
from hawkspec.reading.account import listed
from hawkspec.reading.formats.byte_streams import Opener
from hawkspec.reading.formats.delimited import TextTable
from hawkspec.reading.kinds import CONTROL, Kind
from hawkspec.reading.read_options import Options
from hawkspec.reading.vendors.databento import record_kind

# Bytes. A choice: thousands of records for each call of the transcoder, yet a quick first look.
_BLOCK = 2**18


def is_dbn(head: bytes) -> bool:
    return head[:3] == b"DBN" and head[3:4] < b"\t"


def _runs(opener: Opener) -> Iterator[tuple[int | None, int, bytes]]:
    """Runs of records of one type: that type, their number and their bytes. A header has no type.

    A header starts with "DBN", a version, and the length of the rest in four bytes. A record starts
    with its length in units of four bytes and its type, and has at least 16 bytes.
    """
    held = b""
    with opener() as source:
        while block := source.read(_BLOCK):
            stop_if_asked()
            held, at, may_be_alike = held + block, 0, True
            while len(held) - at >= 8:
                code: int | None
                size, code, count = 4 * held[at], held[at + 1], 1
                if is_dbn(held[at : at + 4]):
                    size, code = 8 + int.from_bytes(held[at + 4 : at + 8], "little"), None
                elif size < 16:
                    raise ValueError("a record is shorter than its header")
                elif may_be_alike:
                    # Most files hold one type. So once in a block, count the records whose first
                    # two bytes are those of this one, without a step of Python for each.
                    may_be_alike, room = False, (len(held) - at) // size
                    starts = (held[at + n : at + room * size : size] for n in range(2))
                    count = max(room - max(len(byte.lstrip(byte[:1])) for byte in starts), 1)
                if (end := at + count * size) > len(held):
                    break
                yield code, count, held[at:end]
                at = end
            held = held[at:]
    if held:
        raise ValueError("it ends within a record")


def _chosen_type(name: str, opener: Opener, options: Options) -> int | None:
    """The type of record that holds the events. None if the file has no records to read."""
    codes: dict[Kind, int] = {}
    asked, has_schema = dict(options.where).get("rtype"), False
    for code, _, data in _runs(opener):
        if code is None:
            has_schema = data[24:26] != b"\xff\xff"  # Where the header names its schema.
        elif record_kind(code) != CONTROL and (not asked or str(code) in asked):
            codes[record_kind(code)] = code
            if has_schema:
                break
    best = kinds.fullest(codes, options) or set(codes)
    if len(best) > 1 or not all(kind.is_known for kind in best):
        choices = {f"{codes[kind]} ({kind.name if kind.is_known else 'unknown'})" for kind in codes}
        raise InputError(
            f"{name} holds records of the types {listed(choices)}; choose a known one with where=, "
            "by the column 'rtype'"
        )
    return codes[best.pop()] if best else None


class DbnTable(TextTable):
    format = "DBN"

    def __init__(self, name: str, opener: Opener, options: Options) -> None:
        self._dbn = import_extra("databento_dbn", "databento")
        self._options, self._code = options, _chosen_type(name, opener, options)
        super().__init__(name, opener, options)

    def _blocks(self, size: int) -> Iterator[bytearray]:
        """The records of the chosen type as CSV. The transcoder writes only whole rows."""
        if self._code is None:
            return
        dbn, schema = self._dbn, record_kind(self._code).name
        sink, block, names, left_out = io.BytesIO(), bytearray(), b"", Counter[Kind]()
        for code, count, data in _runs(self._open):
            try:
                if code is None:
                    coder = dbn.Transcoder(
                        sink,
                        dbn.Encoding.CSV,
                        dbn.Compression.NONE,
                        schema=dbn.Schema(schema),
                        pretty_px=False,
                        pretty_ts=False,
                        map_symbols=False,
                    )
                elif code != self._code:
                    left_out[record_kind(code)] += count
                    continue
                coder.write(data)
                coder.flush()
            except dbn.DBNError as error:
                raise ValueError(error) from None
            text = sink.getvalue()
            sink.seek(0)
            sink.truncate()
            block += text.removeprefix(names)  # Each header writes the columns' names again.
            names = names or text[: text.find(b"\n") + 1]
            if len(block) >= size:
                yield block
                block = bytearray()
        self._account_for(left_out, schema)
        if block:
            yield block

    def _account_for(self, left_out: Counter[Kind], schema: str) -> None:
        options, doubtful = self._options, set()
        for kind, count in left_out.items():
            self.left_out[f"{kind.name} records"] = count
            could_be_events = kinds.serves(kind, options) or options.events == "all"
            if kind != CONTROL and (could_be_events or not kind.is_known):
                doubtful.add(kind.name)
        if doubtful and "rtype" not in dict(options.where):
            self.doubts["kinds"] = (
                f"{self.name}: its {schema} records were read, and those of other types "
                f"({listed(doubtful)}) left out; settle it with where=, by the column 'rtype'"
            )
