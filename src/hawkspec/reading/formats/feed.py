"""JSON messages as a table. Nested fields are columns such as `data.T`.

A recorded feed interleaves several kinds of message, each with fields of its own. The table is
that of the kinds which hold the events asked for, so its columns are theirs alone.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial

import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec.reading import kinds
from hawkspec.reading.account import BY_WHERE, listed
from hawkspec.reading.formats.flattening import flattened
from hawkspec.reading.formats.json_messages import JsonFile
from hawkspec.reading.formats.message_kinds import (
    TRADE_NAMES,
    MessageKinds,
    Row,
    Sources,
    Told,
    Twins,
    is_called,
)
from hawkspec.reading.formats.table import Batch, Table
from hawkspec.reading.formats.values import label_key
from hawkspec.reading.kinds import CONTROL, OLD_TRADE, PLAIN, Kind
from hawkspec.reading.read_options import Options
from hawkspec.reading.vendors import VOIDS

BATCH_ROWS = 2**15
_SAMPLE_ROWS = 1000
_CHOSEN_KIND = "kind of message"
_UNPICKED = Kind("other than where= asks for")


def _line_place(lines: list[int], row: int) -> str:
    return f"line {lines[row]}"


class FeedTable(Table):
    is_text = is_nested = True

    def __init__(self, name: str, path: str, file: JsonFile, options: Options) -> None:
        self.name, self.path, self._file, self._options = name, path, file, options
        self.format = "JSON" if file.is_document else "JSON lines"
        self._kind_of = MessageKinds(options)
        self._serves = lru_cache(partial(kinds.serves, options=options))  # It is asked of each row.
        self._where = [(column, set(map(label_key, values))) for column, values in options.where]
        self._picks: dict[str, set[str]] = {}  # The labels that where= asks for, by field.
        # The rows of a short file and its skipped lines, so that it is decoded only once.
        self._whole: tuple[list[tuple[int, Row]], Counter[str]] | None = None
        sample = self._sample()
        present = {told.kind for _, told in sample}
        # Some feeds call every batch of trades a snapshot.
        self._has_updates = any(told.kind.trades and not told.is_snapshot for _, told in sample)
        self._is_market = any(kind.trades or kind.quotes or kind.is_flow for kind in present)
        self._served = [
            (row.get(told.symbol_field, ""), told.kind)
            for row, told in sample
            if self._serves(told.kind) and not self._picks
        ]  # If there are none, every kind is read as it comes.
        sources = Sources(options, self._served)
        kept = [(row, told) for row, told in sample if not self._reason(sources, row, told)]
        self._head = [row for row, _ in kept]
        if kinds.needs(options)[0]:
            self._refuse_lone_tickers(sample)
        self._fields = list(dict.fromkeys(name for row in self._head for name in row))
        self._add_late_fields()
        self._add_void_fields()
        if any(kind.name in TRADE_NAMES for _, kind in self._served):
            self.trade_labels = len(self._fields), TRADE_NAMES
            self._fields.append(_CHOSEN_KIND)
        self.width = len(self._fields)
        self.names = [] if all(map(str.isdecimal, self._fields)) else self._fields

    def _rows(self, left_out: Counter[str]) -> Iterator[tuple[int, Row]]:
        if self._whole:
            left_out.update(self._whole[1])
            yield from ((line, dict(row)) for line, row in self._whole[0])
            return
        head: list[tuple[int, Row]] = []
        skipped = Counter[str]()
        for line, message in self._file.messages(skipped):
            for row in flattened(message):
                if len(head) <= _SAMPLE_ROWS:
                    head.append((line, dict(row)))
                yield line, row
        left_out.update(skipped)
        self._whole = (head, skipped) if len(head) <= _SAMPLE_ROWS else None

    def _sample(self) -> list[tuple[Row, Told]]:
        """Read on until there are enough rows that could hold the events."""
        options, seen, fields = self._options, Counter[object](), set[str]()
        sample, useful, last_line = [], 0, 0
        for line, row in self._rows(Counter()):
            told = self._kind_of(row)
            if self._where and not fields.issuperset(row):
                fields.update(row)
                self._note_picks()
            if self._picks and not self._is_picked(row):
                continue
            seen[alike := (told.kind, told.is_snapshot, told.symbol_field)] += 1
            if seen[alike] <= _SAMPLE_ROWS:
                sample.append((row, told))
            # A snapshot is one message, however many trades it has.
            useful += (line != last_line or not told.is_snapshot) and (
                self._serves(told.kind)
                or not told.kind.is_known
                or (told.has_price and not told.labels)
                or bool(self._picks)
                or (options.events == "all" and told.kind != CONTROL)
            )
            last_line = line
            if useful >= _SAMPLE_ROWS:
                break
        return sample

    def _refuse_lone_tickers(self, sample: list[tuple[Row, Told]]) -> None:
        """Tickers that name a trade each, of symbols that have no other source of trades."""
        traded = {symbol for symbol, kind in self._served if kind.trades}
        ticked = {
            row.get(told.symbol_field, "")
            for row, told in sample
            if told.kind == kinds.TICKER and told.id_field
        }
        lone = ticked - traded
        for column, values in self._where:
            if any(is_called(told.symbol_field, column) for _, told in sample):
                lone = {symbol for symbol in lone if label_key(symbol) in values}
        if traded and lone:
            raise InputError(
                f"{self.name}: the trades of {listed(lone)} come only as tickers, and the others "
                f"do not; read them apart, with {self._where_example()}"
            )

    def _note_picks(self) -> None:
        for name in self._kind_of.label_fields():
            for column, values in self._where:
                if is_called(name, column):
                    self._picks[name] = values

    def _is_picked(self, row: Row) -> bool:
        present = [(name, values) for name, values in self._picks.items() if name in row]
        return bool(present) and all(label_key(row[name]) in values for name, values in present)

    def _reason(self, sources: Sources, row: Row, told: Told) -> Kind | None:
        """What a row is left out as, if it is."""
        kind = told.kind
        if self._picks and not self._is_picked(row):
            return _UNPICKED
        if told.is_snapshot and self._has_updates:
            return None if any(map(kinds.is_snapshot, self._picked_labels)) else OLD_TRADE
        if self._served:
            serves = self._serves(kind)
            return None if serves and sources.keeps(row.get(told.symbol_field, ""), kind) else kind
        is_chatter = kind == CONTROL or (kind == kinds.NOTICE and self._options.is_auto)
        if not is_chatter or not self._is_market or self._is_split_by_kind:
            return None
        return None if kind in map(kinds.kind_of, self._picked_labels) else kind

    @property
    def _picked_labels(self) -> set[str]:
        return set().union(*self._picks.values())

    @property
    def _is_split_by_kind(self) -> bool:
        return any(is_called(name, self._options.by) for name in self._kind_of.label_fields())

    def _add_late_fields(self) -> None:
        """Those that the options name, and that the first rows lack."""
        lacking = [
            column
            for column in self._options.columns
            if not str(column).isdecimal() and not any(is_called(x, column) for x in self._fields)
        ]
        sources = Sources(self._options, self._served)
        for _, row in self._rows(Counter()) if lacking else ():
            late = [name for name in row for column in lacking if is_called(name, column)]
            if late and not self._reason(sources, row, self._kind_of(row)):
                self._head.append(row)
                self._fields += [name for name in late if name not in self._fields]
                if not (lacking := [c for c in lacking if not any(is_called(x, c) for x in late)]):
                    return

    def _add_void_fields(self) -> None:
        """A field that voids a trade may be in no other message."""
        for void in VOIDS:
            leaves = {name.rpartition(".")[2]: name for name in self._fields}
            if void.beside and leaves.keys() >= set(void.beside) and void.names[0] not in leaves:
                prefix = leaves[void.beside[0]].removesuffix(void.beside[0])
                self._fields.append(prefix + void.names[0])

    def is_empty(self) -> bool:
        return not self._head

    def sample(self, column: int) -> pa.Array:
        name = self._fields[column]
        return pa.array([row[name] for row in self._head if name in row], pa.string())

    def _kept(self, time: str | None) -> Iterator[tuple[int, Row]]:
        left_out, kept, left = Counter[str](), Counter[Kind](), Counter[Kind]()
        untimed, sources = f"messages without {time!r}", Sources(self._options, self._served)
        twins = Twins()
        for line, row in self._rows(left_out):
            kind = (told := self._kind_of(row)).kind
            if reason := self._reason(sources, row, told):
                left[reason] += 1
            elif time is not None and time not in row:
                left_out[untimed] += 1
            elif kind.trades and told.id_field and twins.repeats(row, told):
                left_out["trades that another channel repeats"] += 1
            else:
                if kind not in kept:
                    self._require_expected(kind, line, kept)
                kept[kind] += 1
                row[_CHOSEN_KIND] = kind.name
                yield line, row
        left_out[BY_WHERE] = left.pop(_UNPICKED, 0)
        self.left_out.update(left_out | Counter({f"{k.name} messages": n for k, n in left.items()}))
        # A subscription's reply may have no label, and has no time.
        few = 0 if self._served else max(kept.total() / 100, 10)
        if left_out[untimed] > few:
            raise InputError(
                f"{self.name} has {left_out[untimed]:,} {untimed}; name a field that all have with "
                "time=, or choose the events with where="
            )
        self._remark(kept, left)
        if sources.abandoned:
            raise InputError(
                f"{self.name}: {listed(sources.abandoned)} messages repeat others at first, but go "
                f"on where those stop; name one or both with {self._where_example()}"
            )

    def _require_expected(self, kind: Kind, line: int, kept: Counter[Kind]) -> None:
        """Of a kind's first message."""
        is_pooled = self._options.is_auto and not (self._picks or self._is_split_by_kind)
        if is_pooled and not kinds.are_one_flow([*kept, kind]):
            raise InputError(
                f"{self.name} has messages of several kinds "
                f'({listed({own.name for own in (*kept, kind)})}); choose with events="trades" or '
                f'"mid", or with {self._where_example()}; events="all" pools them'
            )
        # Unlabelled rows pass for trades only as long as no message is labelled as one.
        chooses = not (self._served or self._picks) and kinds.needs(self._options)[0]
        if chooses and kind.trades and (others := {k.name for k in kept if not k.trades}):
            raise InputError(
                f"{self.name}, line {line}: a trade follows many messages of an unknown kind "
                f"({listed(others)}); choose the trades with {self._where_example()}"
            )

    def _where_example(self) -> str:
        return (
            f"where=, by the field {' or '.join(map(repr, sorted(self._kind_of.label_fields())))}"
        )

    def _remark(self, kept: Counter[Kind], left: Counter[Kind]) -> None:
        unknown = {kind.name for kind in left if not kind.is_known and kind != PLAIN}
        if left[PLAIN] > max(kept.total() / 100, 10):
            unknown.add(PLAIN.name)
        if unknown:
            self.doubts["kinds"] = (
                f"{self.name}: messages of an unknown kind ({listed(unknown)}) were left out; "
                f"settle which are events with {self._where_example()}"
            )
        if twins := {kind.name for kind in left if self._serves(kind)}:
            self.notes["kinds"] = (
                f"{listed(twins)} messages were left out, as they would repeat the events of "
                f"{listed({kind.name for kind in kept})} messages; where= chooses otherwise"
            )

    def batches(
        self, types: Mapping[int, pa.DataType], required: int | None = None
    ) -> Iterator[Batch]:
        rows = self._kept(None if required is None else self._fields[required])
        while part := list(itertools.islice(rows, BATCH_ROWS)):
            names = {column: self._fields[column] for column in types}
            columns = {
                column: pa.array([row.get(name, "") for _, row in part], pa.string())
                for column, name in names.items()
            }
            yield Batch(columns, partial(_line_place, [line for line, _ in part]))
