"""The report on an estimate."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hawkspec._support.errors import EstimationWarning, InputError
from hawkspec._support.types import PathLike
from hawkspec.estimation.cumulative import by_decade
from hawkspec.estimation.marks import verdict
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.shapes.power_law import PowerLawFit
from hawkspec.estimation.timeline import Timeline
from hawkspec.events.classes import class_labels
from hawkspec.events.provenance import read_calls
from hawkspec.events.states import LAST
from hawkspec.model.hawkes import Hawkes
from hawkspec.output import printouts as summary
from hawkspec.output.report import class_plots as classes
from hawkspec.output.report import matrices, plots
from hawkspec.output.report.canvas import COLOURS, literal
from hawkspec.output.report.factor_plots import factors_table
from hawkspec.output.report.fonts import legible, with_fonts
from hawkspec.output.report.html import (
    Drawn,
    drawing,
    figure,
    figures,
    note_list,
    panels,
    recipe,
    table,
    warning_boxes,
    with_error,
    write_page,
)
from hawkspec.parts.factors import Factors

_OPEN_UP_TO = 12


def _data(fit: Estimate) -> str:
    covariance = fit.covariance
    facts = dict(summary.data_facts(covariance))
    facts["dropped"] = (
        ", ".join(f"{day.label} ({day.events} events)" for day in covariance.dropped) or "none"
    )
    facts.setdefault("ties", "none")
    if numbered := [
        f"{a} is {b}" for a, b in zip(legible(fit.names), fit.names, strict=True) if a != b
    ]:
        facts["in the plots"] = f"no installed font draws some names, so {', '.join(numbered)}"
    facts.setdefault("clock", "no resolution shows")
    days = [
        [
            record.provenance.label or str(number),
            f"{record.moments.duration:,.6g}",
            *(f"{count:,}" for count in record.moments.counts),
            f"{record.provenance.tied:,}",
            ", ".join(record.provenance.files),
        ]
        for number, record in enumerate(covariance._records, 1)
    ]
    head = [
        "realization",
        "seconds",
        *(fit.names if fit.names[1:] else ["events"]),
        "ties",
        "files",
    ]
    return (
        table([*facts.items(), ("method", summary.method(fit))])
        + f"<details{' open' * (len(days) <= _OPEN_UP_TO)}><summary>Realizations</summary>"
        + f"{table(days, head)}</details>"
    )


def _kernels(fit: Estimate, power_law: PowerLawFit | None) -> str:
    overlaid = (
        panels(
            figure(
                partial(fit.plot, scale="linear"), "The short lags on linear axes, with 95% bands."
            ),
            figure(
                partial(fit.plot, scale="log", power_law=power_law),
                "All lags on log-log axes, with 95% bands where they exclude zero.",
            ),
        )
        if len(fit.names) <= 2 or power_law
        else ""
    )
    if len(fit.names) <= 2:
        return overlaid
    caption = matrices.kernel_panels(fit, canvas := Figure())
    return f'<div class="wide">{drawing(canvas, caption)}</div>{overlaid}'


def _norms(fit: Estimate) -> str:
    names, errors = fit.names if fit.names[1:] else ("events",), fit.norms_stderr
    rates = table(
        (
            [name, f"{rate:.4g}", f"{baseline:.4g}", f"{share:.1%}"]
            for name, rate, baseline, share in zip(
                names, fit.rates, fit.baseline, fit.exogenous, strict=True
            )
        ),
        ["", "rate (1/s)", "baseline (1/s)", "exogenous share"],
    )
    if not fit.names[1:]:
        return table([["norm", with_error(fit.norms.item(), errors.item())]]) + rates
    if len(names) > matrices.MOST_IN_FULL:
        strongest = np.argsort(-np.abs(fit.norms), axis=None, kind="stable")[: len(names)]
        rows = (
            [
                f"{names[j]} \N{RIGHTWARDS ARROW} {names[i]}",
                with_error(fit.norms[i, j], errors[i, j]),
            ]
            for i, j in zip(*np.divmod(strongest, len(names)), strict=True)
        )
        listed = table(rows, [f"the {len(names)} largest of {fit.norms.size:,}", "norm"])
        tables = f"<details><summary>Norms and rates</summary>{panels(listed, rates)}</details>"
    else:
        matrix = (
            [f"on {name}", *map(with_error, *row)]
            for name, *row in zip(names, fit.norms, errors, strict=True)
        )
        tables = table(matrix, ["effect", *(f"of {name}" for name in names)]) + rates
    heat = "The norms. Those that differ from zero, at a false discovery rate of 5%, are marked."
    rising = "The largest norms up to each lag. One that still rises goes on beyond the last."
    cumulative = partial(plots.plot_cumulative_norm, fit)
    return panels(figure(fit.plot_norms, heat), figure(cumulative, rising)) + tables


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
    drawn = panels(
        figure(marks.plot, "The mean number of children of an event, with 95% intervals."),
        figure(partial(classes.plot_by_lag, fit), "Each class's children up to a lag."),
    )
    text = verdict(marks).capitalize()
    return f"<p>{text}.</p>{drawn}{table(rows, ['marks', 'events', 'offspring'])}"


def _plot_state(own: Factors, title: str, ax: Axes) -> None:
    own.plot(ax).set_xlabel(literal(title))
    with_fonts(ax)


def _states(fit: Estimate) -> str:
    if not (states := fit.states):
        return ""
    text = (
        "<p>Each intensity is multiplied by the factors of the levels that held just before. They "
        "average 1, so the kernel is the mean one.</p>"
    )
    drawn = (
        (partial(_plot_state, own, title), f"The factors by {title}, with 95% intervals.")
        for name, own in states.items()
        for title in ["the type of the last event" if name == LAST else name]
    )
    tables = (
        f"<details><summary>Table for {escape(name)}</summary>{factors_table(own)}</details>"
        for name, own in states.items()
    )
    return text + figures(*drawn) + "".join(tables)


def _time_scales(fit: Estimate) -> str:
    found = by_decade(fit)
    ratios = map(with_error, found.branching_ratio, found.branching_ratio_stderr)
    drawn = fit.cumulative(np.geomspace(fit.edges[1], fit.edges[-1], 60))
    which = ", for the largest entries" * (fit.norms.size > len(COLOURS))
    return table(
        [["branching ratio", *ratios]], ["up to", *(f"{lag:g} s" for lag in found.lags)]
    ) + figures(
        (drawn.plot, "The branching ratio up to each lag, with its 95% band."),
        (fit.covariance.plot, f"The covariance density as measured{which}."),
    )


def _through_time(fit: Estimate, timeline: Timeline | None) -> str:
    if not (days := fit.covariance.realizations):
        return ""
    caption = "The event rate, and the baseline: the part of it that the kernel does not explain."
    if ((path := fit.baseline_path()).values.sum(axis=1) < 0).any():
        caption += " It is negative where fewer events came than the kernel alone predicts."
    if timeline is None and days == 1:
        return figures((path.plot, caption))
    ratios = "The branching ratio through time, with 95% intervals."
    if fit.method == "likelihood":
        ratios += " These are spectral estimates, and can differ from the likelihood's."
    return figures((path.plot, caption), ((timeline or fit.timeline()).plot, ratios))


def _symmetry(fit: Estimate) -> str:
    if not fit.names[1:]:
        return ""
    asked = "mirror each other" if fit.structure == "mirror" else "behave alike"
    used = "imposes none" if fit.structure == "general" else "imposes it"
    text = f"<p>Do the components {asked}? Here {escape(str(fit.symmetry))}. The fit {used}.</p>"
    caption = "Rates through time. Under symmetry they scatter around the diagonal."
    return text + figures((partial(plots.plot_daily_rates, fit), caption))


def _model(fit: Estimate) -> Hawkes | None:
    """One with a covariance in closed form."""
    try:
        return None if fit.states else fit.to_model()
    except InputError:
        return None


def _prices(fit: Estimate) -> list[Drawn]:
    names, covariance = fit.names, fit.covariance
    pairs = [
        (name, down)
        for name in names
        if name.split(" ")[-1] == "up" and (down := name.removesuffix("up") + "down") in names
    ]
    if not pairs:
        return []
    model = _model(fit)
    beside = " The model is the Hawkes process with the estimated kernel." * (model is not None)
    drawn: list[Drawn] = [
        (
            partial(covariance.plot_signature, model=model, pair=pair),
            f"Signature plot of {pair[0]} less {pair[1]}, with every jump one tick.{beside}",
        )
        for pair in pairs[:4]
    ]
    if pairs[1:]:
        draw = partial(covariance.plot_epps, model=model, first=pairs[0], second=pairs[1])
        drawn.append((draw, "The Epps curve of the first two prices."))
    return drawn


def _classes(own: Factors) -> list[float] | None:
    """As `estimate` takes them. Values that are levels of their own need no edges."""
    if own.edges is None or own.levels != tuple(class_labels(edges := tuple(own.edges.tolist()))):
        return None
    return list(edges) or None


def _code(fit: Estimate, power_law: PowerLawFit | None) -> str:
    inner, edges = fit, fit.covariance.mark_edges
    names = ("step", "max_lag", "method", "grid", "structure", "tail", "seasonal", "drift")
    options = {name: repr(getattr(fit, name)) + "," for name in names}
    for name in inner._chosen:
        default = None if name in ("step", "max_lag") else "auto"
        options[name] = f"{default!r},  # {getattr(fit, name)!r} was chosen."
    options["marks"] = f"{None if edges is None else edges.tolist()},"
    if fit.states:
        classes = {name: _classes(own) for name, own in fit.states.items()}
        options["states"] = f"{classes!r},"
    listed = "".join(f"    {name}={value}\n" for name, value in options.items())
    lines = [read_calls([record.provenance for record in inner.covariance._records])]
    lines.append(f"fit = hs.estimate(\n    data,\n{listed})")
    if law := power_law:
        lines.append(f"law = fit.fit_power_law({law.lo!r}, {law.hi!r}, {law.entry!r})")
    return "\n".join(lines + ["fit = fit.smooth()"] * fit.smoothed)


def _sections(
    fit: Estimate,
    power_law: PowerLawFit | None,
    timeline: Timeline | None,
    command: str,
    spelt: Callable[[str], str],
) -> Iterator[tuple[str, str]]:
    yield "Warnings", warning_boxes([*map(spelt, fit.warnings)])
    yield "Kernel", _kernels(fit, power_law)
    yield "By time scale", _time_scales(fit)
    yield "Notes", note_list([*map(spelt, fit.notes)])
    yield "Norms", _norms(fit)
    yield "Marks", _marks(fit)
    yield "States", _states(fit)
    yield "Through time", _through_time(fit, timeline)
    yield "Prices", figures(*_prices(fit))
    yield "Symmetry", _symmetry(fit)
    yield "Data", _data(fit)
    yield "To make it again", recipe(_code(fit, power_law), command)


def write_report(
    fit: Estimate,
    path: PathLike,
    power_law: PowerLawFit | None = None,
    timeline: Timeline | None = None,
    command: str = "",
    spelt: Callable[[str], str] = str,
) -> None:
    """`spelt` puts the advice in the caller's terms, such as flags."""
    with warnings.catch_warnings():
        # Those of the side fits. The page has the rest.
        warnings.simplefilter("ignore", EstimationWarning)
        sections = list(_sections(fit, power_law, timeline, command, spelt))
        error = fit.branching_ratio_stderr
    lead = f"Branching ratio {spelt(summary.headline(fit))}"
    if power_law is not None:
        lead += (
            f". Exponent {with_error(power_law.beta, power_law.beta_stderr)} from "
            f"{power_law.lo:g} to {power_law.hi:g} s"
        )
    errors = (
        "Errors are one standard error."
        if np.isfinite(error)
        else "The data is too short for errors."
    )
    write_page(path, summary.TITLE, escape(lead), sections, errors)
