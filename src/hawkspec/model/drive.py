"""The states under which a model is simulated."""

import numpy as np

from hawkspec._native.intensity.process_state import Scaling
from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats
from hawkspec.events.realization import Events
from hawkspec.events.states import LAST, Steps, to_steps
from hawkspec.events.timestamps import to_stamps
from hawkspec.events.variables import joint_path, level_path
from hawkspec.model.specification import Parts
from hawkspec.parts.factors import Product, product_of


def scaling_of(product: Product, when: Floats, codes: Array, last: int, classes: int) -> Scaling:
    """From the levels of a `LevelPath`, in which "last" is missing. Each class is a component."""
    d = product.table.shape[1]
    by_last = np.tile([variable.missing for variable in product.variables], (d + 1, 1))
    for v, variable in enumerate(product.variables):
        if variable.name == LAST:
            by_last[:, v] = np.arange(d + 1)
    by_source = np.repeat(product.of(by_last), [classes] * d + [1], axis=0)
    values, by_source = product.of(codes).repeat(classes, 1), by_source.repeat(classes, 1)
    return Scaling(np.append(when, np.inf), values, by_source, np.array([0, last * classes]))


def drive_of(
    parts: Parts, states: object, past: Events | None
) -> tuple[list[Steps], Scaling | None]:
    """The paths that the result keeps, and their factors. Time 0 is the start of the result.

    Until its first time, a state is as the history left it, or else missing.
    """
    given = () if states is None else to_steps(states, to_stamps(np.empty(0), "s"), "s")
    paths = [path._replace(when=path.when.astype(np.float64)) for path in given]
    if not parts.states:
        return paths, None
    last = len(parts.names)  # Missing.
    product = product_of(parts.states, last)
    variables, by_name, changes = product.variables, {path.name: path for path in paths}, []
    left = level_path(past, variables).codes[-1] if past else [one.missing for one in variables]
    for variable, code in zip(variables, left, strict=True):
        if variable.name == LAST:
            last = int(code)
            changes.append((np.empty(0), np.empty(0, np.int64)))
        elif path := by_name.get(variable.name):
            changes.append((np.append(-np.inf, path.when), np.append(code, variable.codes(path))))
        else:
            raise InputError(
                f"this model's state {variable.name!r} has no law of its own, so a simulation "
                f"needs its path: simulate(end, states={{{variable.name!r}: (when, values)}})"
            )
    return paths, scaling_of(product, *joint_path(changes, variables), last, parts.classes)
