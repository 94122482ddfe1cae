"""The automatic grid, and smoothing."""

import re
from functools import partial

import naive
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import (
    BISYMMETRIC,
    EXPONENTIAL,
    POWER_LAW,
    SIGMAS,
    assert_covers,
    assert_share,
    ignore_doubts,
    power_law,
)

import hawkspec as hs

pytestmark = pytest.mark.slow


@ignore_doubts
@pytest.mark.parametrize(("model", "end", "last"), [(EXPONENTIAL, 1e5, 2), (POWER_LAW, 65_000, 20)])
def test_no_tuning_beats_the_best_step_chosen_with_the_truth(model, end, last):
    lags, kernel = np.linspace(0, last, 2001), model.kernel[0][0]
    paths = [model.simulate(end, seed=seed) for seed in range(16)]

    def error(fit):
        return np.mean([np.linalg.norm(fit(path)(lags)[:, 0, 0] - kernel(lags)) for path in paths])

    steps = np.geomspace(0.02, 0.64, 6)
    best = min(error(partial(hs.estimate, step=step, max_lag=last)) for step in steps)
    assert error(lambda path: hs.estimate(path).smooth()) < best


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_the_grid_follows_the_time_scale(scale):
    fit = hs.estimate(EXPONENTIAL.simulate(1e5, seed=0).times[0] * scale)
    assert 0.005 <= fit.step / scale <= 0.1 and 1 <= fit.max_lag / scale <= 10
    assert "chose step and max_lag" in str(fit)


@ignore_doubts
def test_the_step_is_a_multiple_of_the_clock_and_given_values_stay():
    stamps = np.unique((POWER_LAW.simulate(2e5, seed=0).times[0] * 4).astype(int)) * 250
    assert hs.estimate(hs.Events(stamps, unit="ms")).step == 0.25
    events = EXPONENTIAL.simulate(1e5, seed=0)
    assert hs.estimate(events, step=0.03).step == 0.03
    assert hs.estimate(events, max_lag=3).max_lag == pytest.approx(3)


def test_the_pilot_loses_nothing_of_a_generator(monkeypatch):
    monkeypatch.setattr("hawkspec.estimation.observing.SURVEYED_EVENTS", 30_000)
    days = [EXPONENTIAL.simulate(1e4, seed=seed) for seed in range(6)]
    assert hs.estimate(iter(days)).counts == sum(day.counts for day in days)


@ignore_doubts
def test_a_long_tail_is_reported_and_poisson_data_is_not():
    fit = hs.estimate(hs.Hawkes(1, power_law(0.9, -1.2, 0.001)).simulate(3e5, seed=0))
    assert fit.grid == "log" and "not died out" in " ".join(fit.notes)
    assert "no time scale" in hs.estimate(hs.Hawkes(1, None).simulate(1e5, seed=0)).notes[0]


_EDGES = np.linspace(0, 3, 301)
STRUCTURES = {
    "delayed bump": (
        hs.Tabulated(_EDGES, 1.6 * np.exp(-(((_EDGES[1:] - 1.5) / 0.1) ** 2) / 2)),
        [0.5, 1.5, 2.5],
    ),
    "box": (hs.Tabulated([0, 1], [0.5]), [0.1, 0.9, 1.1]),
    "two scales": (hs.Exponential(10, 50) + hs.Exponential(0.15, 0.5), [0.04, 0.3, 2]),
    "inhibition": (hs.Exponential(2, 6) + hs.Exponential(-0.3, 1), [0.1, 1, 2]),
}


@ignore_doubts
@pytest.mark.parametrize("name", STRUCTURES)
def test_smoothing_keeps_real_structure_and_the_norm(name):
    kernel, marks = STRUCTURES[name]
    raw = hs.estimate(hs.Hawkes(3, kernel).simulate(5e4, seed=0), 0.01, 8)
    smooth, expected = raw.smooth(), naive.cell_means(kernel, raw.edges)
    errors = [np.linalg.norm(fit.values[:, 0, 0] - expected) for fit in (raw, smooth)]
    assert errors[1] < errors[0] / 2
    assert smooth.norms == pytest.approx(raw.norms)
    cells = raw.lags.searchsorted(marks)
    assert (
        np.abs(smooth.values[cells, 0, 0] - expected[cells]) < 2 * raw.stderr[cells, 0, 0]
    ).all()


@pytest.mark.parametrize("grid", ["linear", "log"])
def test_smoothing_keeps_symmetry_and_shrinks_the_errors(grid):
    raw = hs.estimate(BISYMMETRIC.simulate(4e4, seed=0), 0.01, 2, grid=grid, structure="symmetric")
    smooth = raw.smooth()
    np.testing.assert_array_equal(smooth.values[:, 0, 1], smooth.values[:, 1, 0])
    assert smooth.stderr.mean() < raw.stderr.mean()
    assert smooth.branching_ratio_stderr == pytest.approx(raw.branching_ratio_stderr)
    assert (
        abs(smooth(0.25)[0, 0, 1] - np.exp(-1))
        < SIGMAS * raw.stderr[raw.lags.searchsorted(0.25), 0, 1]
    )


@pytest.mark.parametrize("seed", range(3))
def test_many_components_invent_no_long_memory(seed):
    assert (
        hs.estimate(hs.Hawkes([1] * 10, [[None] * 10] * 10).simulate(3e4, seed=seed)).max_lag <= 5
    )


@ignore_doubts
def test_scales_too_far_apart_for_a_linear_grid_get_the_log_grid():
    model = hs.Hawkes(1, hs.Exponential(30, 100) + hs.Exponential(0.004, 0.01))
    fit = hs.estimate(model.simulate(3e5, seed=0))
    assert fit.grid == "log" and fit.step <= 0.002 and fit.max_lag > 300


@ignore_doubts
@pytest.mark.parametrize(
    ("kernel", "events"),
    [(hs.Exponential(1.2, 2), 300), (hs.Exponential(1.2, 2), 1000), (hs.Exponential(0.05, 1), 5e4)],
)
def test_a_faint_tail_is_not_cut_and_intervals_cover(kernel, events):
    model = hs.Hawkes(1, kernel)
    fits = [hs.estimate(model.simulate(events / model.rates[0], seed=s)) for s in range(60)]
    ratios = np.array([fit.branching_ratio for fit in fits])
    assert_covers(ratios, [fit.branching_ratio_stderr for fit in fits], kernel.norm, 0.92)
    # The shortest grids still hold nine tenths of the norm.
    assert np.quantile([fit.max_lag for fit in fits], 0.1) * kernel.beta > np.log(10)


@ignore_doubts
def test_a_tail_behind_a_tall_peak_is_found():
    model = hs.Hawkes(0.14, hs.Exponential(175, 500) + power_law(0.37, -1.3, 0.05))
    fits = [hs.estimate(model.simulate(2000, seed=seed), grid="log") for seed in range(20)]
    assert np.quantile([fit.max_lag for fit in fits], 0.1) >= 0.3


def test_narrow_bumps_at_late_lags_are_resolved():
    edges = np.linspace(0, 4, 2001)
    masses = sum(np.diff(stats.norm.cdf(edges, *bump)) for bump in ((1, 0.02), (3, 0.1))) / 4
    kernel, lags = hs.Tabulated(edges, masses / 0.002), edges[1:] - 0.001
    fit = hs.estimate(hs.Hawkes(1, kernel).simulate(1e5, seed=0))
    miss = np.linalg.norm(fit(lags)[:, 0, 0] - kernel(lags))
    assert fit.step <= 0.01 and miss < 1.5 * np.sqrt(len(lags) * np.mean(fit.stderr**2))


@ignore_doubts
@pytest.mark.parametrize("rate", [30_000, 44_100, 1024, 24_414.0625])
@pytest.mark.parametrize("stored", ["floats", "microseconds", "a table"])
def test_a_sample_rate_is_taken_for_the_clock(rate, stored):
    times = hs.Hawkes(5, hs.Exponential(600, 1000)).simulate(1000, seed=0).times[0]
    data = np.unique(np.floor(times * rate)) / rate
    if stored != "floats":
        stamps = np.rint(data * 1e6).astype(int) + 1_700_000_000 * 10**6
        data = (
            hs.read(pa.table({"t": stamps}))
            if stored == "a table"
            else hs.Events(stamps, unit="us")
        )
    fit = hs.estimate(data)
    assert fit.covariance.clock == pytest.approx(1 / rate, rel=1e-9)
    assert fit.step * rate == pytest.approx(round(fit.step * rate), abs=1e-6)


@given(st.integers(0, 10**6), st.floats(-4, 4), st.sampled_from([None, 6, 9]))
def test_chance_stamps_show_no_sample_rate(seed, log_gap, decimals):
    times = np.random.default_rng(seed).exponential(10**log_gap, 300).cumsum()
    times = times if decimals is None else times.round(decimals)
    assert (
        hs.covariance(times, times[-1] / 9, times[-1] / 9).clock <= 10.0 ** -(decimals or 9) * 1.01
    )


@ignore_doubts
@pytest.mark.parametrize(
    ("model", "end"),
    [
        (hs.Hawkes(1, hs.Exponential(3, 10) + hs.Exponential(0.03, 0.1)), 3000),
        (hs.Hawkes(1, power_law(0.8, -1.5, 0.1)), 3e4),
        (hs.Hawkes(1, [[None] * 4] * 4), 2000),
    ],
    ids=["two scales", "heavy tail", "independent"],
)
def test_the_untuned_headline_covers_the_ratio_up_to_its_lag(model, end):
    covered = []
    for seed in range(20):
        printed = " ".join(str(hs.estimate(model.simulate(end, seed=seed, burn_in=end))).split())
        headline = re.search(r"interval (\S+) to (\S+)\).* over lags 0 to (\S+) s", printed)
        low, high, lag = map(float, headline.groups())
        kernel = model.kernel[0][0]
        covered.append(low <= (naive.integral(kernel, lag) if kernel else 0.0) <= high)
    assert_share(np.mean(covered), len(covered), 0.95)
