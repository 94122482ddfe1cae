"""What an update says about the levels of a tracker's states."""

from collections.abc import Mapping
from typing import TypeAlias

from hawkspec._support.errors import InputError
from hawkspec.events.realization import Events
from hawkspec.events.variables import Variable

# The states that come from outside, which are all but "last": by name, with each one's index.
Given: TypeAlias = dict[str, tuple[int, Variable]]
Levels: TypeAlias = dict[int, int]  # By the state's index.


def levels_of(given: Given, states: object) -> Levels:
    if not isinstance(states, Mapping):
        raise InputError(f"states must map names to their new values, not {states!r:.60}")
    levels = {}
    for name, value in states.items():
        if name not in given:
            raise InputError(f"this model takes the states {list(given)}, and not {name!r}")
        v, variable = given[name]
        levels[v] = variable.code(value)
    return levels


def levels_left_by(given: Given, day: Events) -> tuple[Levels, Levels]:
    """For the states that these events have: the levels just before their end, and at it."""
    before, after = {}, {}
    for steps in day._states:
        if steps.name in given:
            (v, variable), latest = given[steps.name], steps.within(day._end, day._end)
            for time, level in zip(latest.when, variable.codes(latest), strict=True):
                after[v] = level
                if time < day._end:
                    before[v] = level
    return before, after
