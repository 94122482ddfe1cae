"""`hawkspec estimate`."""

import argparse
import inspect
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

from hawkspec._support.errors import EstimationWarning, InputError, warn
from hawkspec._support.layout import layout
from hawkspec.cli import arguments as shared
from hawkspec.cli.arguments import Commands
from hawkspec.cli.console import show
from hawkspec.cli.flags import as_flags, with_flags
from hawkspec.cli.json_output import data_fields, print_json
from hawkspec.cli.plot_option import check_plot, save_plot
from hawkspec.cli.pool_command import load_pooled
from hawkspec.cli.replacing import check_outputs
from hawkspec.estimation.cumulative import Cumulative, by_decade
from hawkspec.estimation.result import METHODS, Estimate
from hawkspec.estimation.shapes.power_law import PowerLawFit
from hawkspec.estimation.solvers.dispatch import STRUCTURES, TAILS
from hawkspec.estimation.stages import estimate
from hawkspec.estimation.timeline import Timeline
from hawkspec.events.data import Data
from hawkspec.moments.covariance import Covariance
from hawkspec.output import printouts as summary
from hawkspec.output.saved import is_saved, load
from hawkspec.reading.entry import read
from hawkspec.reading.paths import expand

_FIT_FIELDS = (
    *(
        "method",
        "grid",
        "step",
        "max_lag",
        "drift",
        "structure",
        "tail",
        "seasonal",
        "smoothed",
        "norms",
        "norms_stderr",
        "branching_ratio",
    ),
    *(
        "branching_ratio_stderr",
        "branching_ratio_interval",
        "baseline",
        "exogenous",
        "warnings",
        "notes",
    ),
)
_HEADLINE = ("branching_ratio", "branching_ratio_stderr", "branching_ratio_interval")
_RATIO_FIELDS = ("norms", "branching_ratio", "branching_ratio_stderr")
_MARKS_FIELDS = (
    "edges",
    "counts",
    "norms",
    "norms_stderr",
    "offspring",
    "offspring_stderr",
    "pvalue",
)
_STATE_FIELDS = ("levels", "edges", "factors", "factors_stderr")
_ASKED_FIELDS = {
    "power_law": ("alpha", "beta", "alpha_stderr", "beta_stderr", "lo", "hi", "entry"),
    "timeline": ("labels", "rates", *_RATIO_FIELDS),
    "cumulative": ("lags", "norms_stderr", *_RATIO_FIELDS),
}


class _Asked(NamedTuple):
    power_law: PowerLawFit | None
    timeline: Timeline | None
    cumulative: Cumulative | None


def register(commands: Commands) -> None:
    parser = commands.add_parser("estimate", help="estimate the kernel from tick files")
    parser.set_defaults(run=run)
    parser.add_argument(
        "files", nargs="+", metavar="FILES", help="files, globs or folders; or saved covariances"
    )
    shared.add_reading(parser)
    shared.add_grid(parser)
    add = parser.add_argument_group("method").add_argument
    add(
        "--method",
        choices=("auto", *METHODS),
        default="auto",
        help="likelihood is slower, and less noisy",
    )
    add(
        "--structure",
        choices=STRUCTURES,
        default="auto",
        help="whether components are interchangeable, or mirror each other",
    )
    add("--tail", choices=TAILS, default="extend", help="cut is the paper to the letter")
    add(
        "--seasonal",
        action=argparse.BooleanOptionalAction,
        help="whether to remove the days' shared profile (default: if they show one)",
    )
    add("--smooth", action="store_true", help="denoise the kernel")
    add("--power-law", nargs=2, type=shared.duration, metavar=("LO", "HI"), help="fit alpha t^beta")
    add(
        "--entry",
        nargs=2,
        type=shared.column,
        default=(0, 0),
        metavar=("I", "J"),
        help="fit j's effect on i",
    )
    add = parser.add_argument_group("output").add_argument
    add(
        "--cumulative",
        nargs="+",
        type=shared.duration,
        metavar="LAG",
        help="the ratio up to these lags (default: by decade)",
    )
    add(
        "--timeline",
        nargs="?",
        type=int,
        const=1,
        metavar="WINDOW",
        help="the ratio for each run of so many realizations (default: 1)",
    )
    add("--json", action="store_true", help="print one JSON object")
    add("--plot", metavar="FILE", help="the kernel as .png, .svg or .pdf")
    add("--report", metavar="FILE", help="a self-contained HTML page")
    add("--csv", metavar="FILE", help="the kernel as a table")
    add("--save", "-o", metavar="FILE", help="the estimate, for hawkspec.load")


def _data(arguments: argparse.Namespace, files: list[Path]) -> Data | Covariance:
    options = shared.reading_options(arguments)
    if not all(map(is_saved, files)):
        return read(files, **options)
    if given := sorted(options.keys() - {"seed"}):
        raise InputError(
            f"--{given[0].replace('_', '-')} applies to tick files, not to saved results"
        )
    return load_pooled(files)


def _estimated(arguments: argparse.Namespace, files: list[Path]) -> Estimate:
    names = "step", "max_lag", "method", "grid", "structure", "tail", "drift"
    options = {name: getattr(arguments, name) for name in names}
    options["seasonal"] = "auto" if arguments.seasonal is None else arguments.seasonal
    options["marks"], options["states"] = shared.marks(arguments), shared.states(arguments) or None
    data, defaults = _data(arguments, files), inspect.signature(estimate).parameters
    is_as_saved = all(value == defaults[name].default for name, value in options.items())
    if (
        is_as_saved
        and isinstance(data, Covariance)
        and not files[1:]
        and isinstance(saved := load(files[0]), Estimate)
    ):
        for message in saved.warnings:
            warn(message)
        return saved
    with shared.executor(arguments.scheduler) as executor:
        return estimate(data, executor=executor, threads=arguments.threads, **options)


def run(arguments: argparse.Namespace) -> None:
    files = [file for given in arguments.files for file in expand(given)]
    check_outputs(
        files,
        plot=arguments.plot,
        report=arguments.report,
        table=arguments.csv,
        estimate=arguments.save,
    )
    check_plot(arguments.plot)
    fit = _estimated(arguments, files)
    shown = fit.smooth() if arguments.smooth else fit
    if arguments.save:  # First, so that a fit that fails does not cost the reading.
        shown.save(arguments.save)
    law = None
    if arguments.power_law:
        lo, hi = arguments.power_law
        law = fit.fit_power_law(lo, hi, tuple(arguments.entry))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)  # Missing errors show as null or nan.
        timeline = None if arguments.timeline is None else fit.timeline(arguments.timeline)
        asked = _Asked(law, timeline, arguments.cumulative and fit.cumulative(arguments.cumulative))
        _write(shown, asked, arguments)
        _print(shown, asked, arguments.json)


def _write(fit: Estimate, asked: _Asked, arguments: argparse.Namespace) -> None:
    if arguments.csv:
        fit.to_csv(arguments.csv)
    save_plot(arguments.plot, partial(fit.plot, power_law=asked.power_law), panels=2)
    if arguments.report:
        from hawkspec.output.report.page import write_report

        write_report(
            fit, arguments.report, asked.power_law, asked.timeline, arguments.command, as_flags
        )


def _print(fit: Estimate, asked: _Asked, as_json: bool) -> None:
    if as_json:
        fields = data_fields(fit.covariance) | {name: getattr(fit, name) for name in _FIT_FIELDS}
        fields["headline"] = {"lag": fit.max_lag} | {name: fields[name] for name in _HEADLINE}
        asked = asked._replace(cumulative=asked.cumulative or by_decade(fit))
        for key, result in asked._asdict().items():
            if result is not None:
                fields[key] = {name: getattr(result, name) for name in _ASKED_FIELDS[key]}
        if fit.marks:
            fields["marks"] = {name: getattr(fit.marks, name) for name in _MARKS_FIELDS}
        if fit.states:
            fields["states"] = {
                state: {name: getattr(own, name) for name in _STATE_FIELDS}
                for state, own in fit.states.items()
            }
        print_json(fields)
    else:  # The warnings went to standard error.
        law = [("power law", str(asked.power_law))] if asked.power_law else []
        tables = (str(table) for table in (asked.cumulative, asked.timeline) if table)
        show("\n".join([layout(summary.TITLE, with_flags([*summary.facts(fit), *law])), *tables]))
