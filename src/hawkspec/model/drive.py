"""The states under which a model is simulated."""

from typing import NamedTuple

import numpy as np

from hawkspec._native.intensity.process_state import Scaling
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats
from hawkspec.events.realization import Events
from hawkspec.events.states import LAST, Steps, to_steps
from hawkspec.events.timestamps import to_stamps
from hawkspec.events.variables import joint_path, level_path
from hawkspec.parts.factors import Product


class Drive(NamedTuple):
    """Time 0 is the start of the result."""

    paths: tuple[Steps, ...] = ()
    scaling: Scaling | None = None


def scaling_of(product: Product, when: Floats, codes: Array, last: int, classes: int) -> Scaling:
    """From the levels of a `LevelPath`, in which "last" is missing. Each class is a component."""
    d = product.table.shape[1]
    by_last = np.tile([variable.missing for variable in product.variables], (d + 1, 1))
    for v, variable in enumerate(product.variables):
        if variable.name == LAST:
            by_last[:, v] = np.arange(d + 1)
    by_source = np.repeat(product.of(by_last), [classes] * d + [1], axis=0)
    values, by_source = (np.repeat(own, classes, axis=1) for own in (product.of(codes), by_source))
    return Scaling(np.append(when, np.inf), values, by_source, np.array([0, last * classes]))


def drive_of(product: Product, states: object, past: Events | None, classes: int) -> Drive:
    """Until its first time, a state is as the history left it, or else missing."""
    paths = () if states is None else to_steps(states, to_stamps(np.empty(0), "s"), "s")
    paths = tuple(own._replace(when=own.when.astype(np.float64)) for own in paths)
    if not (variables := product.variables):
        return Drive(paths)
    left = level_path(past, variables).codes[-1] if past else [own.missing for own in variables]
    given, changes, last = {own.name: own for own in paths}, [], product.table.shape[1]
    for variable, code in zip(variables, left, strict=True):
        if variable.name == LAST:
            last = int(code)
            changes.append((np.empty(0), np.empty(0, np.int64)))
        elif own := given.get(variable.name):
            changes.append((np.append(-np.inf, own.when), np.append(code, variable.codes(own))))
        else:
            raise InputError(
                f"this model's state {variable.name!r} has no law of its own, so a simulation "
                f"needs its path: simulate(end, states={{{variable.name!r}: (when, values)}})"
            )
    return Drive(paths, scaling_of(product, *joint_path(changes, variables), last, classes))
