"""Plots of the branching ratio by time scale and through time, of the baseline and of forecasts."""

import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hawkspec._support.types import Array, Floats
from hawkspec.estimation.baseline_path import BaselinePath
from hawkspec.estimation.cumulative import Cumulative
from hawkspec.estimation.timeline import Timeline
from hawkspec.model.live.forecast import Forecast
from hawkspec.output.report.canvas import COLOURS, Z95, banded, finish, literal, shown_axes
from hawkspec.output.report.fonts import legible, with_fonts

_MOST_BARS = 60
_HOUR, _DAY = 3600, 86_400
_LOG_FROM = 50  # Over a narrower span, the labels of a log axis collide.
_UNITS = ((31_557_600, "years"), (86_400 * 7, "weeks"), (3600, "h"))


def plot_cumulative(found: Cumulative, ax: Axes | None = None) -> Axes:
    ax, order = ax or shown_axes(), np.argsort(found.lags)
    ratio, error = found.branching_ratio[order], found.branching_ratio_stderr[order]
    banded(ax, found.lags[order], ratio, error, "", COLOURS[0])
    ax.set_ylim(bottom=0)
    scale = "log" if found.lags.max() > _LOG_FROM * found.lags.min() else "linear"
    return finish(ax, "lag (s)", "branching ratio up to the lag", (scale, "linear"))


def plot_timeline(timeline: Timeline, ax: Axes | None = None) -> Axes:
    ax, labels = ax or shown_axes(), [label.split(" to ")[-1] for label in timeline.labels]
    dates = [re.sub(r"(?<=^\d{4}-\d\d-\d\d)T.*", "", label) for label in labels]
    labels = dates if len(set(dates)) == len(dates) else labels
    at, ratio = np.arange(len(labels)), timeline.branching_ratio
    if len(labels) > _MOST_BARS:
        banded(ax, at * 1.0, ratio, timeline.branching_ratio_stderr, "", COLOURS[0])
    else:
        margin = Z95 * timeline.branching_ratio_stderr
        ax.errorbar(at, ratio, margin, fmt="o", color=COLOURS[0], markersize=4, linewidth=1)
    finish(
        ax, "last realization of the run" if " to " in timeline.labels[0] else "", "branching ratio"
    )
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: literal(labels[int(x)][-20:]) if 0 <= x < len(labels) else "")
    )
    ax.tick_params(axis="x", labelrotation=20, labelsize="small")
    ax.get_xticklabels()  # Makes them, so that they get their fonts.
    return with_fonts(ax)


def _time_unit(longest: float) -> tuple[int, str]:
    return next(((n, name) for n, name in _UNITS if longest > 3 * n), (1, "s"))


def _session_starts(timeline: Timeline) -> Floats | None:
    """For each window, the usual time of day at which its session starts, in seconds.

    Starts within an hour of each other are one session, since summer time moves it by that much.
    """
    if timeline.times.dtype.kind != "M" or timeline.ends.max() > _DAY:
        return None
    seconds = (timeline.times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    starts = np.round(seconds - timeline.ends) % _DAY
    known = np.unique(starts)
    sessions = known[1:][np.diff(known) > _HOUR].searchsorted(starts, "right")
    usual = [np.quantile(starts[sessions == n], 0.5, method="lower") for n in np.unique(sessions)]
    return np.array(usual)[sessions]


def _plot_session(timeline: Timeline, own: Array, at: Floats, ax: Axes) -> None:
    at, columns = np.unique(at[own], return_inverse=True)
    days, rows = np.unique(timeline.realization[own], return_inverse=True)
    ratio, is_first = timeline.branching_ratio[own], not ax.lines
    if len(days) == 1:
        error = timeline.branching_ratio_stderr[own]
        banded(ax, at, ratio, error, "with its 95% interval" * is_first, COLOURS[0])
        return
    table = np.full((len(days), len(at)), np.nan)
    table[rows, columns] = ratio
    lines = ax.plot(
        at, table.T, color="#7f7f7f", linewidth=0.6, alpha=min(0.7, 3 / len(days) ** 0.6)
    )
    lines[0].set_label("each realization" * is_first)
    median = np.ma.median(np.ma.masked_invalid(table), axis=0)
    ax.plot(at, median, color=COLOURS[0], linewidth=1.6, label="their median" * is_first)


def plot_windows(timeline: Timeline, ax: Axes | None = None) -> Axes:
    if np.ptp(timeline.ends) == 0:
        return plot_timeline(timeline, ax)
    ax, (unit, name) = ax or shown_axes(), _time_unit(timeline.ends.max())
    if (starts := _session_starts(timeline)) is None:
        starts, label = np.zeros(len(timeline.ends)), f"time since the start ({name})"
    else:
        unit, label = _HOUR, f"time of day{' (UTC)' * timeline.utc}"
    for start in np.unique(starts):
        _plot_session(timeline, starts == start, (starts + timeline.ends) / unit, ax)
    finish(ax, label, f"branching ratio of the last {timeline.window:g} s")
    if "day" in label:
        ax.xaxis.set_major_formatter(FuncFormatter(_as_clock))
    return ax


def _as_clock(hours: float, place: int) -> str:
    minutes, seconds = divmod(round(hours * _HOUR) % _DAY, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)


def plot_baseline(path: BaselinePath, ax: Axes | None = None) -> Axes:
    ax, edges = ax or shown_axes(), np.append(0, np.cumsum(path.ends - path.starts))
    unit, name = _time_unit(edges[-1])
    for values, label, colour in (
        (path.rates, "rate", "#7f7f7f"),
        (path.values, "baseline", COLOURS[1]),
    ):
        ax.stairs(values.sum(axis=1), edges / unit, baseline=None, label=label, color=colour)
    if len(path.labels) <= _MOST_BARS:
        for start in edges[1:-1][np.diff(path.realization) > 0]:
            ax.axvline(start / unit, color="black", linewidth=0.4)
    ax.set_ylim(bottom=min(path.values.sum(axis=1).min(), 0))
    return finish(
        ax,
        f"time observed ({name}){', realizations end to end' * bool(path.labels[1:])}",
        "events per second",
    )


def plot_forecast(forecast: Forecast, ax: Axes | None = None) -> Axes:
    ax, top = ax or shown_axes(), int(np.quantile(forecast.counts, 0.999)) + 1
    edges = np.arange(0, top + (width := top // 60 + 1) + 1, width) - 0.5
    for name, own, colour in zip(legible(forecast.names), forecast.counts.T, COLOURS, strict=False):
        shares = np.histogram(own, edges)[0] / len(own)
        ax.stairs(shares, edges, color=colour, label=literal(name) * bool(forecast.names[1:]))
    some = f" (the first {len(COLOURS)} components)" * (len(forecast.names) > len(COLOURS))
    return finish(ax, f"events within {forecast.horizon:g} s{some}", "share of paths")
