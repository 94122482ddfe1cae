"""The base of public objects: immutable, and pickled as plain state with a version."""

import inspect
from typing import Any, ClassVar, Generic, NoReturn, TypeAlias, TypeVar, cast
from weakref import WeakValueDictionary

import numpy as np

from hawkspec._support.checks import read_only
from hawkspec._support.errors import InputError

FORMAT_VERSION = 4  # Of saved files and pickles alike.
State: TypeAlias = dict[str, Any]  # Only built-in values, arrays and public objects.
Inner = TypeVar("Inner")


def require_known_version(version: int, what: object) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{what} has format version {version}, and this hawkspec reads up to "
            f"{FORMAT_VERSION}; upgrade hawkspec"
        )


class Result:
    """Each annotated attribute is set once, and arrays become read-only."""

    _declared: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._declared |= set(inspect.get_annotations(cls))

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self) or name not in self._declared:
            raise AttributeError(f"{type(self).__name__} is immutable: cannot set {name!r}")
        vars(self)[name] = read_only(value) if isinstance(value, np.ndarray) else value

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot delete {name!r}")

    def _state(self) -> State:
        """By default, the attributes."""
        return dict(vars(self))

    def _restore(self, state: State) -> None:
        for name, value in state.items():
            Result.__setattr__(self, name, value)

    def _restore_unversioned(self, attributes: State) -> None:
        """From the instance dictionary, which is what release 1.0.0 pickled."""
        self._restore(attributes)

    def __getstate__(self) -> State:
        return {"version": FORMAT_VERSION, "state": self._state()}

    def __setstate__(self, pickled: State) -> None:
        if "version" not in pickled:
            return self._restore_unversioned(pickled)
        require_known_version(pickled["version"], f"this pickled {type(self).__name__}")
        return self._restore(pickled["state"])


class Front(Result, Generic[Inner]):
    """A public face on a plain value. Inner layers work on that value alone."""

    _inner: Inner


Public = TypeVar("Public", bound=Front[Any])
_fronts: WeakValueDictionary[int, Front[Any]] = WeakValueDictionary()  # By their value's id.


def wrap(kind: type[Public], inner: object) -> Public:
    """The same front for as long as one is in use, so that ``fit.covariance is covariance``."""
    if (front := _fronts.get(id(inner))) is None:
        front = _fronts[id(inner)] = kind.__new__(kind)
        front._inner = inner
    return cast(Public, front)


def wrap_new(kind: type[Public], inner: object) -> Public:
    """`wrap` without the look-up, for a value that nothing else will wrap."""
    front = object.__new__(kind)
    front.__dict__["_inner"] = inner
    return front


def unwrap(front: Front[Inner]) -> Inner:
    return front._inner
