"""The self-contained HTML report. It has no scripts, and all names are escaped."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from html import escape

import numpy as np
from matplotlib.axes import Axes

from hawkspec._support.errors import EstimationWarning, InputError
from hawkspec._support.files import atomic_write
from hawkspec._support.results import unwrap
from hawkspec._support.types import PathLike
from hawkspec._version import __version__
from hawkspec.estimation import summary
from hawkspec.estimation.cumulative import by_decade
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.shapes.power_law import PowerLawFit
from hawkspec.estimation.timeline import Timeline
from hawkspec.model.hawkes import Hawkes
from hawkspec.report import plots
from hawkspec.report.canvas import detached_figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2733; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: .2rem }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d8dee4 }
.lead { font-size: 1.15rem; margin-top: 0 }
.warning { background: #fff4e0; border-left: 4px solid #e69f00; padding: .5rem .8rem }
.panels { display: grid; gap: 1rem; align-items: start;
          grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)) }
figure { margin: 0 } img { width: 100% } figcaption, footer { color: #57606a; font-size: .9rem }
footer { margin-top: 2rem } .scroll { overflow-x: auto; margin: .5rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; vertical-align: top }
thead th { border-bottom: 1px solid #d8dee4 }
"""
_OPEN_UP_TO = 12


def _table(rows: Iterable[Sequence[str]], head: Sequence[str] = ()) -> str:
    top = "".join(f"<th>{escape(cell)}</th>" for cell in head)
    body = "".join(
        f"<tr><th>{escape(first)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in rest)}</tr>"
        for first, *rest in rows
    )
    table = f"<table><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="scroll">{table}</div>'


def _figure(draw: Callable[[Axes], object], caption: str) -> str:
    figure, (ax,) = detached_figure()
    draw(ax)
    figure.savefig(image := io.BytesIO(), format="png", dpi=170)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    caption = escape(caption)
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )


def _panels(*parts: str) -> str:
    return f'<div class="panels">{"".join(parts)}</div>'


def _with_error(value: float, error: float) -> str:
    return f"{value:.3f}" + (f" \N{PLUS-MINUS SIGN} {error:.3f}" if error > 0 else "")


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
        _table(
            [
                *facts.items(),
                ("method", summary.method(unwrap(fit))),
                *(("note", note) for note in fit.notes),
            ]
        )
        + f"<details{' open' * (len(days) <= _OPEN_UP_TO)}><summary>Realizations</summary>"
        + f"{_table(days, head)}</details>"
    )


def _norms(fit: Estimate) -> str:
    names = fit.names if fit.names[1:] else ("events",)
    matrix = [
        [f"on {name}", *map(_with_error, row, errors)]
        for name, row, errors in zip(names, fit.norms, fit.norms_stderr, strict=True)
    ]
    rates = [
        [n, f"{r:.4g}", f"{b:.4g}"] for n, r, b in zip(names, fit.rates, fit.baseline, strict=True)
    ]
    tables = _table(matrix, ["effect", *(f"of {name}" for name in names)])
    tables += _table(rates, ["", "rate (1/s)", "baseline (1/s)"])
    if not fit.names[1:]:  # The next section draws the one curve.
        return tables
    caption = "The cumulative norm. If it still rises, the kernel goes on beyond the last lag."
    return _panels(
        f"<div>{tables}</div>", _figure(partial(plots.plot_cumulative_norm, unwrap(fit)), caption)
    )


def _time_scales(fit: Estimate) -> str:
    found = by_decade(unwrap(fit))
    values = zip(found.lags, found.branching_ratio, found.branching_ratio_stderr, strict=True)
    rows = ([f"{lag:g} s", _with_error(ratio, error)] for lag, ratio, error in values)
    drawn = fit.cumulative(np.geomspace(fit.edges[1], fit.edges[-1], 60))
    return _panels(
        _table(rows, ["up to", "branching ratio"]),
        _figure(drawn.plot, "The branching ratio up to each lag, with its 95% band."),
    )


def _through_time(fit: Estimate, timeline: Timeline | None) -> str:
    if not (days := fit.covariance.realizations):
        return ""
    caption = "The rate, and the part of it that the kernel does not explain."
    figures = [_figure(fit.baseline_path().plot, caption)]
    if timeline is None and days > 1:
        timeline = fit.timeline()
    if timeline is not None:
        figures.append(
            _figure(timeline.plot, "The branching ratio through time, with 95% intervals.")
        )
    return _panels(*figures)


def _symmetry(fit: Estimate) -> str:
    if not fit.names[1:]:
        return "<p>With one component, symmetry holds by definition.</p>"
    text = f"<p>T{escape(str(fit.symmetry))[1:]}. The estimate is {fit.structure}.</p>"
    caption = "Rates, one point a realization. Under symmetry they scatter around the diagonal."
    return text + _panels(_figure(partial(plots.plot_daily_rates, unwrap(fit)), caption))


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
        _figure(
            partial(covariance.plot_signature, model=model, pair=pair),
            f"The signature plot of {pair[0]} less {pair[1]}, with every jump one tick.{beside}",
        )
        for pair in pairs[:4]
    ]
    if pairs[1:]:
        draw = partial(covariance.plot_epps, model=model, first=pairs[0], second=pairs[1])
        figures.append(_figure(draw, "The Epps curve of the first two prices."))
    return _panels(*figures)


def _sections(
    fit: Estimate, power_law: PowerLawFit | None, timeline: Timeline | None
) -> Iterator[tuple[str, str]]:
    doubts = "".join(
        f'<p class="warning">{escape(text[0].upper() + text[1:])}.</p>' for text in fit.warnings
    )
    yield "Warnings", doubts or "<p>None.</p>"
    yield "Data", _data(fit)
    yield (
        "Kernel",
        _panels(
            _figure(
                partial(fit.plot, scale="linear"), "The short lags on linear axes, with 95% bands."
            ),
            _figure(
                partial(fit.plot, scale="log", power_law=power_law),
                "All lags on log-log axes, averaged on log-spaced cells, with 95% bands.",
            ),
        ),
    )
    yield "Norms", _norms(fit)
    yield "By time scale", _time_scales(fit)
    yield "Through time", _through_time(fit, timeline)
    yield "Covariance", _panels(_figure(fit.covariance.plot, "The covariance density as measured."))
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
        body = "".join(
            f"<h2>{title}</h2>{html}\n"
            for title, html in _sections(fit, power_law, timeline)
            if html
        )
        error = fit.branching_ratio_stderr
    ratio = _with_error(fit.branching_ratio, error)
    lead = f"Branching ratio {ratio} over lags up to {fit.max_lag:g} s"
    if power_law is not None:
        lead += (
            f"; exponent {_with_error(power_law.beta, power_law.beta_stderr)} from "
            f"{power_law.lo:g} to {power_law.hi:g} s"
        )
    if caveat := summary.tail_caveat(unwrap(fit)):
        lead += f". {caveat}"
    errors = (
        "Errors are one standard error."
        if np.isfinite(error)
        else "The data is too short for errors."
    )
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Hawkes kernel estimate</title><style>{_STYLE}</style></head>\n"
        f'<body><h1>Hawkes kernel estimate</h1><p class="lead">{lead}.</p>\n{body}'
        f"<footer>{errors} Made by hawkspec {__version__}.</footer></body></html>\n"
    )
    with atomic_write(path) as file:
        file.write(page.encode(errors="replace"))
