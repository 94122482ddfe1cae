"""Results in a notebook: a table and a plot."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from hawkspec._support.errors import EstimationWarning
from hawkspec.estimation.result import Estimate
from hawkspec.moments.covariance import Covariance
from hawkspec.networks import network_result
from hawkspec.networks.comparison import Comparison, in_cells
from hawkspec.networks.network_result import Network
from hawkspec.output import printouts
from hawkspec.output.report.canvas import blank_figure
from hawkspec.output.report.factor_plots import factors_table
from hawkspec.output.report.html import Content, image, table, tag
from hawkspec.output.report.network_page import links_table
from hawkspec.parts.factors import Factors

_MOST_ROWS = 15  # Of links. A choice: with the facts above them, they fill about one screen.
_LEFT = "text-align: left"  # Notebooks align cells to the right.


def _facts(result: Any, facts: Iterable[tuple[str, str]]) -> str:
    """With the result's warnings."""
    warned = (("warning", text) for text in getattr(result, "warnings", ()))
    rows = (
        tag(
            "tr",
            tag("th", label, style=_LEFT),
            tag("td", tag("pre", text) if "\n" in text else text, style=_LEFT),
        )
        for label, text in (*facts, *warned)
    )
    return tag("table", rows)


def _tables(result: Any) -> Content:
    match result:
        case Estimate():
            return _facts(result, printouts.facts(result))
        case Covariance():
            return _facts(result, printouts.covariance_facts(result))
        case Network():
            return _facts(result, network_result.facts(result)), links_table(result, _MOST_ROWS)
        case Comparison():
            head, *rows = in_cells(result)
            return table(rows, *head), _facts(result, ())
        case Factors():
            return factors_table(result)
    # Any other printout is a title over columns. Long ones are thinned evenly.
    title, *lines = repr(result).splitlines()
    shown = np.linspace(0, len(lines) - 1, min(len(lines), 4 * _MOST_ROWS), dtype=int)
    if len(shown) < len(lines):
        title += f" ({len(shown)} rows of {len(lines)})"
    return tag("b", title), table(lines[n].strip().split("  ") for n in shown)


def as_html(result: Any) -> str:
    # The table lists the warnings.
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        tables, is_estimate = _tables(result), isinstance(result, Estimate)
        canvas, axes = blank_figure(2 if is_estimate else 1)
        if is_estimate and len(result.names) > 2:
            result.plot_norms(axes[0])
            result.plot(axes[1], scale="log")
        else:
            result.plot(axes)
        return str(tag("div", tables, image(canvas, 90, alt="plot", style="max-width: 100%")))
