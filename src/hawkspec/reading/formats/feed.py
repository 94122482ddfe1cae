"""JSON messages as a table. Nested fields are columns such as `data.T`.

A recorded feed interleaves several kinds of message, each with fields of its own. The table is
that of the kinds which hold the events asked for, so its columns are theirs alone.
"""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial

import pyarrow as pa

from hawkspec._support.errors import InputError
from hawkspec.reading import kinds
from hawkspec.reading.account import BY_WHERE, listed
from hawkspec.reading.formats.flattening import Row, flattened
from hawkspec.reading.formats.json_messages import JsonFile
from hawkspec.reading.formats.message_kinds import (
    MOST_REMEMBERED,
    TRADE_NAMES,
    Shape,
    Sources,
    Told,
    Twins,
    is_called,
    tell,
)
from hawkspec.reading.formats.table import SAMPLE_ROWS, Batch, Table, Types, leaf
from hawkspec.reading.formats.values import label_key
from hawkspec.reading.kinds import CONTROL, NOTICE, OLD_TRADE, PLAIN, TICKER, Kind
from hawkspec.reading.read_options import Options
from hawkspec.reading.vendors import VOIDS

Rows = Iterable[tuple[int, Row]]  # Each with its line.
Sample = list[tuple[Row, Told]]
# A choice: a row of Python strings takes about a kilobyte, so a batch takes some tens of megabytes.
_BATCH_ROWS = 2**15
_CHOSEN_KIND = "kind of message"  # A column that no message holds.
_UNPICKED = Kind("other than where= asks for")


def _line_place(lines: list[int], row: int) -> str:
    return f"line {lines[row]}"


def _names(present: Iterable[Kind]) -> str:
    return listed({kind.name for kind in present})


class FeedTable(Table):
    is_text = is_nested = True

    def __init__(self, file: JsonFile, options: Options) -> None:
        self.name, self.format, self._file, self._options = file.name, file.format, file, options
        self._serves = lru_cache(partial(kinds.serves, options=options))  # It is asked of each row.
        self._needs_trades, _ = kinds.needs(options)
        self._where = [(column, set(map(label_key, values))) for column, values in options.where]
        self._shapes: dict[tuple[str, ...], Shape] = {}
        self._label_fields: set[str] = set()
        self._picks: dict[str, set[str]] = {}  # The labels that where= asks for, by field.
        rows = self._decoded()
        head = list(itertools.islice(rows, SAMPLE_ROWS + 1))
        self._whole = head if len(head) <= SAMPLE_ROWS else []  # A short file is decoded once.
        sample = self._sample(itertools.chain(head, rows))

        present = {told.kind for _, told in sample}
        self._is_market = any(kind.trades or kind.quotes or kind.is_flow for kind in present)
        # Some feeds call every batch of trades a snapshot.
        self._has_updates = any(told.kind.trades and not told.is_snapshot for _, told in sample)
        # The symbol and the kind of each row that can hold the events. If there are none, every
        # kind is read as it comes.
        self._served = [
            (row.get(told.shape.symbol, ""), told.kind)
            for row, told in sample
            if self._serves(told.kind) and not self._picks
        ]
        if self._needs_trades:
            self._refuse_lone_tickers(sample)
        sources = Sources(options, self._served)
        self._head = [row for row, told in sample if not self._reason(sources, row, told)]

        self._fields = list(dict.fromkeys(itertools.chain(*self._head)))
        self._add_late_fields()
        self._add_void_fields()
        if any(kind.name in TRADE_NAMES for _, kind in self._served):
            self.trade_labels = len(self._fields), TRADE_NAMES
            self._fields.append(_CHOSEN_KIND)
        self.width = len(self._fields)
        self.names = [] if all(map(str.isdecimal, self._fields)) else self._fields

    def _decoded(self) -> Rows:
        return (
            (line, row) for line, message in self._file.messages() for row in flattened(message)
        )

    def _tell(self, row: Row) -> Told:
        if not (shape := self._shapes.get(fields := tuple(row))):
            if len(self._shapes) > MOST_REMEMBERED:  # The keys are data.
                self._shapes, self._label_fields = {}, set()
            shape = self._shapes[fields] = Shape(row, self._options)
            self._label_fields.update(shape.label_fields)
        return tell(shape, *[row[name] for name in shape.label_fields])

    def _sample(self, rows: Rows) -> Sample:
        """Read on until there are enough rows that could hold the events."""
        sample, seen, fields = [], Counter[object](), set[str]()
        useful = last_line = 0
        for line, row in rows:
            kind, is_snapshot, labels, shape = told = self._tell(row)
            if self._where and not fields.issuperset(row):
                fields.update(row)
                for name, (column, values) in itertools.product(self._label_fields, self._where):
                    if is_called(name, column):
                        self._picks[name] = values
            if self._picks and not self._is_picked(row):
                continue
            seen[alike := (kind, is_snapshot, shape.symbol)] += 1
            if seen[alike] <= SAMPLE_ROWS:
                sample.append((row, told))
            could_be_event = (
                self._serves(kind)
                or not kind.is_known
                or (shape.price and not labels)
                or self._picks
                or (self._options.events == "all" and kind != CONTROL)
            )
            # A snapshot is one message, however many trades it has.
            if could_be_event and (line != last_line or not is_snapshot):
                useful += 1
            last_line = line
            if useful >= SAMPLE_ROWS:
                break
        return sample

    def _refuse_lone_tickers(self, sample: Sample) -> None:
        """Tickers that name a trade each, of symbols that have no other source of trades."""
        traded = {symbol for symbol, kind in self._served if kind.trades}
        lone = {
            row.get(told.shape.symbol, "")
            for row, told in sample
            if told.kind == TICKER and told.shape.trade_id
        } - traded
        for column, values in self._where:
            if any(is_called(told.shape.symbol, column) for _, told in sample):
                lone = {symbol for symbol in lone if label_key(symbol) in values}
        if traded and lone:
            raise InputError(
                f"{self.name}: the trades of {listed(lone)} come only as tickers, and the others "
                f"do not; read them apart, with {self._where_example()}"
            )

    def _is_picked(self, row: Row) -> bool:
        fits = [
            label_key(row[name]) in values for name, values in self._picks.items() if name in row
        ]
        return bool(fits) and all(fits)

    def _is_split_by_kind(self) -> bool:
        return any(is_called(name, self._options.by) for name in self._label_fields)

    def _reason(self, sources: Sources, row: Row, told: Told) -> Kind | None:
        """What a row is left out as, if it is."""
        kind = told.kind
        if self._picks and not self._is_picked(row):
            return _UNPICKED
        if told.is_snapshot and self._has_updates:
            return None if any(map(kinds.is_snapshot, self._picked_labels())) else OLD_TRADE
        if self._served:
            is_kept = self._serves(kind) and sources.keeps(row.get(told.shape.symbol, ""), kind)
            return None if is_kept else kind
        is_chatter = kind == CONTROL or (kind == NOTICE and self._options.is_auto)
        if not is_chatter or not self._is_market or self._is_split_by_kind():
            return None
        return None if kind in map(kinds.kind_of, self._picked_labels()) else kind

    def _picked_labels(self) -> Iterable[str]:
        return itertools.chain(*self._picks.values())

    def _lacking_columns(self) -> list[object]:
        return [
            column
            for column in self._options.columns
            if not str(column).isdecimal() and not any(is_called(x, column) for x in self._fields)
        ]

    def _add_late_fields(self) -> None:
        """Those that the options name, and that the first rows lack."""
        if not (lacking := self._lacking_columns()):
            return
        sources = Sources(self._options, self._served)
        for _, row in self._whole or self._decoded():
            late = [name for name in row for column in lacking if is_called(name, column)]
            if late and not self._reason(sources, row, self._tell(row)):
                self._head.append(row)
                self._fields += dict.fromkeys(late)
                if not (lacking := self._lacking_columns()):
                    return

    def _add_void_fields(self) -> None:
        """A field that voids a trade may be in no other message."""
        for _, (field, *_), _, beside in VOIDS:
            names = {leaf(name): name for name in self._fields}
            if beside and names.keys() >= set(beside) and field not in names:
                self._fields.append(names[beside[0]].removesuffix(beside[0]) + field)

    def is_empty(self) -> bool:
        return not self._head

    def sample(self, column: int) -> pa.Array:
        name = self._fields[column]
        return pa.array([row[name] for row in self._head if name in row], pa.string())

    def _kept(self, time: str | None) -> Iterator[tuple[int, Row, str]]:
        """The rows that hold the events, each with its line and the name of its kind."""
        kept, left, left_out = Counter[Kind](), Counter[Kind](), Counter[str]()
        sources, twins = Sources(self._options, self._served), Twins()
        untimed = f"messages without {time!r}"
        for line, row in self._whole or self._decoded():
            kind = (told := self._tell(row)).kind
            if reason := self._reason(sources, row, told):
                left[reason] += 1
            elif time is not None and time not in row:
                left_out[untimed] += 1
            elif kind.trades and told.shape.trade_id and twins.repeats(row, told):
                left_out["trades that another channel repeats"] += 1
            else:
                if kind not in kept:
                    self._require_expected(kind, line, kept)
                kept[kind] += 1
                yield line, row, kind.name
        left_out["lines without a message"] = self._file.skipped_lines
        left_out[BY_WHERE] = left.pop(_UNPICKED, 0)
        self.left_out |= left_out | Counter({f"{kind.name} messages": left[kind] for kind in left})
        # A subscription's reply may have no label, and has no time. There are only so many.
        replies = max(kept.total() / 100, 10)
        if left_out[untimed] > (0 if self._served else replies):
            raise InputError(
                f"{self.name} has {left_out[untimed]:,} {untimed}; name a field that all have with "
                "time=, or choose the events with where="
            )
        if sources.abandoned:
            raise InputError(
                f"{self.name}: {listed(sources.abandoned)} messages repeat others at first, but go "
                f"on where those stop; name one or both with {self._where_example()}"
            )
        if left[PLAIN] <= replies:
            del left[PLAIN]
        if unknown := [kind for kind in left if not kind.is_known]:
            self.doubts["kinds"] = (
                f"{self.name}: messages of an unknown kind ({_names(unknown)}) were left out; "
                f"settle which are events with {self._where_example()}"
            )
        if lesser := list(filter(self._serves, left)):
            self.notes["kinds"] = (
                f"{_names(lesser)} messages were left out, as they would repeat the events of "
                f"{_names(kept)} messages; where= chooses otherwise"
            )

    def _require_expected(self, kind: Kind, line: int, kept: Counter[Kind]) -> None:
        """Of a kind's first message. Kinds that where= picks are the user's to mix."""
        if self._picks:
            return
        present = [*kept, kind]
        if self._options.is_auto and not (self._is_split_by_kind() or kinds.are_one_flow(present)):
            raise InputError(
                f"{self.name} has messages of several kinds ({_names(present)}); choose with "
                f'events="trades" or "mid", or with {self._where_example()}; events="all" pools '
                "them"
            )
        # Unlabelled rows pass for trades only as long as no message is labelled as one.
        others = [other for other in kept if not other.trades]
        if self._needs_trades and not self._served and kind.trades and others:
            raise InputError(
                f"{self.name}, line {line}: a trade follows many messages of an unknown kind "
                f"({_names(others)}); choose the trades with {self._where_example()}"
            )

    def _where_example(self) -> str:
        return f"where=, by the field {' or '.join(map(repr, sorted(self._label_fields)))}"

    def batches(self, types: Types, required: int | None = None) -> Iterator[Batch]:
        kept = self._kept(None if required is None else self._fields[required])
        while part := list(itertools.islice(kept, _BATCH_ROWS)):
            columns = {}
            for column in types:
                if (name := self._fields[column]) == _CHOSEN_KIND:
                    cells = [kind_name for _, _, kind_name in part]
                else:
                    cells = [row.get(name, "") for _, row, _ in part]
                columns[column] = pa.array(cells, pa.string())
            yield Batch(columns, partial(_line_place, [line for line, _, _ in part]))
