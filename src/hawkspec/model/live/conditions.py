"""The levels of a tracker's states."""

from collections.abc import Mapping

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Floats, Ints
from hawkspec.events.realization import Events
from hawkspec.events.states import LAST
from hawkspec.parts.factors import Product


class Conditions:
    """`codes` hold from the time reached on, and `earlier` up to it."""

    def __init__(self, product: Product) -> None:
        self.product = product
        self.codes: Ints = np.array([variable.missing for variable in product.variables])
        self.earlier: Ints = self.codes.copy()
        self.places = {variable.name: v for v, variable in enumerate(product.variables)}
        self.last = self.places.get(LAST)

    @property
    def given(self) -> list[str]:
        """The states that come from outside."""
        return [name for name in self.places if name != LAST]

    def advance(self) -> None:
        self.earlier[:] = self.codes

    def see(self, component: int) -> None:
        if self.last is not None:
            self.codes[self.last] = component

    def checked(self, states: object) -> dict[int, int]:
        """The levels of these values, by variable."""
        if not isinstance(states, Mapping):
            raise InputError(f"states must map names to their new values, not {states!r:.60}")
        found = {}
        for name, value in states.items():
            if (v := self.places.get(name)) is None or v == self.last:
                raise InputError(f"this model takes the states {self.given}, and not {name!r}")
            found[v] = self.product.variables[v].code(value)
        return found

    def left_by(self, day: Events) -> tuple[dict[int, int], dict[int, int]]:
        """For the states that these events have: the levels just before their end, and at it."""
        found: tuple[dict[int, int], dict[int, int]] = {}, {}
        for steps in day._states:
            if (v := self.places.get(steps.name)) is not None:
                own = steps.within(day._end, day._end)
                for time, code in zip(own.when, self.product.variables[v].codes(own), strict=True):
                    for levels in found[int(time >= day._end) :]:
                        levels[v] = int(code)
        return found

    def set(self, earlier: Mapping[int, int], codes: Mapping[int, int]) -> None:
        for levels, changes in ((self.earlier, earlier), (self.codes, codes)):
            for v, code in changes.items():
                levels[v] = code

    def factors(self, *, earlier: bool = False) -> Floats:
        return self.product.of(self.earlier if earlier else self.codes)
