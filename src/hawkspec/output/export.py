"""Results as long tables."""

import csv
import io
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from hawkspec._support.errors import import_extra
from hawkspec._support.files import atomic_write
from hawkspec._support.types import Array, PathLike
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.timeline import Timeline
from hawkspec.events.classes import class_labels
from hawkspec.networks.comparison import Comparison
from hawkspec.networks.network_result import Network, strongest

if TYPE_CHECKING:
    import pandas

Tabular: TypeAlias = Comparison | Estimate | Network | Timeline
_FORMULA_STARTS = ("=", "+", "-", "@")


def _links(network: Network, names: list[str]) -> dict[str, Array]:
    target, source = links = strongest(network)
    return {
        "target": np.array(names, object)[target],
        "source": np.array(names, object)[source],
        "norm": network.norms[links],
        "stderr": network.norms_stderr[links],
        "pvalue": network.pvalues[links],
        "time_scale": network.time_scales[links],
    }


def _timeline_columns(timeline: Timeline, text: Callable[[str], str]) -> dict[str, Array]:
    names, several = timeline.names, len(timeline.names) > 1
    columns: dict[str, Array] = {"label": np.array([*map(text, timeline.labels)], object)}
    if timeline.window:
        columns |= {
            "realization": timeline.realization,
            "end": timeline.ends,
            "time": timeline.times,
        }
    columns["branching_ratio"] = timeline.branching_ratio
    columns["branching_ratio_stderr"] = timeline.branching_ratio_stderr
    for i, name in enumerate(names):
        columns[f"rate {name}" if several else "rate"] = timeline.rates[:, i]
    for i, j in np.ndindex(len(names), len(names)):
        heading = f"norm of {names[j]} on {names[i]}" if several else "norm"
        columns[heading] = timeline.norms[:, i, j]
    return columns


def _scores(found: Comparison, names: list[str]) -> dict[str, Array]:
    def of(*fields: str) -> dict[str, Array]:
        return {x: np.array([getattr(own, x) for own in found.scores.values()]) for x in fields}

    return {
        "model": np.array(names, object),
        **of("gain", "gain_stderr"),
        "difference": found.differences,
        "difference_stderr": found.differences_stderr,
        **of("accuracy", "impossible", "log_likelihood"),
    }


def _columns(fit: Tabular, text: Callable[[str], str]) -> dict[str, Array]:
    """The user's own text goes through `text`."""
    if isinstance(fit, Timeline):
        return _timeline_columns(fit, text)
    names = [*map(text, fit.names)]
    if isinstance(fit, Comparison):
        return _scores(fit, names)
    if isinstance(fit, Network):
        return _links(fit, names)
    target, source, cell = np.indices((len(names), len(names), len(fit.values))).reshape(3, -1)
    columns = {
        "target": np.array(names, object)[target],
        "source": np.array(names, object)[source],
        "lag": fit.lags[cell],
        "lag_from": fit.edges[cell],
        "lag_to": fit.edges[cell + 1],
        "value": fit.values[cell, target, source],
        "stderr": fit.stderr[cell, target, source],
    }
    if marks := fit.marks:
        for m, label in enumerate(class_labels(tuple(marks.edges.tolist()))):
            columns[f"value, marks {label}"] = marks.values[m, cell, target, source]
            columns[f"stderr, marks {label}"] = marks.stderr[m, cell, target, source]
    return columns


def to_frame(fit: Tabular) -> "pandas.DataFrame":
    frame = import_extra("pandas", "pandas").DataFrame(_columns(fit, str))
    if isinstance(fit, Timeline) and fit.utc:
        frame["time"] = frame["time"].dt.tz_localize("UTC")
    return frame


def as_text(name: str) -> str:
    """With a leading apostrophe where a spreadsheet would run the name as a formula."""
    return (
        f"'{name}"
        if name.lstrip().startswith(_FORMULA_STARTS) or name.startswith(("\t", "\r"))
        else name
    )


def to_csv(fit: Tabular, path: PathLike) -> None:
    columns, text = _columns(fit, as_text), io.StringIO()
    if isinstance(fit, Timeline) and fit.window:
        columns["time"] = np.array(fit._times_as_text())
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())
