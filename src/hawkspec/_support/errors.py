"""The library's error and warning."""

import importlib
import sys
import warnings
from types import FrameType, ModuleType


class InputError(ValueError):
    """Bad input. The message names the value, its place and the remedy."""

    __module__ = "hawkspec"


class EstimationWarning(UserWarning):
    """A doubtful result. An estimate keeps the same text in its ``warnings``."""

    __module__ = "hawkspec"


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


Messages = dict[str, str]  # Messages by their kind.


class Note(str):
    """A message on what is normal for such data. Warnings are for numbers that are likely wrong."""


def warn(message: str) -> None:
    """Issue an `EstimationWarning` that points at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("hawkspec."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EstimationWarning, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}; where hawkspec is installed, run: "
            f'pip install "hawkspec[{extra}]", or in its checkout: pip install ".[{extra}]"'
        ) from error
