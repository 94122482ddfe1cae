"""An estimate in words."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hawkspec._support.layout import layout
from hawkspec._support.types import Floats
from hawkspec.estimation.baseline_path import baseline_path
from hawkspec.estimation.cumulative import (
    cumulative,
    decade_lags,
    errors_up_to,
    quoted_lag,
    ratios_up_to,
)
from hawkspec.estimation.fit import Fit
from hawkspec.estimation.inference.warnings import UNSPANNED
from hawkspec.estimation.marks import in_lines, marks_of_fit
from hawkspec.events.provenance import reading_facts
from hawkspec.model import factors
from hawkspec.model.inference import in_words
from hawkspec.model.matrix import growth_factor
from hawkspec.moments.measured import Measured

TITLE = "Hawkes kernel estimate"
_MOST_LISTED = 10
_READ = ("time column", "mark column", "read as", "zone", "window", "first time", "last time")
# Printing computes the errors only where that takes about a second or less.
_CHEAP_ERRORS = 20_000


def data_facts(covariance: Measured) -> list[tuple[str, str]]:
    if not covariance.realizations:
        return [("data", "a model's exact covariance")]
    days, dropped = covariance.realizations, covariance.dropped
    facts = [
        (
            "data",
            f"{covariance.counts.sum():,} events in {days} realization{'s' * (days > 1)}, "
            f"{covariance.duration:,.6g} s in all",
        )
    ]
    read = reading_facts([record.provenance for record in covariance.records])
    facts += [(label, read[label]) for label in _READ if label in read]
    if empty := sum(not record.moments.events.any() for record in covariance.records):
        facts.append(("empty", f"{empty} of {days}, counted as time without events"))
    if dropped:
        listed = [f"{day.label} ({day.events} events)" for day in dropped[:_MOST_LISTED]]
        more = f" and {len(dropped) - _MOST_LISTED} more" if dropped[_MOST_LISTED:] else ""
        facts.append(("dropped", ", ".join(listed) + more))
    if reordered := sum(record.provenance.reordered for record in covariance.records):
        facts.append(("order", f"rows out of time order were sorted, in {reordered} of {days}"))
    if covariance.bar:
        facts.append(("counts", f"on bins of {covariance.bar:g} s"))
    elif covariance.clock:
        facts.append(("clock", f"{covariance.clock:g} s"))
    if covariance.ties:
        sources = [record.provenance for record in covariance.records]
        fate = "merged" if any(source.merged for source in sources) else "kept"
        fate = "jittered" if any(source.jittered for source in sources) else fate
        facts.append(("ties", f"{covariance.ties:,} ({covariance.tied_share:.0%}), {fate}"))
    return facts


def method(fit: Fit) -> str:
    words = ["likelihood"] * (fit.method == "likelihood") + [str(fit.covariance.grid)]
    words += [fit.solver.structure] * (len(fit.names) > 1) + ["tail cut"] * (
        fit.solver.tail == "cut"
    )
    words += ["seasonality removed"] * fit.seasonal + ["smoothed"] * fit.smoothed
    return ", ".join(words)


def _by_component(fit: Fit, values: Floats) -> str:
    if len(values) == 1:
        return f"{values[0]:.4g} per s"
    return ", ".join(
        f"{name}: {value:.4g} per s" for name, value in zip(fit.names, values, strict=True)
    )


def _shares(fit: Fit) -> str:
    shares = zip(fit.names, fit.baseline / fit.model_rates, strict=True)
    return ", ".join(f"{name}: {share:.0%}" for name, share in shares)


def _norms(fit: Fit) -> str:
    if not fit.names[1:]:
        return f"{fit.norms[0, 0]:.3f}"
    width = max(6, *map(len, fit.names))
    rows = [["", *fit.names]]
    rows += [
        [name, *(f"{x:.3f}" for x in row)] for name, row in zip(fit.names, fit.norms, strict=True)
    ]
    return "\n".join(
        ["effect of column on row", *(" ".join(c.rjust(width) for c in row) for row in rows)]
    )


def _has_errors(fit: Fit) -> bool | None:
    """None if they would cost too much, or mean nothing."""
    affordable = fit.values.size < _CHEAP_ERRORS or fit.known_influences is not None
    if not (fit.covariance.realizations and affordable):
        return None
    return bool(np.isfinite(fit.influences).all())


class Quoted(NamedTuple):
    """The ratio up to the last lag that can be trusted."""

    lag: float
    branching_ratio: float
    branching_ratio_stderr: float
    branching_ratio_interval: tuple[float, float]


def quoted(fit: Fit) -> Quoted:
    if (lag := quoted_lag(fit)) >= fit.covariance.grid.max_lag:
        ratio, stderr = fit.branching_ratio, fit.branching_ratio_stderr
    else:
        found = cumulative(fit, np.array([lag]))
        ratio, stderr = found.branching_ratio[0], found.branching_ratio_stderr[0]
    return Quoted(lag, ratio, stderr, errors_up_to(fit, lag).interval)


def headline(fit: Fit) -> str:
    """The number to quote: the ratio, its interval and the lag that it holds to."""
    lag, grid = quoted_lag(fit), fit.covariance.grid
    is_whole = lag >= grid.max_lag
    text = f"{fit.branching_ratio if is_whole else ratios_up_to(fit, np.array([lag]))[0]:.3f}"
    if has_errors := _has_errors(fit):
        _, _, stderr, interval = quoted(fit)
        text += f" +- {stderr:.3f} ({in_words(interval)})"
    if growth_factor(fit.norms) < fit.branching_ratio / 2:
        text += ", from inhibition,"
    text += f" over lags 0 to {lag:g} s"
    if has_errors is False:
        text += "; the events fill too few stretches of time for an error"
    if is_whole:
        return text
    text += (
        f". The kernel goes on: all lags to {grid.max_lag:g} s give {fit.branching_ratio:.3f}, but "
        "the last of them absorb some of what lies beyond"
    )
    if any(UNSPANNED in note for note in fit.all_notes):
        text += '. A linear grid cannot span this kernel, so the whole is larger; use grid="log"'
    return text


def _by_lag(fit: Fit, with_errors: bool) -> str:
    lags = decade_lags(fit)
    if with_errors:
        found = cumulative(fit, lags)
        pairs = zip(found.branching_ratio, found.branching_ratio_stderr, strict=True)
        ratios = [f"{ratio:.3f} +- {error:.3f}" for ratio, error in pairs]
    else:
        ratios = [f"{ratio:.3f}" for ratio in ratios_up_to(fit, lags)]
    return "\n".join(f"{ratio} to {lag:.4g} s" for ratio, lag in zip(ratios, lags, strict=True))


def _baseline(fit: Fit) -> str:
    if not fit.covariance.grid.drift:
        return _by_component(fit, fit.baseline)
    low, high = np.quantile(baseline_path(fit).values.sum(axis=1), [0.05, 0.95])
    total = " in all" * bool(fit.names[1:])
    return (
        f"{_by_component(fit, fit.baseline)} on average; from {low:.3g} to {high:.3g}{total}, "
        "90% of the time"
    )


def _by_class(fit: Fit, with_errors: bool) -> list[tuple[str, str]]:
    if not fit.classwise:
        return []
    marks = marks_of_fit(fit) if with_errors else None
    return [("marks", "\n".join(in_lines(marks)) if marks else "see .marks for each class")]


def _by_state(fit: Fit) -> list[tuple[str, str]]:
    """A table of each state's factors, or with many components only their range."""
    return [
        (
            f"by {name}",
            "\n".join(factors.in_lines(own))
            if len(fit.names) <= _MOST_LISTED
            else f"{len(own.levels)} levels, with factors from {own.factors.min():.3g} to "
            f"{own.factors.max():.3g}; see .states",
        )
        for name, own in fit.states
    ]


def facts(fit: Fit) -> list[tuple[str, str]]:
    has_errors = _has_errors(fit)
    return [
        ("branching ratio", headline(fit)),
        *data_facts(fit.covariance),
        ("method", method(fit)),
        ("rates", _by_component(fit, fit.covariance.rates)),
        ("baseline", _baseline(fit)),
        *[("exogenous", _shares(fit))] * bool(fit.names[1:]),
        ("norms", _norms(fit)),
        ("up to a lag", _by_lag(fit, bool(has_errors))),
        *_by_class(fit, bool(has_errors)),
        *_by_state(fit),
        *(("note", note) for note in fit.all_notes),
    ]


def describe(fit: Fit, more: Iterable[tuple[str, str]]) -> str:
    return layout(TITLE, [*facts(fit), *more])
