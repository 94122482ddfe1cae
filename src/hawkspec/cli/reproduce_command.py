"""`hawkspec reproduce`."""

from argparse import Namespace
from pathlib import Path

from hawkspec._support.errors import InputError
from hawkspec._support.files import atomic_write
from hawkspec.cli.arguments import reading_options
from hawkspec.cli.console import show
from hawkspec.cli.replacing import check_outputs
from hawkspec.reading.entry import read


def run_reproduce(arguments: Namespace) -> None:
    from hawkspec.cli.paper import study

    options = reading_options(arguments)
    kind = options.pop("events", "trades")
    trade_files, quote_files = arguments.files, arguments.quotes or []
    if kind == "mid":
        trade_files, quote_files = [], trade_files + quote_files
    trades = read(trade_files, events=kind, **options) if trade_files else None
    quotes = read(quote_files, events="mid", **options) if quote_files else None
    folder = Path(arguments.output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    check_outputs(study=(tables := str(folder / "results.md")))
    for name in study.FIGURES:
        check_outputs(plot=str(folder / f"{name}.png"))
    sections = []
    for section in study.run(folder, arguments.seed, trades, quotes):
        sections.append(text := study.as_markdown(section))
        show(text)
    with atomic_write(tables) as file:
        file.write("\n".join(sections).encode())
    show(f"The figures and these tables are in {folder}")
