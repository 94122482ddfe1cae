"""The report on a network."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hawkspec._support.types import PathLike
from hawkspec.networks.network_result import Network, facts, headline, strongest
from hawkspec.output.report.canvas import COLOURS, finish
from hawkspec.output.report.html import (
    figure,
    note_list,
    panels,
    recipe,
    table,
    warning_boxes,
    with_error,
    write_page,
)

_SHOWN_ABOVE = "branching ratio", "note", "warning"


def _plot_scales(network: Network, ax: Axes) -> None:
    ax.plot(network.time_scales[network.links], network.norms[network.links], ".", color=COLOURS[0])
    ax.axhline(0, color="black", linewidth=0.5)
    ax.set_xlim(network.scales[0] / 2, network.scales[-1] * 2)
    finish(ax, "time scale (s)", "norm", ("log", "linear"))


def links_table(network: Network, most: int = 50) -> str:
    names, scales, count = network.names, network.time_scales, int(network.links.sum())
    rows = (
        [
            f"{names[j]} \N{RIGHTWARDS ARROW} {names[i]}",
            with_error(network.norms[i, j], network.norms_stderr[i, j]),
            f"{scales[i, j]:.2g}",
            f"{network.pvalues[i, j]:.2g}" if network.pvalues[i, j] > 1e-12 else "< 1e-12",
        ]
        for i, j in np.transpose(strongest(network))[:most]
    )
    rest = f"The {most} strongest of {count:,}. " * (count > most)
    rest = f"<p>{rest}The test is of an effect at any lag, so a link's norm can be near zero.</p>"
    return rest + table(rows, ["link", "norm", "time scale (s)", "p"]) if count else "<p>None.</p>"


def write_network_report(
    network: Network, path: PathLike, command: str = "", spelt: Callable[[str], str] = str
) -> None:
    figures = panels(
        figure(network.plot, "The norms of the links. All other pairs are white."),
        figure(partial(_plot_scales, network), "Each link's norm and time scale."),
    )
    sections = [
        ("Warnings", warning_boxes([*map(spelt, network.warnings)])),
        ("Network", figures),
        ("Notes", note_list([*map(spelt, network.notes)])),
        ("Links", links_table(network)),
        ("Data", table(fact for fact in facts(network) if fact[0] not in _SHOWN_ABOVE)),
        ("To make it again", recipe(network.recipe, command)),
    ]
    lead = (
        f"{network.links.sum():,} links among {len(network.names)} components, at a false "
        f"discovery rate of {network.level:g}. Branching ratio {headline(network)}"
    )
    write_page(path, "Hawkes network", lead, sections, "Errors are one standard error.")
