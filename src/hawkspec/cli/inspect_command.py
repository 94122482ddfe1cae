"""`hawkspec inspect`."""

import argparse

from hawkspec.cli import arguments as shared
from hawkspec.cli.console import show
from hawkspec.cli.json_output import print_json
from hawkspec.reading.description import summarise
from hawkspec.reading.entry import read


def register(commands: shared.Commands) -> None:
    parser = commands.add_parser("inspect", help="say how tick files are read, and what they hold")
    parser.set_defaults(run=run)
    parser.add_argument("files", nargs="+", metavar="FILES", help="files, globs or folders")
    shared.add_reading(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    from hawkspec.reading.dataset import survey_of

    data = read(arguments.files, **shared.reading_options(arguments))
    if arguments.json:
        print_json(summarise(survey_of(data)))
    else:
        show(data.describe())
