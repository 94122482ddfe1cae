"""Results in a notebook: a table and a plot."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hawkspec._support.errors import EstimationWarning
from hawkspec.estimation.result import Estimate
from hawkspec.moments.covariance import Covariance
from hawkspec.networks.comparison import Comparison, in_cells
from hawkspec.networks.network_result import Network, facts
from hawkspec.output import printouts as summary
from hawkspec.output.report.canvas import detached_figure
from hawkspec.output.report.factor_plots import factors_table
from hawkspec.output.report.html import embedded, table
from hawkspec.output.report.network_page import links_table
from hawkspec.parts.factors import Factors

_MOST_ROWS = 15


def _cells(rows: Sequence[tuple[str, str]]) -> str:
    def cell(text: str) -> str:
        return f"<pre>{escape(text)}</pre>" if "\n" in text else escape(text)

    left = 'style="text-align: left"'
    body = (f"<tr><th {left}>{escape(k)}</th><td {left}>{cell(v)}</td></tr>" for k, v in rows)
    return f"<table>{''.join(body)}</table>"


def _picture(draws: Sequence[Callable[[Axes], object]]) -> str:
    canvas, axes = detached_figure(1, len(draws))
    for draw, ax in zip(draws, axes, strict=True):
        draw(ax)
    return f'<img src="{embedded(canvas, 90)}" alt="plot" style="max-width: 100%">'


def as_html(result: Any) -> str:
    draws, warned = [result.plot], [("warning", text) for text in getattr(result, "warnings", ())]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)  # The table has them.
        if isinstance(result, Estimate):
            text = _cells([*summary.facts(result), *warned])
            draws = [partial(result.plot, scale=scale) for scale in ("linear", "log")]
            draws[0] = result.plot_norms if len(result.names) > 2 else draws[0]
        elif isinstance(result, Network):
            text = _cells([*facts(result), *warned]) + links_table(result, _MOST_ROWS)
        elif isinstance(result, Covariance):
            text = _cells([*summary.data_facts(result), ("grid", str(result._grid))])
        elif isinstance(result, Comparison):
            head, *rows = in_cells(result)
            text = table(rows, head) + _cells(warned)
        elif isinstance(result, Factors):
            text = factors_table(result)
        else:
            title, *lines = repr(result).splitlines()
            shown = np.unique(
                np.linspace(0, len(lines) - 1, min(len(lines), 4 * _MOST_ROWS)).astype(int)
            )
            title += f" ({len(shown)} rows of {len(lines)})" * (len(shown) < len(lines))
            text = f"<b>{escape(title)}</b>" + table(lines[n].strip().split("  ") for n in shown)
        return f"<div>{text}{_picture(draws)}</div>"
