"""From the sorted rows of one realization to the paths of its states."""

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.types import Floats, Ints
from hawkspec.events.states import Steps, label_of
from hawkspec.reading.assembly.quotes import carried_forward, ends_stamp
from hawkspec.reading.selection.rows import FROM_QUOTES, NO_NEWS, QUOTE_SLOTS, Rows
from hawkspec.reading.selection.state_rows import MAYBE_LABELS, Legend

# The digits of a price that its spread is rounded to. Floats hold about 16, and equal spreads
# differ in the last few.
_DIGITS = 12


def _from_quotes(name: str, quotes: Floats) -> Floats:
    bid, ask, bid_size, ask_size = quotes
    with np.errstate(invalid="ignore", divide="ignore"):
        if name == "spread":
            scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.abs(bid) + np.abs(ask))))
            return np.rint((ask - bid) * scale) / scale + 0.0
        if name == "imbalance":
            return (bid_size - ask_size) / (bid_size + ask_size)
    return bid_size if name == "bid_size" else ask_size


class _Path:
    """The changes of one state, each as a number and a label's code."""

    def __init__(self) -> None:
        self._when: list[Ints] = [np.empty(0, np.int64)]
        self._values: list[Floats] = [np.empty((0, 2))]
        self._latest = np.full((1, 2), np.nan)

    def add(self, when: Ints, values: Floats, start: int | None) -> None:
        last = ends_stamp(when)
        when, values = when[last], np.concatenate([self._latest, values[last]])
        now, before, self._latest = values[1:], values[:-1], values[-1:].copy()
        changed = ((now != before) & ~(np.isnan(now) & np.isnan(before))).any(axis=1)
        when, now = when[changed], now[changed]
        if start is not None and (early := int(when.searchsorted(start))):
            when, now, self._when, self._values = when[early - 1 :], now[early - 1 :], [], []
        self._when.append(when)
        self._values.append(now)

    def steps(self, name: str, known: list[str]) -> Steps:
        # The tick of the jitter may have narrowed on the way.
        when = read_only(np.maximum.accumulate(np.concatenate(self._when)))
        numbers, codes = np.concatenate(self._values).T
        words = {code: known[int(code)] for code in np.unique(codes[~np.isnan(codes)])}
        if all(word.lower() in MAYBE_LABELS for word in words.values()):
            return Steps(name, when, read_only(numbers.copy()))
        # Among labels, a number is one too.
        digits = {number: label_of(number) for number in np.unique(numbers[~np.isnan(numbers)])}
        labels = tuple(sorted({*words.values(), *digits.values()}))
        places, values = {label: n for n, label in enumerate(labels)}, np.full(len(when), np.nan)
        for given, texts in ((numbers, digits), (codes, words)):
            rows, meanings = ~np.isnan(given), np.array([places[x] for x in texts.values()])
            values[rows] = meanings[np.searchsorted([*texts], given[rows])]
        return Steps(name, when, read_only(values), labels)


class StatePaths:
    """Feeds on rows in time order, cut so that no stamp is split between two calls."""

    def __init__(
        self,
        names: tuple[str, ...],
        groups: tuple[str, ...],
        legend: Legend,
        bounds: tuple[int, int] | None,
    ) -> None:
        self._names, self._legend, self._bounds = names, legend, bounds
        self._groups = groups if legend.by_group else ()
        count = len(self._groups) or 1
        self._quotes = np.full((count, QUOTE_SLOTS), np.nan)
        self._paths = [[_Path() for _ in names] for _ in range(count)]

    def see(self, rows: Rows, tick: int) -> None:
        """Events that are spread over a `tick` must all come before what their stamp changed."""
        start = self._bounds and self._bounds[0]
        if self._bounds:
            rows = rows[: rows.time.searchsorted(self._bounds[1])]
        for number, (paths, latest) in enumerate(zip(self._paths, self._quotes, strict=True)):
            group = rows[np.asarray(rows.group == number)] if self._groups else rows
            assert group.states is not None
            slots, when = group.states.T, group.time + max(tick - 1, 0)
            given = zip(slots[:QUOTE_SLOTS], latest, strict=True)
            quotes = np.array([carried_forward(x, first, x != NO_NEWS) for x, first in given])
            latest[:] = quotes[:, -1]
            for n, (name, path) in enumerate(zip(self._names, paths, strict=True)):
                numbers, codes = slots[QUOTE_SLOTS + 2 * n :][:2]
                is_news = numbers != NO_NEWS
                if (derived := numbers == FROM_QUOTES).any():
                    numbers = np.where(derived, _from_quotes(name, quotes[:, 1:]), numbers)
                path.add(when[is_news], np.column_stack([numbers, codes])[is_news], start)

    def steps(self) -> tuple[Steps, ...]:
        known = list(self._legend.labels.copy())  # The thread that reads ahead may add to them.
        return tuple(
            path.steps(f"{group} {name}" if group else name, known)
            for group, paths in zip(self._groups or ("",), self._paths, strict=True)
            for name, path in zip(self._names, paths, strict=True)
        )
