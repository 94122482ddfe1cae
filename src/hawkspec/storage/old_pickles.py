"""The private names that pickles from release 1.0.0 refer to, and where those things are now.

Later releases pickle results by public names alone. Nothing here loads until a pickle asks for it.
"""

import pkgutil
import sys
from importlib.machinery import ModuleSpec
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


class _Forwarder:
    """An import hook, asked last, that stands in for the modules that are gone."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "hawkspec" or old not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=old == "io")  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new = pkgutil.resolve_name(f"hawkspec.{_MOVED[module.__name__.partition('.')[2]]}")
        vars(module).update({k: v for k, v in vars(new).items() if not k.startswith("__")})


def forward_old_modules() -> None:
    sys.meta_path.append(_Forwarder())
