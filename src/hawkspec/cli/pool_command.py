"""`hawkspec covariance` and `hawkspec merge`."""

import argparse
from pathlib import Path

from hawkspec._support.errors import InputError, warn
from hawkspec._support.layout import layout
from hawkspec.cli import arguments as shared
from hawkspec.cli.arguments import Commands
from hawkspec.cli.console import show
from hawkspec.cli.json_output import data_fields, print_json
from hawkspec.cli.replacing import check_outputs
from hawkspec.estimation.inference.data_warnings import check_data
from hawkspec.moments.covariance import Covariance, merge
from hawkspec.moments.measuring import covariance
from hawkspec.networks.network_result import Network
from hawkspec.output.printouts import data_facts
from hawkspec.output.saved import is_saved, load
from hawkspec.reading.entry import read
from hawkspec.reading.paths import expand


def register(commands: Commands) -> None:
    measuring = commands.add_parser("covariance", help="measure tick files and save the covariance")
    measuring.set_defaults(run=run_covariance)
    measuring.add_argument("files", nargs="+", metavar="FILES", help="files, globs or folders")
    shared.add_reading(measuring)
    shared.add_grid(measuring)
    merging = commands.add_parser("merge", help="pool saved covariances")
    merging.set_defaults(run=run_merge)
    merging.add_argument("files", nargs="+", metavar="FILES", help="the output may be one of them")
    for parser in (measuring, merging):
        parser.add_argument(
            "--output", "-o", required=True, metavar="FILE", help="where to save it"
        )
        parser.add_argument("--json", action="store_true", help="print one JSON object")


def _covariance_in(file: Path) -> Covariance:
    if isinstance(saved := load(file), Network):
        raise InputError(f"{file} holds a network, which keeps no covariance; give its tick files")
    return saved if isinstance(saved, Covariance) else saved.covariance


def load_pooled(files: list[Path]) -> Covariance:
    loaded = [*map(_covariance_in, files)]
    if not loaded[1:]:
        return loaded[0]
    return merge(loaded, anonymous_too=True)


def _finish(result: Covariance, arguments: argparse.Namespace) -> None:
    result.save(arguments.output)
    warned = list(check_data(result).values())
    for message in warned:
        warn(message)
    if arguments.json:
        print_json(data_fields(result) | {"warnings": warned})
    else:
        show(
            layout(
                f"Saved {arguments.output}",
                [*data_facts(result), ("grid", str(result._grid))],
            )
        )


def run_covariance(arguments: argparse.Namespace) -> None:
    shared.refuse_states(arguments)
    data = read(arguments.files, **shared.reading_options(arguments))
    check_outputs(data.files, covariance=arguments.output)
    with shared.executor(arguments.scheduler) as executor:
        options = {
            "grid": arguments.grid,
            "drift": arguments.drift,
            "marks": shared.marks(arguments),
            "executor": executor,
            "threads": arguments.threads,
        }
        result = covariance(data, arguments.step, arguments.max_lag, **options)
    _finish(result, arguments)


def run_merge(arguments: argparse.Namespace) -> None:
    files = [file for given in arguments.files for file in expand(given)]
    check_outputs(covariance=arguments.output)
    output, pooled = Path(arguments.output), load_pooled(files)
    if is_saved(output) and not _realizations(_covariance_in(output)) <= _realizations(pooled):
        raise InputError(f"{output} would be replaced; to add to it, name it among the inputs too")
    _finish(pooled, arguments)


def _realizations(covariance: Covariance) -> set[tuple[str, float]]:
    """A day that was measured again keeps its label and its start."""
    return {(record.provenance.label, record.start) for record in covariance._records}
