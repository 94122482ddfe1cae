"""The levels that each state gets: as they were asked for, or from the data."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats
from hawkspec.events.classes import (
    MOST_CLASSES,
    Classes,
    Edges,
    checked_classes,
    class_labels,
    edges_of_sample,
)
from hawkspec.events.data import Data
from hawkspec.events.realization import Events
from hawkspec.events.states import LAST, label_of, named
from hawkspec.events.variables import Variable, denoised
from hawkspec.moments.measuring import each_realization

Asked: TypeAlias = Sequence[str] | Mapping[str, Classes | None]
Checked: TypeAlias = dict[str, int | Edges | None]
_FEW_VALUES = 10  # A state with no more, as a spread in ticks, has a level for each. A choice.
_USUAL_CLASSES = 5  # Of any other. A choice: quintiles show a shape and leave events for each.
_QUANTILES = 1024  # Of a realization's values, and of them all. They place an edge within 0.1%.


def checked_states(states: object, method: str) -> Checked:
    if not isinstance(states, Iterable):
        raise InputError(f"states must be a list of names, or a dict, not {states!r:.60}")
    names = [states] if isinstance(states, str) else list(states)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"states must name each state once, not {names!r:.80}")
    if names and method != "likelihood":
        raise InputError('states are fitted by the likelihood alone; add method="likelihood"')
    given = states if isinstance(states, Mapping) else dict.fromkeys(names)
    if given.get(LAST) is not None:
        raise InputError(f"the levels of {LAST!r} are the components; give it None for classes")
    return {
        name: None if classes is None else checked_classes(classes, f"states[{name!r}]")
        for name, classes in given.items()
    }


class _Seen(NamedTuple):
    """Of one state in one realization."""

    distinct: frozenset[str | float]  # One more than `MOST_CLASSES` at most.
    sample: Floats  # Of its numbers just before the events.
    weight: float  # The events that each of those stands for.


def _seen(day: Events, name: str) -> _Seen:
    steps = named(day._states, name).within(day._start, day._end)
    values = denoised(steps.values)
    distinct = np.unique(values[~np.isnan(values)])[: MOST_CLASSES + 1].tolist()
    if steps.labels:
        return _Seen(frozenset(steps.labels[int(code)] for code in distinct), np.empty(0), 0.0)
    places = day._seconds(steps.when).searchsorted(np.concatenate(day.times))
    values = np.append(np.nan, values)[places]
    values = np.sort(values[np.isfinite(values)])
    count = min(len(values), _QUANTILES)
    sample = values[(2 * np.arange(count) + 1) * len(values) // max(2 * count, 1)]
    return _Seen(frozenset(distinct), sample, len(values) / max(count, 1))


def _meant(name: str, day: Events) -> list[str]:
    """Where each instrument has its own, "spread" stands for "ES spread" and the others."""
    known = [steps.name for steps in day._states]
    each = [state for state in known if state.endswith(f" {name}")]
    return each if each and name not in (*known, LAST) else [name]


def _survey(
    names: Sequence[str], day: Events, threads: int | None
) -> tuple[tuple[str, ...], dict[str, str], dict[str, _Seen]]:
    """The components; each state with the name that it was asked for by; and what it holds."""
    day._require_stamps('method="likelihood"')
    meant = {state: name for name in names for state in _meant(name, day)}
    return day.names, meant, {state: _seen(day, state) for state in meant if state != LAST}


def _equal_edges(seen: Sequence[_Seen], count: int) -> Edges:
    values = np.concatenate([day.sample for day in seen])
    if not len(values):
        return ()
    order = np.argsort(values)
    running = np.repeat([day.weight for day in seen], [len(day.sample) for day in seen])[order]
    shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES * running.sum()
    return edges_of_sample(values[order[running.cumsum().searchsorted(shares)]], count)


def _variable(name: str, classes: int | Edges | None, seen: Sequence[_Seen]) -> Variable:
    distinct = set().union(*(day.distinct for day in seen))
    if not distinct:
        raise InputError(f"the state {name!r} has no value within these events' windows")
    numbers = sorted(value for value in distinct if not isinstance(value, str))
    if len(numbers) < len(distinct):
        if len(labels := sorted(set(map(label_of, distinct)))) > MOST_CLASSES:
            raise InputError(
                f"the state {name!r} has over {MOST_CLASSES} labels, such as {labels[0]!r} and "
                f"{labels[-1]!r}, and each would need its own factors; group them into fewer"
            )
        if classes is not None:
            raise InputError(f"the state {name!r} holds labels, so give it None for classes")
        return Variable(name, tuple(labels))
    if isinstance(classes, tuple):
        edges = classes
    elif len(numbers) <= (classes or _FEW_VALUES) and np.isfinite(numbers).all():
        return Variable(name, tuple(map(label_of, numbers)), tuple(numbers[:-1]))
    else:
        edges = _equal_edges(seen, classes or _USUAL_CLASSES)
    return Variable(name, tuple(class_labels(edges)), edges)


def choose_variables(
    asked: Checked, data: Data, structure: str, executor: Executor | None, threads: int | None
) -> tuple[Variable, ...]:
    """It takes a pass, since a label may first come late."""
    if not (days := list(each_realization(partial(_survey, [*asked]), data, executor, threads))):
        raise InputError("there are no events: data is empty")
    if (components := days[0][0])[1:] and structure not in ("auto", "general"):
        raise InputError(
            f'with states each component has its own kernels; leave out structure="{structure}"'
        )
    if any(day[1] != days[0][1] for day in days):
        raise InputError("the realizations differ in the names of their states")
    return tuple(
        Variable(LAST, components)
        if state == LAST
        else _variable(state, asked[name], [seen[state] for _, _, seen in days])
        for state, name in days[0][1].items()
    )


def idle_state(variables: Sequence[Variable]) -> str | None:
    """A warning for the first state that has only one level."""
    name = next((variable.name for variable in variables if len(variable.levels) == 1), None)
    if name is None:
        return None
    advice = (
        "it is the component of the latest event, and never a column"
        if name == LAST
        else "check its values, and that its times have the events' unit and origin"
    )
    return (
        f"the state {name!r} has only one level in these events, so it explains nothing; {advice}"
    )
