"""`hawkspec network`."""

import argparse

from hawkspec._support.layout import layout
from hawkspec.cli import arguments as shared
from hawkspec.cli.console import show
from hawkspec.cli.flags import as_flags, with_flags
from hawkspec.cli.json_output import print_json
from hawkspec.cli.plot_option import check_plot, save_plot
from hawkspec.cli.replacing import check_outputs
from hawkspec.networks.finding import network
from hawkspec.networks.network_result import TITLE, printed_facts
from hawkspec.reading.entry import read

_FIELDS = (
    *("names", "counts", "realizations", "duration", "rates", "reading", "level", "links"),
    *("pvalues", "norms", "norms_stderr", "time_scales", "branching_ratio", "warnings", "notes"),
    *("branching_ratio_stderr", "branching_ratio_interval"),
)


def register(commands: shared.Commands) -> None:
    parser = commands.add_parser("network", help="find which components excite which")
    parser.set_defaults(run=run)
    parser.add_argument("files", nargs="+", metavar="FILES", help="files, globs or folders")
    shared.add_reading(parser)
    shared.add_computing(parser)
    add = parser.add_argument_group("method").add_argument
    add("--level", type=float, default=0.05, help="the false discovery rate (default: 0.05)")
    add("--max-lag", type=shared.duration, help="the longest lag (default: chosen from the data)")
    add(
        "--common",
        action=argparse.BooleanOptionalAction,
        default="auto",
        help="whether to remove an input that all components share (default: if one shows)",
    )
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--plot", metavar="FILE", help="the norms as .png, .svg or .pdf")
    add("--report", metavar="FILE", help="a self-contained HTML page")
    add("--csv", metavar="FILE", help="the links as a table")
    add("--save", "-o", metavar="FILE", help="the network, for hawkspec.load")


def run(arguments: argparse.Namespace) -> None:
    shared.refuse_states(arguments)
    data = read(arguments.files, **shared.reading_options(arguments))
    check_outputs(
        data.files,
        plot=arguments.plot,
        report=arguments.report,
        table=arguments.csv,
        network=arguments.save,
    )
    check_plot(arguments.plot)
    options = {name: getattr(arguments, name) for name in ("level", "max_lag", "common", "threads")}
    with shared.executor(arguments.scheduler) as executor:
        found = network(data, executor=executor, **options)
    if arguments.save:
        found.save(arguments.save)
    if arguments.csv:
        found.to_csv(arguments.csv)
    if arguments.report:
        from hawkspec.output.report.network_page import write_network_report

        write_network_report(found, arguments.report, arguments.command, as_flags)
    save_plot(arguments.plot, found.plot)
    if arguments.json:
        print_json({name: getattr(found, name) for name in _FIELDS})
    else:
        show(layout(TITLE, with_flags(printed_facts(found))))
