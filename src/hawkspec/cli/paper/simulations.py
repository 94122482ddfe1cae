"""The paper's section on simulated processes, with its estimator to the letter."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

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
from hawkspec.estimation.counting import as_measured
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.stages import factor
from hawkspec.events.realization import Events
from hawkspec.moments.measuring import covariance
from hawkspec.output.report.canvas import COLOURS, REFERENCE, detached_figure, finish, save_figure

_PAPER_EVENTS = {"exponential": "130,000", "power law": "130,000", "bisymmetric": "60,000"}
_PAPER_RATES = {"exponential": "1.333", "power law": "2", "bisymmetric": "1.4545"}
_DURATIONS = np.geomspace(3e3, 1e6, 7)
_STEPS = (0.01, 0.02, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
_QQ_LAGS = (0.05, 0.5, 1.5)
_RUNS, _RUNS_PER_DURATION, _RUNS_PER_STEP = 200, 8, 40


def _literal(events: Events, case: Case, step: float | None = None) -> Estimate:
    """Without warnings: the study tries steps that are too coarse on purpose."""
    measured = covariance(events, step or case.step, case.max_lag, drift=None)
    return factor(as_measured(measured), "symmetric", "cut")[0]


def kernels(folder: Path, rng: np.random.Generator) -> Section:
    figure, axes = detached_figure(2, 3)
    rows, panels = [], iter(axes)
    for case in (EXPONENTIAL, POWER_LAW, BISYMMETRIC):
        fit = _literal(case.model.simulate(case.duration, seed=rng), case)
        rows += [
            Row(
                f"{case.name}: events a component",
                _PAPER_EVENTS[case.name],
                f"{fit.counts.mean():,.0f}",
            ),
            Row(f"{case.name}: rate", _PAPER_RATES[case.name], f"{fit.rates.mean():.4g}"),
        ]
        for j, part in enumerate((", self", ", cross") if fit.names[1:] else ("",)):
            name, ax = case.name + part, next(panels)
            norm = f"{fit.norms[0, j]:.3f} +- {fit.norms_stderr[0, j]:.3f}"
            rows += [
                Row(f"{name}: norm", f"{case.model.norms[0, j]:g}", norm),
                Row(
                    f"{name}: relative L2 error",
                    "figure only",
                    f"{relative_error(fit, case.model, j):.3f}",
                ),
            ]
            ax.plot(fit.lags, fit.values[:, 0, j], ".", color=COLOURS[0], label="estimate")
            ax.plot(fit.lags, true_curve(case.model, fit.lags, j), label="truth", **REFERENCE)
            finish(ax, "lag (s)", "kernel (1/s)").set_title(name)
        if case is POWER_LAW:
            ax, lags = next(panels), fit.lags[1:]
            ax.plot(lags, fit.values[1:, 0, 0], ".", color=COLOURS[0], label="estimate")
            ax.plot(lags, true_curve(case.model, lags, 0), label="truth", **REFERENCE)
            finish(ax, "lag (s)", "kernel (1/s)", ("log", "log")).set_title("power law, log-log")
    next(panels).remove()
    save_figure(figure, folder / "kernels.png")
    return Section(
        "Three simulated cases",
        rows,
        "Errors are taken from one step on. We differ at lag 0, which covers half a cell: we "
        "report that cell's mean, twice the raw value.",
    )


def _convergence(ax: Axes, rng: np.random.Generator) -> list[Row]:
    model = EXPONENTIAL.model

    def squared_error(duration: float) -> float:
        return np.square(
            misses(_literal(model.simulate(duration, seed=rng), EXPONENTIAL), model)
        ).sum()

    errors = np.array(
        [np.mean([squared_error(t) for _ in range(_RUNS_PER_DURATION)]) for t in _DURATIONS]
    )
    line = stats.linregress(np.log(_DURATIONS), np.log(errors))
    ax.plot(_DURATIONS, errors, "o", color=COLOURS[0], label=f"slope {line.slope:.2f}")
    ax.plot(
        _DURATIONS,
        np.exp(np.log(errors * _DURATIONS).mean()) / _DURATIONS,
        label="1/T",
        **REFERENCE,
    )
    finish(ax, "duration T (s)", "squared error", ("log", "log"))
    return [
        Row("slope of the squared error against T", "-1", f"{line.slope:.3f} +- {line.stderr:.3f}")
    ]


def _distribution(ax: Axes, errors: np.ndarray) -> list[Row]:
    rows = []
    quantiles = stats.norm.ppf((np.arange(len(errors)) + 0.5) / len(errors))
    for lag, colour in zip(_QQ_LAGS, COLOURS, strict=False):
        sample = errors[:, round(lag / EXPONENTIAL.step) - 1]
        ax.plot(
            quantiles, np.sort(sample) / sample.std(), ".", color=colour, label=f"lag {lag:g} s"
        )
        found = f"sd {sample.std():.4f}, Shapiro-Wilk p = {stats.shapiro(sample).pvalue:.2f}"
        rows.append(Row(f"error at lag {lag:g} s", "Gaussian, wider near 0", found))
    ax.plot(quantiles, quantiles, **REFERENCE)
    finish(ax, "Gaussian quantile", "standardised error")
    neighbours = np.diag(np.corrcoef(errors.T), 1).mean()
    return [
        *rows,
        Row("correlation of errors at neighbouring lags", "about 0", f"{neighbours:+.3f}"),
    ]


def _best_step(axes: list[Axes], paths: list[Events]) -> list[Row]:
    model, rows = EXPONENTIAL.model, []
    fits = [[_literal(events, EXPONENTIAL, step) for events in paths] for step in _STEPS]
    measures = {
        "the paper's sum of squared errors": lambda fit: np.square(misses(fit, model)).sum(),
        "relative L2 error": lambda fit: relative_error(fit, model),
    }
    for ax, paper, (name, measure) in zip(
        axes, ("about 0.15", "not given"), measures.items(), strict=True
    ):
        errors = [np.mean([measure(fit) for fit in same]) for same in fits]
        ax.plot(_STEPS, errors, "o-", color=COLOURS[0])
        finish(ax, "step (s)", name, ("log", "log"))
        rows.append(Row(f"best step by {name}", paper, f"{_STEPS[np.argmin(errors)]:g}"))
    return rows


def errors(folder: Path, rng: np.random.Generator) -> Section:
    figure, axes = detached_figure(2, 2)
    rows, missed, paths = _convergence(axes[0], rng), [], []
    for run in range(_RUNS):
        events = EXPONENTIAL.model.simulate(EXPONENTIAL.duration, seed=rng)
        missed.append(misses(_literal(events, EXPONENTIAL), EXPONENTIAL.model))
        paths += [events] * (run < _RUNS_PER_STEP)
    rows += _distribution(axes[1], np.array(missed)) + _best_step(axes[2:], paths)
    save_figure(figure, folder / "errors.png")
    return Section(
        "Errors of the exponential case",
        rows,
        "The paper's measure sums over the lags without weighting by the step, so it favours "
        "coarse steps, which have fewer terms. Relative to the kernel's own size, the best step "
        "is smaller.",
    )
