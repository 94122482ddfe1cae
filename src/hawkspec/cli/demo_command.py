"""`hawkspec demo`."""

import argparse
import time

from hawkspec.cli.arguments import Commands
from hawkspec.cli.console import remark, show
from hawkspec.cli.replacing import check_outputs
from hawkspec.estimation.stages import estimate
from hawkspec.live.warmup import warmup
from hawkspec.model.hawkes import Hawkes
from hawkspec.parts.kernels import PowerLaw

_KERNEL = PowerLaw(32, -5, 2)
_DURATION, _STEP, _MAX_LAG = 500_000, 0.05, 10
_SHOWN_LAGS = (0.1, 0.25, 0.5, 1, 2, 4)


def register(commands: Commands) -> None:
    parser = commands.add_parser("demo", help="simulate, estimate, and compare with the truth")
    parser.set_defaults(run=run)
    parser.add_argument(
        "--plot", default="hawkspec-demo.png", metavar="FILE", help="(default: %(default)s)"
    )
    parser.add_argument("--seed", type=int, default=0, help="(default: 0)")


def run(arguments: argparse.Namespace) -> None:
    from hawkspec.output.report.canvas import REFERENCE, detached_figure, image_format, save_figure

    check_outputs(plot=arguments.plot)
    image_format(arguments.plot)
    remark("Loading the compiled kernels; the first run on a machine compiles them.")
    model = Hawkes(1.0, _KERNEL)
    warmup()
    model.simulate(1, seed=arguments.seed)

    started = time.perf_counter()
    events = model.simulate(_DURATION, seed=arguments.seed)
    simulated = time.perf_counter()
    fit = estimate(events, _STEP, _MAX_LAG)
    estimated = time.perf_counter()
    show(
        f"Simulated {events.counts[0]:,} events of {model} in {1e3 * (simulated - started):.0f} ms."
    )
    show(
        f"Estimated the kernel at {len(fit.lags)} lags in {1e3 * (estimated - simulated):.0f} ms.\n"
    )

    rows = [
        ("branching ratio", model.branching_ratio, fit.branching_ratio),
        ("baseline", 1, fit.baseline[0]),
    ]
    rows += [(f"kernel at {lag:g} s", _KERNEL(lag), fit(lag).item()) for lag in _SHOWN_LAGS]
    show(f"{'':18}{'truth':>8}{'estimate':>10}")
    for label, truth, found in rows:
        show(f"{label:18}{truth:8.3f}{found:10.3f}")

    figure, axes = detached_figure(1, 2)
    for ax in fit.plot(axes):
        ax.plot(fit.lags[1:], _KERNEL(fit.lags[1:]), label="truth", **REFERENCE)
        ax.legend(frameon=False)
    save_figure(figure, arguments.plot)
    show(f"\nSaved the plot to {arguments.plot}")
