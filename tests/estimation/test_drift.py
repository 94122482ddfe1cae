"""A baseline that drifts: its removal on a time scale that the user gives, on every route."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import (
    BISYMMETRIC,
    EXPONENTIAL,
    POWER_LAW,
    SIGMAS,
    assert_covers,
    assert_mean,
    ignore_doubts,
    switching,
)

import hawkspec as hs
from hawkspec.cli import main
from hawkspec.moments.drift import drift_covariance
from hawkspec.moments.grids import make_grid

HALF = hs.Exponential(2, 4)
ONE_WAY = [[hs.Exponential(1, 4), None], [HALF, hs.Exponential(1, 2)]]


@pytest.mark.parametrize("drift", [9, 60])
def test_a_line_is_told_from_an_echo_that_outlasts_the_kernel(drift):
    model, grid = hs.Hawkes([1, 2], ONE_WAY), make_grid(0.05, 4, "linear", drift)
    level, slope = np.array([[3, 1], [1, 2]]), np.array([[0.02, 0.01], [-0.005, 0.01]])
    slow = model.covariance(grid.slow.step, grid.slow.max_lag)
    line = (level - slope * slow.lags[:, None, None]) * slow.step
    found = drift_covariance(grid, slow.values + line) / grid.step
    np.testing.assert_allclose(found, level - slope * grid.lags[:, None, None], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("grid", ["linear", "log"])
@pytest.mark.parametrize(("norm", "max_lag"), [(0, 2), (0.5, 2), (0.8, 4)])
def test_the_ratio_is_unbiased_and_covered(norm, max_lag, grid):
    kernel = hs.Exponential(4 * norm, 4)
    paths = [switching(kernel, seed, end=3e4) for seed in range(20)]
    fits = [hs.estimate(path, 0.05, max_lag, grid=grid, drift=10) for path in paths]
    norms = [fit.norms[0, 0] for fit in fits]
    assert_mean(norms, norm)
    assert_covers(norms, [fit.branching_ratio_stderr for fit in fits], norm)


@pytest.mark.slow
def test_components_may_drift_apart():
    fits = [hs.estimate(switching(ONE_WAY, s, 500, 3e4, d=2), 0.05, 4, drift=25) for s in range(12)]
    assert_mean([fit.norms for fit in fits], hs.Hawkes(1, ONE_WAY).norms)


@pytest.mark.slow
def test_a_constant_baseline_gets_no_bias():
    paths = [EXPONENTIAL.simulate(3e4, seed=seed) for seed in range(20)]
    shifts = [
        hs.estimate(path, 0.05, 2, drift=50).norms - hs.estimate(path, 0.05, 2, drift=None).norms
        for path in paths
    ]
    assert_mean(shifts, 0)


@pytest.mark.slow
def test_with_a_shared_profile_too():
    def day(seed):
        phase = np.random.default_rng(seed).uniform(0, 6.3)
        t = np.arange(7200)
        rate = 1 + 0.7 * np.sin(t / 300 + phase) + 3 * np.exp(-(((t % 1200 - 600) / 80) ** 2))
        return hs.Hawkes(hs.Tabulated(np.arange(7201), rate), HALF).simulate(7200, seed=seed)

    fit = hs.estimate([day(seed) for seed in range(30)], 0.1, 2, seasonal=True, drift=100)
    assert abs(fit.branching_ratio - 0.5) < SIGMAS * fit.branching_ratio_stderr < 0.03


@pytest.mark.slow
def test_the_untuned_grid_and_the_baseline_through_time():
    edges = np.arange(0, 100_001, 10)
    baseline = hs.Tabulated(edges, 1 + 0.7 * np.sin(edges[1:] / 3000))
    fit = hs.estimate(hs.Hawkes(baseline, HALF).simulate(1e5, seed=0), drift=400)
    assert fit.max_lag <= 10 and fit.drift == 400 and "90% of the time" in str(fit)
    assert abs(fit.branching_ratio - 0.5) < SIGMAS * fit.branching_ratio_stderr
    path = fit.baseline_path()
    misses = path.values[:, 0] - baseline((path.starts + path.ends) / 2)
    # (1 - n)^2 times the variance of a Hawkes rate is the rate over the length.
    assert np.mean(misses**2 * (path.ends - path.starts)) == pytest.approx(2, rel=0.5)


@ignore_doubts
@pytest.mark.parametrize("grid", ["linear", "log"])
def test_files_workers_merging_and_saving_agree(tmp_path, grid, capsys):
    days = [(switching(HALF, seed, 100, 600).times[0] * 1e6).astype(int) for seed in range(3)]
    for n, day in enumerate(days):
        np.savetxt(tmp_path / f"day{n}.csv", day + (1_700_000_000 + 86_400 * n) * 10**6, "%d")
    events, options = [hs.Events(day, unit="us") for day in days], {"grid": grid, "drift": 20}
    fit = hs.estimate(events, 0.1, 2, **options)
    hs.covariance(events[0], 0.1, 2, **options).save(tmp_path / "first")
    fit.save(tmp_path / "fit")
    with ThreadPoolExecutor(2) as pool:
        others = [
            hs.estimate(hs.read(tmp_path / "*.csv"), 0.1, 2, executor=pool, **options),
            hs.estimate(hs.load(tmp_path / "first") + hs.covariance(events[1:], 0.1, 2, **options)),
            hs.load(tmp_path / "fit"),
            pickle.loads(pickle.dumps(fit)),
        ]
    for other in others:
        assert other.drift == other.covariance.drift == 20
        np.testing.assert_allclose(other.values, fit.values, atol=1e-9)
        np.testing.assert_allclose(other.stderr, fit.stderr, rtol=1e-5)
    flags = f"--step 0.1 --max-lag 2 --grid {grid} --drift 20s --json"
    assert main(["estimate", str(tmp_path / "*.csv"), *flags.split()]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["drift"], printed["branching_ratio"]) == (
        20,
        pytest.approx(fit.branching_ratio),
    )


@ignore_doubts
@pytest.mark.parametrize("grid", ["linear", "log"])
@pytest.mark.parametrize("window", [None, 500])
def test_the_online_estimate_is_the_batch_one(grid, window):
    stamps = (switching(HALF, 0, 100, 1500).times[0] * 1000).astype(int)
    live = hs.OnlineEstimator(0.1, 2, window=window, start=0, unit="ms", grid=grid, drift=30)
    for chunk in np.array_split(stamps, 7):
        live.update(chunk)
    live.update([], now=1_500_000)
    start = round(1_500_000 - 1000 * live.covariance().duration)
    events = hs.Events(stamps[stamps >= start], start=start, end=1_500_000, unit="ms")
    batch, fit = hs.estimate(events, 0.1, 2, grid=grid, drift=30), live.estimate()
    np.testing.assert_allclose(fit.values, batch.values, atol=1e-9)
    assert np.isfinite(fit.branching_ratio_stderr) and len(fit.baseline_path().starts) > 4


@pytest.mark.slow
def test_a_stored_covariance_takes_a_drift_that_its_profile_resolves():
    days = [switching(HALF, seed, 2000, 1e4) for seed in range(10)]
    stored, direct = hs.covariance(days, 0.1, 2), hs.estimate(days, 0.1, 2, drift=400)
    bare = hs.covariance(days, 0.1, 2, drift=None)
    for covariance in (stored, bare):  # Their slow lags are on other bins, and interpolated.
        miss = hs.estimate(covariance, drift=400).branching_ratio - direct.branching_ratio
        assert abs(miss) < direct.branching_ratio_stderr / 2
    with pytest.raises(hs.InputError, match="measure it again with drift=20"):
        hs.estimate(bare, drift=20)
    with pytest.raises(hs.InputError, match=r"mismatched grids.*drift"):
        stored + direct.covariance


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: hs.estimate(t, 0.1, 2, drift=2), "longer than max_lag"),
        (lambda t: hs.estimate(t, 0.1, 2, drift=-1), "drift must be greater"),
        (lambda t: hs.estimate(t, 0.1, 2, drift=90), "drift .* well within the data"),
        (lambda t: hs.estimate(EXPONENTIAL.covariance(0.1, 2), drift=9), "exact"),
        (lambda t: hs.OnlineEstimator(0.1, 2, window=50, drift=40), "twice drift"),
    ],
)
def test_a_drift_that_cannot_be_measured_is_refused(call, message):
    with pytest.raises(hs.InputError, match=message):
        call(EXPONENTIAL.simulate(100, seed=0))


@pytest.mark.slow
@ignore_doubts
@pytest.mark.parametrize(
    ("model", "end", "grid"),
    [
        (EXPONENTIAL, 1e5, (0.01, 2)),
        (POWER_LAW, 65_000, (0.05, 20)),
        (BISYMMETRIC, 41_250, (0.05, 2)),
    ],
)
def test_stationary_data_rarely_gets_a_drift(model, end, grid):
    fits = [hs.estimate(model.simulate(end, seed=seed), *grid) for seed in range(40)]
    assert sum(bool(fit.drift) for fit in fits) < 2
