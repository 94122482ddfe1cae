"""Options that several commands share, and the parsers of their values."""

import argparse
import contextlib
import inspect
import math
import re
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any, NoReturn, TypeAlias

from hawkspec._support.errors import InputError, import_extra
from hawkspec.cli.console import show
from hawkspec.moments.grids import GRID_OPTIONS
from hawkspec.reading.entry import read
from hawkspec.reading.read_options import EVENT_KINDS, MISSING, TIES, UNITS

_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400}
_CONNECT_SECONDS = 10
_USUAL_CLASSES = 4


class Parser(argparse.ArgumentParser):
    """Reports a bad option as any other bad input, and takes -1e-3 and -05:00 as values."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.allow_abbrev = False  # An abbreviation that works today could break with a new option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def _print_message(self, message: str, file: object = None) -> None:
        """Help and the version, which argparse would let fail without a word."""
        show(message.removesuffix("\n"))


Commands: TypeAlias = "argparse._SubParsersAction[Parser]"


def duration(text: str) -> float:
    """Seconds, or a number with a unit."""
    match = re.fullmatch(rf"(.*?)\s*({'|'.join(_SECONDS)})?", text.strip(), re.DOTALL)
    with contextlib.suppress(ValueError):
        if match and math.isfinite(value := float(match[1]) * _SECONDS[match[2] or "s"]):
            return float(f"{value:.15g}")
    raise argparse.ArgumentTypeError(f"{text!r} is no duration; write 0.1, 100ms, 5min or 2h")


def drift(text: str) -> float | str | None:
    words = {"auto": "auto", "none": None}
    return words[text.lower()] if text.lower() in words else duration(text)


def column(text: str) -> int | str:
    return int(text) if re.fullmatch("[0-9]{1,6}", text) else text


def time_columns(text: str) -> tuple[int | str, ...]:
    return tuple(column(part.strip()) for part in text.split(","))


def classes(text: str) -> int | list[float]:
    with contextlib.suppress(ValueError):
        return int(text) if text.isdecimal() else [*map(float, text.removesuffix(",").split(","))]
    raise argparse.ArgumentTypeError(f"{text!r} is no number of classes, nor edges such as 100,500")


def state_classes(text: str) -> dict[str, int | list[float] | None]:
    """Names with commas, or one name with its classes."""
    name, equals, given = text.partition("=")
    if not all(names := [part.strip() for part in name.split(",")]) or (equals and names[1:]):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME, NAME,NAME or NAME=CLASSES")
    if re.search(r",\s*[^\W\d]", given):
        raise argparse.ArgumentTypeError(f"in {text!r}, give each further state its own --states")
    return dict.fromkeys(names, classes(given) if equals else None)


def condition(text: str) -> tuple[int | str, list[str]]:
    name, equals, values = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not COLUMN=VALUE or COLUMN=VALUE,VALUE")
    return column(name), values.split(",")


def add_reading(parser: Parser) -> None:
    add = parser.add_argument_group(
        "reading (what is left out is worked out from each file)"
    ).add_argument
    add("--time", type=time_columns, metavar="COLUMN", help="name or 0-based index; or DATE,TIME")
    add("--unit", choices=UNITS, help="of numeric times")
    add(
        "--events",
        choices=EVENT_KINDS,
        help="rows of one kind (default), any row, executions, buy/sell, up/down, or eight types",
    )
    add(
        "--hours",
        action="append",
        metavar="HH:MM-HH:MM",
        help="daily windows, with commas or repeated; each is a realization",
    )
    add(
        "--tz", metavar="ZONE", help="the zone of --hours (default: the file's own; UTC for epochs)"
    )
    add(
        "--ties", choices=TIES, help="events on one stamp (default: merge fills, and keep the rest)"
    )
    add("--where", type=condition, action="append", metavar="COLUMN=VALUE", help="keep these rows")
    add("--by", type=column, metavar="COLUMN", help="a component for each of its values")
    for name in ("bid", "ask", "side"):
        add(f"--{name}", type=column, metavar="COLUMN", help=f"the column of the {name}")
    add("--mark", type=column, metavar="COLUMN", help="a number for each event, such as its size")
    add(
        "--states",
        type=state_classes,
        action="append",
        metavar="NAMES",
        help="columns, or spread, imbalance, bid_size, ask_size, last; NAME=CLASSES as for --marks",
    )
    add("--count", type=column, metavar="COLUMN", help="each row is a bin with that many events")
    add("--missing", choices=MISSING, help="bins that have no row (default: refuse)")
    add("--file-tz", metavar="ZONE", help="the zone of times written without one (default: --tz)")
    add("--date", metavar="YYYY-MM-DD", help="of times since midnight, if not in the file's name")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is in February")
    add("--member", metavar="PATTERN", help="which file of a zip, sheet or R object")
    add("--encoding", help="a code page such as cp1251")
    add("--min-events", type=int, metavar="N", help="drop days with fewer events")
    add("--seed", type=int, default=0, help="for anything random (default: 0)")


def states(arguments: argparse.Namespace) -> dict[str, int | list[float] | None]:
    return {name: own for given in arguments.states or () for name, own in given.items()}


def refuse_states(arguments: argparse.Namespace) -> None:
    if arguments.states:
        raise InputError("--states is fitted by hawkspec estimate --method likelihood alone")


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments for `read` that were given."""
    names = list(inspect.signature(read).parameters)[1:]
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if "hours" in options:
        options["hours"] = ",".join(options["hours"])
    if "states" in options:
        options["states"] = list(states(arguments))
    for key, values in options.pop("where", ()):
        options.setdefault("where", {}).setdefault(key, []).extend(values)
    return options


def add_lags(parser: Parser, *, required: bool) -> Callable[..., object]:
    """Returns the call that adds more options to their group."""
    add = parser.add_argument_group("grid (seconds, or with a unit: 100ms, 5min)").add_argument
    default = "" if required else " (default: chosen from the data)"
    add("--step", type=duration, required=required, help=f"the bin width{default}")
    add("--max-lag", type=duration, required=required, help=f"the longest lag{default}")
    add("--grid", choices=GRID_OPTIONS, default="auto", help="log has ten cells a decade")
    return add


def add_grid(parser: Parser) -> None:
    add = add_lags(parser, required=False)
    add(
        "--drift",
        type=drift,
        default="auto",
        help="the time scale from which the baseline may change, or none (default: from the data)",
    )
    add(
        "--marks", type=classes, metavar="CLASSES", help="how many, or their edges: 100,500 or 100,"
    )
    add_computing(parser)


def marks(arguments: argparse.Namespace) -> int | list[float] | None:
    """A column of marks is of no use without classes."""
    if arguments.marks is None and arguments.mark is not None:
        return _USUAL_CLASSES
    return arguments.marks


def add_computing(parser: Parser) -> None:
    add = parser.add_argument_group("computing").add_argument
    add("--threads", type=int, metavar="N", help="inside one realization (default: every core)")
    add("--scheduler", metavar="ADDRESS", help="read the files on this Dask cluster")


@contextlib.contextmanager
def executor(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is None:
        yield None
        return
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
