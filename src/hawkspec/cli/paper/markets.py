"""The paper's analysis of futures, on a user's files or on simulated days in their place."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec.cli.paper.cases import Row, Section
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.shapes.power_law import PowerLawFit
from hawkspec.estimation.stages import estimate
from hawkspec.events.realization import Events
from hawkspec.model.hawkes import Hawkes
from hawkspec.output.report.canvas import plot_file
from hawkspec.output.report.plots import plot_daily_rates
from hawkspec.parts.kernels import Tabulated

_DAYS = 75  # As many as the paper has.
# The paper's table for Bund trades: alpha and beta by step, as they are printed beside ours.
_PAPER_FITS = {
    1: "0.146, -1.415",
    0.5: "0.118, -1.303",
    0.1: "0.099, -1.053",
    0.05: "0.093, -1.036",
    0.01: "0.089, -0.999",
}
_FIT_UP_TO = 50  # Seconds. A choice: half of the lags for trades, to stay clear of their end.
SIMULATED = (
    "The Bund and DAX data are not public. These days are simulated from kernels like those that "
    "the paper reports, so they test the method and say nothing about the markets."
)


def _cut_power_law(alpha: float, beta: float, gamma: float, support: float) -> Tabulated:
    """With an exponent near -1, the kernel needs an end to have a norm below 1."""
    edges = np.geomspace(gamma, support + gamma, 400)
    return Tabulated(np.maximum(edges - gamma, 0), alpha * np.sqrt(edges[1:] * edges[:-1]) ** beta)


def _mid_price(itself: Tabulated | None, cross: Tabulated) -> Hawkes:
    return Hawkes(0.04, [[itself, cross], [cross, itself]], names=("up", "down"))


_HALF = _cut_power_law(0.0475, -0.99, 0.05, 200)
TRADES = Hawkes(0.08, _cut_power_law(0.099, -1.05, 0.01, 100))
BUND_MID = _mid_price(None, _cut_power_law(0.095, -0.99, 0.05, 200))
DAX_MID = _mid_price(_HALF, _HALF)


def simulated_days(model: Hawkes, rng: np.random.Generator) -> list[Events]:
    """Days with millisecond stamps and their ties merged, each at its own level of activity."""
    days, length = [], 2 * 3600  # Two hours a day.
    for level in rng.lognormal(0, 0.25, _DAYS):
        day = Hawkes(model.baseline * level, model.kernel)
        times = day.simulate(length, seed=rng, method="cluster", burn_in=length).times
        stamps = {
            name: np.unique((t * 1000).astype(np.int64))
            for name, t in zip(model.names, times, strict=True)
        }
        days.append(Events(stamps, start=0, end=length * 1000, unit="ms"))
    return days


def _power_law(fit: Estimate, entry: tuple[int, int] = (0, 0)) -> tuple[PowerLawFit | None, str]:
    try:
        law = fit.fit_power_law(fit.step, _FIT_UP_TO, entry)
    except InputError:
        return None, "no power law fits"
    return law, f"{law.alpha:.3f}, {law.beta:.3f}"


def _summary(fit: Estimate) -> Row:
    return "days, events", str(_DAYS), f"{fit.covariance.realizations}, {fit.counts.sum():,}"


def trades(data: Iterable[Events], title: str, path: Path, remark: str) -> Section:
    fits = {step: estimate(data, step, 100, seasonal=False, drift=None) for step in _PAPER_FITS}
    fit = fits[0.1]
    rows = [
        _summary(fit),
        ("branching ratio at step 0.1", "not given", f"{fit.branching_ratio:.3f}"),
    ]
    for step, paper in _PAPER_FITS.items():
        rows.append((f"alpha, beta at step {step:g}", paper, _power_law(fits[step])[1]))
    with plot_file(path, 2, title=title) as axes:
        fit.plot(axes, power_law=_power_law(fit)[0])
    method = (
        f"The paper does not give the range of its fits; ours run from one step to {_FIT_UP_TO} "
        "s. We differ in extending the covariance beyond the last lag, since cutting it biases "
        "long memory."
    )
    return Section(title, rows, f"{remark} {method}")


def mid_prices(
    data: Iterable[Events], title: str, path: Path, remark: str, paper: tuple[str, str]
) -> Section:
    """`paper` is what it reports for the self kernel's size and for the cross kernel's fit."""
    fit = estimate(data, 0.5, 200, structure="symmetric", seasonal=False, drift=None)
    law, fitted = _power_law(fit, (0, 1))
    verdict = "rejected" if fit.symmetry.rejected else "not rejected"
    with plot_file(path, 2, 2, title) as axes:
        plot_daily_rates(fit, axes[0])
        fit.covariance.plot(axes[1])
        fit.plot(axes[2:], power_law=law)
    rows = [
        _summary(fit),
        ("symmetry (H3)", "holds, by eye", f"{verdict}, p = {fit.symmetry.pvalue:.2g}"),
        ("norms: self, cross", paper[0], f"{fit.norms[0, 0]:.3f}, {fit.norms[0, 1]:.3f}"),
        ("cross kernel: alpha, beta", paper[1], fitted),
    ]
    return Section(title, rows, remark)
