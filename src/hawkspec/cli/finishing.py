"""How every command with a result ends: it writes the files asked for, and prints."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from hawkspec._support.door import output
from hawkspec._support.layout import layout
from hawkspec.cli.console import show
from hawkspec.cli.json_output import Fields, as_json
from hawkspec.cli.replacing import check_outputs
from hawkspec.estimation.result import Estimate

_ADVICE = ("note", "branching ratio")  # The other facts quote the user's files.


def check_files(arguments: Namespace, inputs: Iterable[Path], **saved: str | None) -> None:
    """Before the work: those that `finish` will write, and the saved result under its kind."""
    check_outputs(
        inputs, plot=arguments.plot, report=arguments.report, table=arguments.csv, **saved
    )


def printout(arguments: Namespace, title: str, facts: Iterable[tuple[str, str]]) -> str:
    """It needs no warnings, since they go to standard error."""
    spelt = arguments.spelt
    return layout(title, [(key, spelt(text) if key in _ADVICE else text) for key, text in facts])


def finish(
    arguments: Namespace,
    result: Any,
    fields: Callable[[], Fields],
    text: Callable[[], str],
    **asked: object,
) -> None:
    """Only one of `fields` and `text` is called, since either may be costly.

    `asked` holds the power law and the timeline of an estimate. The door to the output keeps
    matplotlib from loading where nothing is drawn.
    """
    is_estimate = isinstance(result, Estimate)
    if arguments.csv:
        result.to_csv(arguments.csv)
    if arguments.plot:
        with output("report.canvas").plot_file(arguments.plot, 2 if is_estimate else 1) as axes:
            if is_estimate:
                result.plot(axes, power_law=asked["power_law"])
            else:
                result.plot(axes)
    if arguments.report:
        page = output("report.page" if is_estimate else "report.network_page")
        page.write_report(result, arguments.report, arguments.command, arguments.spelt, **asked)
    show(as_json(fields(), arguments.spelt) if arguments.json else text())
