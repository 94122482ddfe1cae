"""The private names that pickles from release 1.0.0 refer to, and where those things are now.

Later releases pickle results by public names alone. Nothing here loads until a pickle asks for it.
"""

import pkgutil
import sys
from functools import partial
from types import ModuleType

# Each module that is gone, and the module that now holds its names.
_MOVED = {
    "_native.correlator": "_native.counting.correlator",
    "_errors": "_support.errors",
    "_executors": "_support.concurrency.executors",
    "estimation.cells": "estimation.shapes.log_cells",
    "estimation.pipeline": "estimation.batch",
    "estimation.power_law": "estimation.shapes.power_law",
    "estimation.solver": "estimation.solvers.dispatch",
    "estimation.symmetry": "estimation.inference.symmetry",
    "io": "reading",
    "io.columnar": "reading.formats.typed",
    "io.dataset": "reading.dataset",
    "io.options": "reading.options",
    "io.reading": "reading.entry",
    "io.realization": "reading.assembly.realization",
    "io.row_stream": "reading.assembly.time_order",
    "io.saved": "storage.saved",
    "io.windows": "reading.times.windows",
    "model.goodness": "model.likelihood.goodness",
    "moments.counter": "moments.counting.counter",
    "moments.measure": "moments.batch",
    "moments.rolling": "moments.counting.rolling",
    "moments.stream": "moments.counting.stream",
    "moments.tally": "moments.counting.tally",
}


def _moved(module: str, name: str) -> object:
    if name.startswith("__"):  # Tools ask every loaded module for such names.
        raise AttributeError(name)
    return getattr(pkgutil.resolve_name(f"hawkspec.{module}"), name)


def forward_old_modules() -> None:
    """Empty stand-ins, where `pickle` looks for a module before it imports one."""
    for old, new in _MOVED.items():
        stand_in = sys.modules[f"hawkspec.{old}"] = ModuleType(f"hawkspec.{old}")
        vars(stand_in)["__getattr__"] = partial(_moved, new)
