"""The one door from a result to the code that prints, draws and stores it.

That code knows every result, so no result imports it. It loads at the first call, which also keeps
matplotlib and pyarrow out of ``import hawkspec``.
"""

import importlib
from typing import Any


def output(module: str) -> Any:
    """A module of `hawkspec.output`, such as ``"report.plots"``."""
    return importlib.import_module(f"hawkspec.output.{module}")
