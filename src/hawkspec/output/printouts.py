"""An estimate in words."""

from collections.abc import Iterable

import numpy as np

from hawkspec._support.layout import layout
from hawkspec._support.types import Floats
from hawkspec.estimation.baseline_path import baseline_path
from hawkspec.estimation.cumulative import (
    decade_lags,
    ratios_up_to,
)
from hawkspec.estimation.marks import in_lines, marks_of_fit
from hawkspec.estimation.result import Estimate
from hawkspec.events.provenance import reading_facts, sessions_in_words
from hawkspec.moments.covariance import Covariance
from hawkspec.parts import factors
from hawkspec.parts.inference import in_words

TITLE = "Hawkes kernel estimate"
_MOST_LISTED = 10
_MOST_LAGS_LISTED = 5  # As many as fit on a line.
_READ = ("time column", "mark column", "read as", "zone", "window")
# Printing computes the errors only where that takes about a second or less.
_CHEAP_ERRORS = 20_000


def data_facts(covariance: Covariance) -> list[tuple[str, str]]:
    if not covariance.realizations:
        return [("data", "a model's exact covariance")]
    days, dropped, duration = covariance.realizations, covariance.dropped, covariance.duration
    length = f"{duration:,.0f}" if duration >= 1e5 else f"{duration:,.6g}"
    events = f"{covariance.counts.sum():,} events in {days} realization{'s' * (days > 1)}"
    facts = [("data", f"{events}, {length} s in all")]
    read = reading_facts([record.provenance for record in covariance._records])
    facts += [(label, read[label]) for label in _READ if label in read]
    if "first time" in read:
        facts.append(("times", f"{read['first time']} to {read['last time']}"))
    if any(record.provenance.is_session for record in covariance._records):
        spans = [(r.provenance, r.start, r.moments.duration, r.dated) for r in covariance._records]
        facts.append(("sessions", sessions_in_words(spans)))
    if empty := sum(not record.moments.events.any() for record in covariance._records):
        facts.append(("empty", f"{empty} of {days}, counted as time without events"))
    if dropped:
        listed = [f"{day.label} ({day.events} events)" for day in dropped[:_MOST_LISTED]]
        more = f" and {len(dropped) - _MOST_LISTED} more" if dropped[_MOST_LISTED:] else ""
        facts.append(("dropped", ", ".join(listed) + more))
    if reordered := sum(record.provenance.reordered for record in covariance._records):
        facts.append(("order", f"rows out of time order were sorted, in {reordered} of {days}"))
    if covariance._bar:
        facts.append(("counts", f"on bins of {covariance._bar:g} s"))
    elif covariance.clock:
        facts.append(("clock", f"{covariance.clock:g} s"))
    if covariance.ties:
        sources = [record.provenance for record in covariance._records]
        fate = "merged" if any(source.merged for source in sources) else "kept"
        fate = "partly merged" if 0 < covariance._merged < covariance.ties else fate
        fate = "jittered" if any(source.jittered for source in sources) else fate
        facts.append(("ties", f"{covariance.ties:,} ({covariance._tied_share:.0%}), {fate}"))
    return facts


def method(fit: Estimate) -> str:
    words = [fit.method, str(fit._grid)]
    words += [fit._solver.structure] * (len(fit.names) > 1) + ["tail cut"] * (
        fit._solver.tail == "cut"
    )
    words += ["seasonality removed"] * fit._choices.seasonal + ["smoothed"] * fit.smoothed
    return ", ".join(words)


def _by_component(fit: Estimate, values: Floats) -> str:
    if len(values) == 1:
        return f"{values[0]:.4g} per s"
    return ", ".join(
        f"{name}: {value:.4g} per s" for name, value in zip(fit.names, values, strict=True)
    )


def _shares(fit: Estimate) -> str:
    shares = zip(fit.names, fit.baseline / fit._model_rates, strict=True)
    return ", ".join(f"{name}: {share:.0%}" for name, share in shares)


def _norms(fit: Estimate) -> str:
    width = max(6, *map(len, fit.names))
    rows = [["", *fit.names]]
    rows += [
        [name, *(f"{x:z.3f}" for x in row)] for name, row in zip(fit.names, fit.norms, strict=True)
    ]
    return "\n".join(
        ["effect of column on row", *(" ".join(c.rjust(width) for c in row) for row in rows)]
    )


def _has_errors(fit: Estimate) -> bool | None:
    """None if they would cost too much, or mean nothing."""
    affordable = fit.values.size < _CHEAP_ERRORS or fit._known_influences is not None
    if not (fit.covariance.realizations and affordable):
        return None
    return bool(np.isfinite(fit._influences).all())


def headline(fit: Estimate) -> str:
    """The number to quote: the ratio, its interval and the lags that it covers."""
    text = f"{fit.branching_ratio:z.3f}"
    if has_errors := _has_errors(fit):
        text += f" +- {fit._ratio_stderr:.3f} ({in_words(fit._ratio_errors.interval)})"
    text += f" over lags 0 to {fit._grid.kept_lag:g} s"
    if has_errors is False:
        text += "; the events fill too few stretches of time for an error"
    return text


def _by_lag(fit: Estimate) -> list[tuple[str, str]]:
    """Without the last, which is the headline."""
    if not len(lags := decade_lags(fit)[:-1][-_MOST_LAGS_LISTED:]):
        return []
    pairs = zip(ratios_up_to(fit, lags), lags, strict=True)
    return [("up to a lag", ", ".join(f"{ratio:z.2f} to {lag:g} s" for ratio, lag in pairs))]


def _baseline(fit: Estimate) -> str:
    if not fit._grid.drift:
        return _by_component(fit, fit.baseline)
    low, high = np.quantile(baseline_path(fit).values.sum(axis=1), [0.05, 0.95])
    total = " in all" * bool(fit.names[1:])
    return (
        f"{_by_component(fit, fit.baseline)} on average; from {low:.3g} to {high:.3g}{total}, "
        "90% of the time"
    )


def _by_class(fit: Estimate, with_errors: bool) -> list[tuple[str, str]]:
    if not fit._classwise:
        return []
    marks = marks_of_fit(fit) if with_errors else None
    return [("marks", "\n".join(in_lines(marks)) if marks else "see .marks for each class")]


def _by_state(fit: Estimate) -> list[tuple[str, str]]:
    """A table of each state's factors, or with many components only their range."""
    return [
        (
            f"by {name}",
            "\n".join(factors.in_lines(own))
            if len(fit.names) <= _MOST_LISTED
            else f"{len(own.levels)} levels, with factors from {own.factors.min():.3g} to "
            f"{own.factors.max():.3g}; see .states",
        )
        for name, own in fit._states
    ]


def facts(fit: Estimate) -> list[tuple[str, str]]:
    has_errors = _has_errors(fit)
    return [
        ("branching ratio", headline(fit)),
        *data_facts(fit.covariance),
        ("method", method(fit)),
        ("rates", _by_component(fit, fit.covariance.rates)),
        ("baseline", _baseline(fit)),
        *[("exogenous", _shares(fit))] * bool(fit.names[1:]),
        *[("norms", _norms(fit))] * bool(fit.names[1:]),
        *_by_lag(fit),
        *_by_class(fit, bool(has_errors)),
        *_by_state(fit),
        *(("note", note) for note in fit.notes),
    ]


def describe(fit: Estimate, more: Iterable[tuple[str, str]]) -> str:
    return layout(TITLE, [*facts(fit), *more])
