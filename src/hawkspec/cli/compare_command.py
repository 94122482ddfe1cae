"""`hawkspec compare`."""

import argparse
from pathlib import Path

from hawkspec._support.errors import InputError
from hawkspec.cli import arguments as shared
from hawkspec.cli.console import show
from hawkspec.cli.json_output import print_json
from hawkspec.cli.plot_option import check_plot, save_plot
from hawkspec.cli.replacing import check_outputs
from hawkspec.estimation.result import Estimate
from hawkspec.networks.comparison import Comparison, compare, in_lines
from hawkspec.networks.network_result import Network
from hawkspec.output.saved import is_saved, load
from hawkspec.reading.entry import read
from hawkspec.reading.paths import common_root, expand, shown_name

_FIELDS = ("gain", "gain_stderr", "accuracy", "impossible", "log_likelihood")


def register(commands: shared.Commands) -> None:
    parser = commands.add_parser("compare", help="rank saved results by their score on tick files")
    parser.set_defaults(run=run)
    parser.add_argument(
        "files", nargs="+", metavar="FILES", help="saved estimates or networks, and held-out files"
    )
    shared.add_reading(parser)
    shared.add_computing(parser)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--plot", metavar="FILE", help="the gains as .png, .svg or .pdf")
    add("--csv", metavar="FILE", help="the scores as a table")


def _model_in(file: Path) -> Estimate | Network:
    if not isinstance(saved := load(file), Estimate | Network):
        raise InputError(f"{file} holds a covariance, which is no model; estimate it with --save")
    return saved


def _needed_states(model: Estimate | Network) -> list[str]:
    """By the names that `read` takes, which have no instrument's in front."""
    words = [name.split(" ") for name in model.names]
    groups = {" ".join(own[:n]) + " " for own in words for n in range(1, len(own) + 1)}
    return [
        min((name.removeprefix(group) for group in groups), key=len)
        for name in (model.states if isinstance(model, Estimate) else ())
    ]


def _print(found: Comparison, as_json: bool) -> None:
    if not as_json:  # The warnings went to standard error.
        return show("\n  ".join(in_lines(found)))
    paired = zip(found.scores.items(), found.differences, found.differences_stderr, strict=True)
    models = [
        {"name": name, "difference": difference, "difference_stderr": stderr}
        | {field: getattr(score, field) for field in _FIELDS}
        for (name, score), difference, stderr in paired
    ]
    events = found.scores[found.names[0]].events
    return print_json({"events": events, "models": models, "warnings": found.warnings})


def run(arguments: argparse.Namespace) -> None:
    files = list(dict.fromkeys(file for given in arguments.files for file in expand(given)))
    saved = [file.absolute() for file in files if is_saved(file)]
    if not 0 < len(saved) < len(files):
        lacking = "tick files to score them on" if saved else "results that were saved with --save"
        raise InputError(f"compare takes saved results and tick files, and there are no {lacking}")
    check_outputs(files, plot=arguments.plot, table=arguments.csv)
    check_plot(arguments.plot)
    models = {shown_name(file, common_root(saved)): _model_in(file) for file in saved}
    options = shared.reading_options(arguments)
    options.setdefault("states", [x for own in models.values() for x in _needed_states(own)])
    data = read([file for file in files if not is_saved(file)], **options)
    with shared.executor(arguments.scheduler) as executor:
        found = compare(models, data, executor=executor, threads=arguments.threads)
    if arguments.csv:
        found.to_csv(arguments.csv)
    save_plot(arguments.plot, found.plot)
    _print(found, arguments.json)
