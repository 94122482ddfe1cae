"""`hawkspec reproduce`."""

import argparse
from pathlib import Path

from hawkspec._support.errors import InputError
from hawkspec._support.files import atomic_write
from hawkspec.cli import arguments as shared
from hawkspec.cli.arguments import Commands
from hawkspec.cli.console import show
from hawkspec.cli.replacing import check_outputs
from hawkspec.reading.entry import read


def register(commands: Commands) -> None:
    parser = commands.add_parser("reproduce", help="rerun the paper's numerical study")
    parser.set_defaults(run=run)
    add = parser.add_argument
    add(
        "files",
        nargs="*",
        metavar="FILES",
        help="your trades (with --events mid, your quotes) in place of simulated days",
    )
    add("--quotes", nargs="+", metavar="FILES", help="your quotes, beside the trades")
    add(
        "--output",
        "-o",
        default="hawkspec-reproduction",
        metavar="FOLDER",
        help="(default: %(default)s)",
    )
    shared.add_reading(parser)


def run(arguments: argparse.Namespace) -> None:
    from hawkspec.cli.paper import study

    options = shared.reading_options(arguments)
    trade_files, quote_files = arguments.files, arguments.quotes or []
    if options.get("events") == "mid":
        trade_files, quote_files = [], trade_files + quote_files
    kind = options.pop("events", "trades")
    trades = read(trade_files, events=kind, **options) if trade_files else None
    quotes = read(quote_files, events="mid", **options) if quote_files else None
    folder = Path(arguments.output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    check_outputs(study=str(folder / "results.md"))
    for name in study.FIGURES:
        check_outputs(plot=str(folder / f"{name}.png"))
    sections = []
    for section in study.run(folder, arguments.seed, trades, quotes):
        sections.append(study.as_markdown(section))
        show(sections[-1])
    with atomic_write(folder / "results.md") as file:
        file.write("\n".join(sections).encode())
    show(f"The figures and these tables are in {folder}")
