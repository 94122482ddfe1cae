"""The bases of public objects: how they are pickled, kept immutable and shown."""

import inspect
from typing import Any, ClassVar, NoReturn, Self, TypeAlias

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.door import output
from hawkspec._support.errors import InputError
from hawkspec._support.types import PathLike

FORMAT_VERSION = 4  # Of saved files and pickles alike.
State: TypeAlias = dict[str, Any]  # Only built-in values, arrays and public objects.


def require_known_version(version: int, what: object) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{what} has format version {version}, and this hawkspec reads up to "
            f"{FORMAT_VERSION}; upgrade hawkspec"
        )


class Stored:
    """Pickled as plain state with the format's version, so that every later release opens it."""

    __slots__ = ()

    def _to_state(self) -> State:
        raise NotImplementedError

    def _from_state(self, state: State) -> None:
        raise NotImplementedError

    def __getstate__(self) -> State:
        return {"version": FORMAT_VERSION, "state": self._to_state()}

    def __setstate__(self, pickled: State) -> None:
        version = pickled.get("version", 0)
        require_known_version(version, f"this pickled {type(self).__name__}")
        if version == FORMAT_VERSION:
            self._from_state(pickled["state"])
        else:
            output("migrations").restore(self, pickled)


class Result(Stored):
    """Each annotated attribute is set once, and arrays become read-only.

    A name with a leading underscore is hidden from users, and is open to the rest of the library.
    """

    _declared: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._declared |= set(inspect.get_annotations(cls))

    @classmethod
    def _of(cls, **fields: Any) -> Self:
        """From its annotated attributes, unchecked. Those with a default may be left out."""
        result = object.__new__(cls)
        result.__dict__.update(fields)
        result._derive()
        return result

    def _derive(self) -> None:
        """Set the attributes that follow from the others."""

    def _replace(self, **changes: Any) -> Self:
        """A copy with these attributes changed, and with nothing cached."""
        assert changes.keys() <= self._declared, changes.keys()
        fields = {name: value for name, value in vars(self).items() if name in self._declared}
        return self._of(**fields | changes)

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self) or name not in self._declared:
            raise AttributeError(f"{type(self).__name__} is immutable: cannot set {name!r}")
        vars(self)[name] = read_only(value) if isinstance(value, np.ndarray) else value

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot delete {name!r}")

    def _to_state(self) -> State:
        """By default, the attributes."""
        return dict(vars(self))

    def _from_state(self, state: State) -> None:
        for name, value in state.items():
            Result.__setattr__(self, name, value)


class Drawn(Result):
    """A result that a notebook shows as a table and a plot."""

    def _repr_html_(self) -> str:
        return output("report.notebook").as_html(self)


class Tabular(Drawn):
    """A result that has `to_frame`."""

    def to_csv(self, path: PathLike) -> None:
        """Write the table of `to_frame` as CSV, without pandas.

        Parameters
        ----------
        path : str or path
            The file to write. It appears whole or not at all. A name that a spreadsheet would run
            as a formula gets a leading apostrophe.
        """
        output("export").to_csv(self, path)


class Saved(Drawn):
    """A result that can be saved. Its pickle holds what its file holds."""

    def save(self, path: PathLike) -> None:
        """Write a file for `hawkspec.load`.

        Parameters
        ----------
        path : str or path
            The file to write. It appears whole or not at all.
        """
        output("saved").save(self, path)

    def _to_state(self) -> State:
        return output("codec").encode(self)

    def _from_state(self, state: State) -> None:
        vars(self).update(vars(output("codec").decode(state)))
