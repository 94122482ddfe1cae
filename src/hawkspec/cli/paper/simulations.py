"""The paper's section on simulated processes, with its estimator to the letter."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from numpy.random import Generator
from scipy import stats

from hawkspec._support.types import Floats
from hawkspec.cli.paper.cases import (
    BISYMMETRIC,
    EXPONENTIAL,
    POWER_LAW,
    Case,
    Row,
    Section,
    misses,
    relative_error,
    true_curve,
)
from hawkspec.estimation.choosing import as_measured
from hawkspec.estimation.request import Request
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.spectral_solving import solve_spectral
from hawkspec.events.realization import Events
from hawkspec.model.hawkes import Hawkes
from hawkspec.moments.measuring import covariance
from hawkspec.output.report.canvas import BLUE, COLOURS, REFERENCE, finish, plot_file

_MODEL = EXPONENTIAL.model  # The errors are studied on this one.
_DURATIONS = np.geomspace(3e3, 1e6, 7)  # Seconds.
# In seconds, and closest around the paper's best step of about 0.15.
_STEPS = (0.01, 0.02, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
_QQ_LAGS = (0.05, 0.5, 1.5)  # Seconds: near the kernel's peak, on its slope and in its tail.
# The numbers of simulated paths are choices, which trade the study's noise against its time.
_RUNS = 200  # For the distribution of the errors.
_RUNS_PER_STEP = _RUNS // 5  # The first of those are estimated again at every step.
_RUNS_PER_DURATION = 8  # Few, since the longest has over a million events.


def _literal(events: Events, case: Case = EXPONENTIAL) -> Estimate:
    """Without warnings: the study tries steps that are too coarse on purpose."""
    measured = covariance(events, case.step, case.max_lag, drift=None)
    return solve_spectral(as_measured(measured), Request("symmetric", "cut"))


def _plot_with_truth(ax: Axes, fit: Estimate, case: Case, j: int, scale: str, title: str) -> None:
    shown = slice(1 if scale == "log" else 0, None)  # A log axis has no lag 0.
    lags = fit.lags[shown]
    ax.plot(lags, fit.values[shown, 0, j], ".", color=BLUE, label="estimate")
    ax.plot(lags, true_curve(case.model, lags, j), label="truth", **REFERENCE)
    finish(ax, "lag (s)", "kernel (1/s)", scale, scale).set_title(title)


def _recovery(case: Case, panels: Iterator[Axes], rng: Generator) -> Iterator[Row]:
    fit = _literal(case.model.simulate(case.duration, seed=rng), case)
    yield f"{case.name}: events a component", case.paper_events, f"{fit.counts.mean():,.0f}"
    yield f"{case.name}: rate", case.paper_rate, f"{fit.rates.mean():.4g}"
    for j, part in enumerate([", self", ", cross"] if case is BISYMMETRIC else [""]):
        name = case.name + part
        norm = f"{fit.norms[0, j]:.3f} +- {fit.norms_stderr[0, j]:.3f}"
        yield f"{name}: norm", f"{case.model.norms[0, j]:g}", norm
        error = relative_error(fit, case.model, j)
        yield f"{name}: relative L2 error", "figure only", f"{error:.3f}"
        _plot_with_truth(next(panels), fit, case, j, "linear", name)
    if case is POWER_LAW:
        _plot_with_truth(next(panels), fit, case, 0, "log", "power law, log-log")


def kernels(folder: Path, rng: Generator) -> Section:
    with plot_file(folder / "kernels.png", 3, 2) as axes:
        cases, panels = (EXPONENTIAL, POWER_LAW, BISYMMETRIC), iter(axes)
        rows = [row for case in cases for row in _recovery(case, panels, rng)]
        next(panels).remove()
    return Section(
        "Three simulated cases",
        rows,
        "Errors are taken from one step on. We differ at lag 0, which covers half a cell: we "
        "report that cell's mean, twice the raw value.",
    )


def _squared_error(fit: Estimate, model: Hawkes) -> float:
    return np.square(misses(fit, model)).sum()


def _convergence(ax: Axes, rng: Generator) -> Row:
    errors = []
    for duration in _DURATIONS:
        paths = (_MODEL.simulate(duration, seed=rng) for _ in range(_RUNS_PER_DURATION))
        errors.append(np.mean([_squared_error(_literal(events), _MODEL) for events in paths]))
    line = stats.linregress(np.log(_DURATIONS), np.log(errors))
    ax.plot(_DURATIONS, errors, "o", color=BLUE, label=f"slope {line.slope:.2f}")
    ax.plot(_DURATIONS, stats.gmean(_DURATIONS * errors) / _DURATIONS, label="1/T", **REFERENCE)
    finish(ax, "duration T (s)", "squared error", "log", "log")
    return "slope of the squared error against T", "-1", f"{line.slope:.3f} +- {line.stderr:.3f}"


def _distribution(ax: Axes, errors: Floats) -> Iterator[Row]:
    quantiles = stats.norm.ppf((np.arange(_RUNS) + 0.5) / _RUNS)
    for lag, colour in zip(_QQ_LAGS, COLOURS, strict=False):
        sample, label = errors[:, round(lag / EXPONENTIAL.step) - 1], f"lag {lag:g} s"
        ax.plot(quantiles, np.sort(sample) / sample.std(), ".", color=colour, label=label)
        ours = f"sd {sample.std():.4f}, Shapiro-Wilk p = {stats.shapiro(sample).pvalue:.2f}"
        yield f"error at {label}", "Gaussian, wider near 0", ours
    ax.plot(quantiles, quantiles, **REFERENCE)
    finish(ax, "Gaussian quantile", "standardised error")
    neighbours = np.diag(np.corrcoef(errors.T), 1).mean()
    yield "correlation of errors at neighbouring lags", "about 0", f"{neighbours:+.3f}"


def _best_step(axes: list[Axes], paths: list[Events]) -> Iterator[Row]:
    cases = [EXPONENTIAL._replace(step=step) for step in _STEPS]
    fits = [[_literal(events, case) for events in paths] for case in cases]
    for ax, name, paper, measure in (
        (axes[0], "the paper's sum of squared errors", "about 0.15", _squared_error),
        (axes[1], "relative L2 error", "not given", relative_error),
    ):
        errors = [np.mean([measure(fit, _MODEL) for fit in at_step]) for at_step in fits]
        ax.plot(_STEPS, errors, "o-", color=BLUE)
        finish(ax, "step (s)", name, "log", "log")
        yield f"best step by {name}", paper, f"{_STEPS[np.argmin(errors)]:g}"


def errors(folder: Path, rng: Generator) -> Section:
    with plot_file(folder / "errors.png", 2, 2) as axes:
        rows, missed, paths = [_convergence(axes[0], rng)], [], []
        for run in range(_RUNS):
            events = _MODEL.simulate(EXPONENTIAL.duration, seed=rng)
            missed.append(misses(_literal(events), _MODEL))
            if run < _RUNS_PER_STEP:
                paths.append(events)
        rows += _distribution(axes[1], np.array(missed))
        rows += _best_step(axes[2:], paths)
    return Section(
        "Errors of the exponential case",
        rows,
        "The paper's measure sums over the lags without weighting by the step, so it favours "
        "coarse steps, which have fewer terms. Relative to the kernel's own size, the best step "
        "is smaller.",
    )
