"""The `hawkspec` command."""

import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from functools import partial

from hawkspec._support.errors import EstimationWarning, InputError, MissingExtraError
from hawkspec._version import __version__
from hawkspec.cli import compare_command as compare
from hawkspec.cli import demo_command as demo
from hawkspec.cli import estimate_command as estimate
from hawkspec.cli import inspect_command as inspect
from hawkspec.cli import network_command as network
from hawkspec.cli import pool_command as pool
from hawkspec.cli import reproduce_command as reproduce
from hawkspec.cli import rolling_command as rolling
from hawkspec.cli import simulate_command as simulate
from hawkspec.cli.arguments import Parser
from hawkspec.cli.console import remark
from hawkspec.cli.flags import as_flags

_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def build_parser() -> Parser:
    parser = Parser(
        "hawkspec", description="Read the shape of self-excitation off event timestamps."
    )
    parser.add_argument("--version", action="version", version=f"hawkspec {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (demo, simulate, inspect, estimate, rolling, pool, network, compare, reproduce):
        module.register(commands)
    return parser


def _say(kind: str, message: object) -> None:
    # Control characters from a file must not reach the terminal.
    text = "".join(c if c.isprintable() else " " for c in str(message))
    remark(f"hawkspec: {kind}: {as_flags(text)}")


def _show_once(shown: set[str], message: Warning | str, *details: object, **more: object) -> None:
    """Python's own filter forgets what it has shown whenever a library changes the filters."""
    if str(message) not in shown:
        shown.add(str(message))
        _say("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that partial files go too.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", EstimationWarning)
            warnings.showwarning = partial(_show_once, set())
            arguments = build_parser().parse_args(argv)
            arguments.command = shlex.join(["hawkspec", *(sys.argv[1:] if argv is None else argv)])
            arguments.run(arguments)
    except (InputError, MissingExtraError) as error:
        _say("error", error)
        return _BAD_INPUT
    except MemoryError:
        _say("error", "out of memory; use a larger step, a shorter max lag or fewer components")
        return _BAD_INPUT
    except KeyboardInterrupt:
        remark("hawkspec: interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        return _BROKEN_PIPE
    return 0
