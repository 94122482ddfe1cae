"""`hawkspec rolling`."""

import argparse

from hawkspec.cli import arguments as shared
from hawkspec.cli.console import show
from hawkspec.cli.json_output import print_json
from hawkspec.cli.plot_option import check_plot, save_plot
from hawkspec.cli.replacing import check_outputs
from hawkspec.live.rolling import rolling
from hawkspec.reading.entry import read

_FIELDS = (
    *("names", "window", "labels", "realization", "ends", "rates", "norms"),
    *("branching_ratio", "branching_ratio_stderr"),
)


def register(commands: shared.Commands) -> None:
    parser = commands.add_parser("rolling", help="follow the branching ratio through the day")
    parser.set_defaults(run=run)
    parser.add_argument("files", nargs="+", metavar="FILES", help="files, globs or folders")
    shared.add_reading(parser)
    add = shared.add_lags(parser, required=True)
    add("--window", type=shared.duration, required=True, help="the length of each window")
    add("--every", type=shared.duration, required=True, help="the time from one to the next")
    shared.add_computing(parser)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--plot", metavar="FILE", help="the ratio through the day as .png, .svg or .pdf")
    add("--csv", metavar="FILE", help="the windows as a table")


def run(arguments: argparse.Namespace) -> None:
    shared.refuse_states(arguments)
    data = read(arguments.files, **shared.reading_options(arguments))
    check_outputs(data.files, plot=arguments.plot, table=arguments.csv)
    check_plot(arguments.plot)
    names = "step", "max_lag", "window", "every", "grid", "threads"
    with shared.executor(arguments.scheduler) as executor:
        found = rolling(
            data, executor=executor, **{name: getattr(arguments, name) for name in names}
        )
    if arguments.csv:
        found.to_csv(arguments.csv)
    save_plot(arguments.plot, found.plot)
    if arguments.json:
        fields = {name: getattr(found, name) for name in _FIELDS}
        print_json(fields | {"times": found._times_as_text()})
    else:
        show(str(found))
