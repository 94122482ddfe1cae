"""`hawkspec covariance` and `hawkspec merge`."""

from argparse import Namespace
from pathlib import Path

from hawkspec._support.errors import InputError, warn
from hawkspec.cli.arguments import input_files
from hawkspec.cli.finishing import finish, printout
from hawkspec.cli.json_output import data_fields
from hawkspec.cli.replacing import check_outputs
from hawkspec.cli.tick_commands import from_ticks
from hawkspec.estimation.inference.data_warnings import check_data
from hawkspec.moments.covariance import Covariance, merge
from hawkspec.moments.measuring import covariance
from hawkspec.networks.network_result import Network
from hawkspec.output.printouts import covariance_facts
from hawkspec.output.saved import is_saved, load


def _covariance_in(file: Path) -> Covariance:
    if isinstance(saved := load(file), Network):
        raise InputError(f"{file} holds a network, which keeps no covariance; give its tick files")
    return saved if isinstance(saved, Covariance) else saved.covariance


def load_pooled(files: list[Path]) -> Covariance:
    loaded = [*map(_covariance_in, files)]
    return merge(loaded, anonymous_too=True) if len(loaded) > 1 else loaded[0]


def _save_and_finish(result: Covariance, arguments: Namespace) -> None:
    result.save(arguments.output)
    warned = check_data(result).values()
    for message in warned:
        warn(message)
    finish(
        arguments,
        result,
        lambda: data_fields(result) | {"warnings": warned},
        lambda: printout(arguments, f"Saved {arguments.output}", covariance_facts(result)),
    )


def run_covariance(arguments: Namespace) -> None:
    _save_and_finish(from_ticks(covariance, arguments, covariance=arguments.output), arguments)


def run_merge(arguments: Namespace) -> None:
    files, output = input_files(arguments), Path(arguments.output)
    check_outputs(covariance=arguments.output)
    pooled = load_pooled(files)
    if is_saved(output) and _realizations(_covariance_in(output)) - _realizations(pooled):
        raise InputError(f"{output} would be replaced; to add to it, name it among the inputs too")
    _save_and_finish(pooled, arguments)


def _realizations(covariance: Covariance) -> set[tuple[str, float]]:
    """A day that was measured again keeps its label and its start."""
    return {(record.provenance.label, record.start) for record in covariance._records}
