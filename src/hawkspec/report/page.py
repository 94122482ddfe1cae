"""The report on an estimate."""

import warnings
from collections.abc import Iterator
from functools import partial
from html import escape

import numpy as np

from hawkspec._support.errors import EstimationWarning, InputError
from hawkspec._support.results import unwrap
from hawkspec._support.types import PathLike
from hawkspec.estimation import summary
from hawkspec.estimation.cumulative import by_decade
from hawkspec.estimation.marks import verdict
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.shapes.power_law import PowerLawFit
from hawkspec.estimation.timeline import Timeline
from hawkspec.events.classes import class_labels
from hawkspec.model.hawkes import Hawkes
from hawkspec.report import classes, matrices, plots
from hawkspec.report.canvas import Z95
from hawkspec.report.html import (
    drawing,
    figure,
    panels,
    table,
    warning_boxes,
    with_error,
    write_page,
)

_OPEN_UP_TO = 12


def _data(fit: Estimate) -> str:
    covariance = unwrap(fit).covariance
    facts = dict(summary.data_facts(covariance))
    facts["dropped"] = (
        ", ".join(f"{day.label} ({day.events} events)" for day in covariance.dropped) or "none"
    )
    facts.setdefault("ties", "none")
    facts.setdefault("clock", "no resolution shows")
    days = [
        [
            record.provenance.label or str(number),
            f"{record.moments.duration:,.6g}",
            *(f"{count:,}" for count in record.moments.counts),
            f"{record.provenance.tied:,}",
            ", ".join(record.provenance.files),
        ]
        for number, record in enumerate(covariance.records, 1)
    ]
    head = [
        "realization",
        "seconds",
        *(fit.names if fit.names[1:] else ["events"]),
        "ties",
        "files",
    ]
    return (
        table(
            [
                *facts.items(),
                ("method", summary.method(unwrap(fit))),
                *(("note", note) for note in fit.notes),
            ]
        )
        + f"<details{' open' * (len(days) <= _OPEN_UP_TO)}><summary>Realizations</summary>"
        + f"{table(days, head)}</details>"
    )


def _norms(fit: Estimate) -> str:
    names = fit.names if fit.names[1:] else ("events",)
    matrix = [
        [f"on {name}", *map(with_error, row, errors)]
        for name, row, errors in zip(names, fit.norms, fit.norms_stderr, strict=True)
    ]
    rates = [
        [name, f"{rate:.4g}", f"{baseline:.4g}", f"{share:.1%}"]
        for name, rate, baseline, share in zip(
            names, fit.rates, fit.baseline, fit.exogenous, strict=True
        )
    ]
    tables = table(matrix, ["effect", *(f"of {name}" for name in names)])
    tables += table(rates, ["", "rate (1/s)", "baseline (1/s)", "exogenous share"])
    if not fit.names[1:]:  # The next section draws the one curve.
        return tables
    caption = "The cumulative norm. If it still rises, the kernel goes on beyond the last lag."
    clear = np.abs(fit.norms) > Z95 * fit.norms_stderr
    heat = figure(
        partial(matrices.plot_norms, names, fit.norms, clear),
        "The norms. Those that differ from zero at the 5% level are marked.",
    )
    return panels(heat, figure(partial(plots.plot_cumulative_norm, unwrap(fit)), caption)) + tables


def _each_kernel(fit: Estimate) -> str:
    return drawing(*matrices.kernel_panels(unwrap(fit))) if len(fit.names) > 2 else ""


def _marks(fit: Estimate) -> str:
    if not (marks := fit.marks):
        return ""
    labels = class_labels(tuple(marks.edges.tolist()))
    rows = (
        [
            f"{fit.names[j]}, " * (len(fit.names) > 1) + labels[m],
            f"{marks.counts[m, j]:,}",
            with_error(marks.offspring[m, j], marks.offspring_stderr[m, j]),
        ]
        for j, m in np.argwhere(marks.counts.T)
    )
    figures = panels(
        figure(marks.plot, "The mean number of children of an event, with 95% intervals."),
        figure(partial(classes.plot_by_lag, unwrap(fit)), "Each class's children up to a lag."),
    )
    text = verdict(marks).capitalize()
    return f"<p>{text}.</p>{figures}{table(rows, ['marks', 'events', 'offspring'])}"


def _time_scales(fit: Estimate) -> str:
    found = by_decade(unwrap(fit))
    values = zip(found.lags, found.branching_ratio, found.branching_ratio_stderr, strict=True)
    rows = ([f"{lag:g} s", with_error(ratio, error)] for lag, ratio, error in values)
    drawn = fit.cumulative(np.geomspace(fit.edges[1], fit.edges[-1], 60))
    return panels(
        table(rows, ["up to", "branching ratio"]),
        figure(drawn.plot, "The branching ratio up to each lag, with its 95% band."),
    )


def _through_time(fit: Estimate, timeline: Timeline | None) -> str:
    if not (days := fit.covariance.realizations):
        return ""
    caption = "The rate, and the part of it that the kernel does not explain."
    figures = [figure(fit.baseline_path().plot, caption)]
    if timeline is None and days > 1:
        timeline = fit.timeline()
    if timeline is not None:
        figures.append(
            figure(timeline.plot, "The branching ratio through time, with 95% intervals.")
        )
    return panels(*figures)


def _symmetry(fit: Estimate) -> str:
    if not fit.names[1:]:
        return "<p>With one component, symmetry holds by definition.</p>"
    text = f"<p>T{escape(str(fit.symmetry))[1:]}. The estimate is {fit.structure}.</p>"
    caption = "Rates, one point a realization. Under symmetry they scatter around the diagonal."
    return text + panels(figure(partial(plots.plot_daily_rates, unwrap(fit)), caption))


def _model(fit: Estimate) -> Hawkes | None:
    try:
        return fit.to_model()
    except InputError:
        return None


def _prices(fit: Estimate) -> str:
    names, covariance = fit.names, fit.covariance
    pairs = [
        (name, down)
        for name in names
        if name.split(" ")[-1] == "up" and (down := name.removesuffix("up") + "down") in names
    ]
    if not pairs:
        return ""
    model = _model(fit)
    beside = " The model is the Hawkes process with the estimated kernel." * (model is not None)
    figures = [
        figure(
            partial(covariance.plot_signature, model=model, pair=pair),
            f"The signature plot of {pair[0]} less {pair[1]}, with every jump one tick.{beside}",
        )
        for pair in pairs[:4]
    ]
    if pairs[1:]:
        draw = partial(covariance.plot_epps, model=model, first=pairs[0], second=pairs[1])
        figures.append(figure(draw, "The Epps curve of the first two prices."))
    return panels(*figures)


def _sections(
    fit: Estimate, power_law: PowerLawFit | None, timeline: Timeline | None
) -> Iterator[tuple[str, str]]:
    yield "Warnings", warning_boxes(fit.warnings)
    yield "Data", _data(fit)
    yield (
        "Kernel",
        panels(
            figure(
                partial(fit.plot, scale="linear"), "The short lags on linear axes, with 95% bands."
            ),
            figure(
                partial(fit.plot, scale="log", power_law=power_law),
                "All lags on log-log axes, averaged on log-spaced cells, with 95% bands.",
            ),
        ),
    )
    yield "Each kernel", _each_kernel(fit)
    yield "Norms", _norms(fit)
    yield "Marks", _marks(fit)
    yield "By time scale", _time_scales(fit)
    yield "Through time", _through_time(fit, timeline)
    yield "Covariance", panels(figure(fit.covariance.plot, "The covariance density as measured."))
    yield "Symmetry (H3)", _symmetry(fit)
    yield "Signature plot", _prices(fit)


def write_report(
    fit: Estimate,
    path: PathLike,
    power_law: PowerLawFit | None = None,
    timeline: Timeline | None = None,
) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", EstimationWarning
        )  # Of the side fits; the page has the rest.
        sections = list(_sections(fit, power_law, timeline))
        error = fit.branching_ratio_stderr
    ratio = with_error(fit.branching_ratio, error)
    lead = f"Branching ratio {ratio} over lags up to {fit.max_lag:g} s"
    if power_law is not None:
        lead += (
            f"; exponent {with_error(power_law.beta, power_law.beta_stderr)} from "
            f"{power_law.lo:g} to {power_law.hi:g} s"
        )
    if caveat := summary.tail_caveat(unwrap(fit)):
        lead += f". {caveat}"
    errors = (
        "Errors are one standard error."
        if np.isfinite(error)
        else "The data is too short for errors."
    )
    write_page(path, "Hawkes kernel estimate", lead, sections, errors)
