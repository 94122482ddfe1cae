"""`hawkspec simulate`."""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from hawkspec._support.errors import InputError
from hawkspec._support.files import atomic_write
from hawkspec._support.progress import progress
from hawkspec.cli.arguments import Commands, duration
from hawkspec.cli.console import remark, standard_output
from hawkspec.cli.replacing import check_outputs
from hawkspec.estimation.result import Estimate
from hawkspec.events.realization import Events
from hawkspec.model.hawkes import Hawkes
from hawkspec.model.marked import MarkedHawkes
from hawkspec.model.simulation import BYTES_PER_EVENT
from hawkspec.networks.network_result import Network
from hawkspec.output.saved import load
from hawkspec.parts.kernels import Exponential, PowerLaw, Simple
from hawkspec.parts.matrix import added


def register(commands: Commands) -> None:
    parser = commands.add_parser(
        "simulate",
        help="simulate a Hawkes process to a file",
        description="Kernels may be repeated, and add up. With several baselines, I J after a "
        "kernel's parameters make it the effect of component J on I. Without a kernel, "
        "the paper's exp(-4t) is used.",
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("--end", type=duration, required=True, help="seconds to simulate")
    add("--baseline", type=float, nargs="+", metavar="RATE", help="one per component (default: 1)")
    kernel: dict[str, Any] = {"type": float, "nargs": "+", "action": "append", "default": []}
    add("--exponential", metavar=("ALPHA BETA", "I J"), help="alpha exp(-beta t)", **kernel)
    add("--power-law", metavar=("ALPHA BETA GAMMA", "I J"), help="alpha (t + gamma)^beta", **kernel)
    add("--model", metavar="FILE", help="simulate a saved estimate or network instead")
    add("--method", choices=BYTES_PER_EVENT, default="thinning", help="thinning streams any length")
    add("--burn-in", type=duration, default=0.0, help="seconds to discard first")
    add("--seed", type=int, help="for the same path each time")
    add(
        "--output",
        "-o",
        metavar="FILE",
        help=".csv, .csv.gz or .parquet (default: CSV on standard output)",
    )


def _model(arguments: argparse.Namespace) -> Hawkes:
    if arguments.model:
        if arguments.baseline or arguments.exponential or arguments.power_law:
            raise InputError("--model replaces --baseline and the kernels; give one or the other")
        if not isinstance(fit := load(arguments.model), Estimate | Network):
            raise InputError(
                f"{arguments.model} holds a covariance; save an estimate with estimate --save"
            )
        return fit.to_model()
    baseline = arguments.baseline or [1.0]
    d = len(baseline)
    terms: list[list[list[Simple]]] = [[[] for _ in range(d)] for _ in range(d)]
    kinds = (
        ("--exponential", Exponential, 2, arguments.exponential),
        ("--power-law", PowerLaw, 3, arguments.power_law),
    )
    for option, kind, count, given in kinds:
        for values in given:
            entry = values[count:] or [0] * (2 * (d == 1))
            if (
                len(values) < count
                or len(entry) != 2
                or not all(index in range(d) for index in entry)
            ):
                raise InputError(
                    f"{option} takes {count} parameters and, with several baselines, two "
                    f"components from 0 to {d - 1}; got "
                    f"{' '.join(f'{value:g}' for value in values)}"
                )
            terms[int(entry[0])][int(entry[1])].append(kind(*values[:count]))
    if not (arguments.exponential or arguments.power_law):
        for i in range(d):
            terms[i][i].append(Exponential(1, 4))
    return Hawkes(baseline, [[added(entry) for entry in row] for row in terms])


def _with_progress(chunks: Iterable[Events], end: float) -> Iterator[Events]:
    with progress(end, "s") as advance:
        for chunk in chunks:
            yield chunk
            advance(chunk.duration, int(chunk.counts.sum()))


def run(arguments: argparse.Namespace) -> None:
    from hawkspec.output.event_files import write_events

    check_outputs([Path(arguments.model)] if arguments.model else [], simulation=arguments.output)
    model, options = _model(arguments), {"seed": arguments.seed, "burn_in": arguments.burn_in}
    if arguments.method == "thinning":
        chunks: Iterable[Events] = model.simulate_chunks(arguments.end, **options)
    else:
        chunks = [model.simulate(arguments.end, method=arguments.method, **options)]
    chunks = _with_progress(chunks, arguments.end)
    if not arguments.output:
        with standard_output() as stream:
            write_events(chunks, model.names, stream.buffer, "", isinstance(model, MarkedHawkes))
        return
    with atomic_write(arguments.output) as file:
        count = write_events(
            chunks, model.names, file, arguments.output, isinstance(model, MarkedHawkes)
        )
    hint = "; read it with --by component" * (len(model.names) > 1)
    remark(f"Wrote {count:,} events to {arguments.output}{hint}")
