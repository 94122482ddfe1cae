"""The ratio up to each lag, and through the days."""

import json

import naive
import numpy as np
import pytest
from support import CHAIN, EXPONENTIAL, SIGMAS, assert_covers, ignore_doubts, power_law, switching

import hawkspec as hs
from hawkspec.cli import main

pytestmark = ignore_doubts


@pytest.mark.parametrize("grid", ["linear", "log"])
def test_the_cumulative_norm_is_the_integral_of_the_cells(grid):
    fit = hs.estimate(CHAIN.simulate(300, seed=0), 0.1, 3, grid=grid)
    lags = np.array([1.234, 0, 0.02, 3])
    found, whole = fit.cumulative(lags), fit.cumulative()
    for i, j in np.ndindex(3, 3):
        expected = naive.integral(hs.Tabulated(fit.edges, fit.values[:, i, j]), lags)
        np.testing.assert_allclose(found.norms[:, i, j], expected, atol=1e-12)
    ratios = np.linalg.eigvals(found.norms).real.max(axis=1)
    np.testing.assert_allclose(found.branching_ratio, ratios)
    np.testing.assert_allclose(whole.norms_stderr[-1], fit.norms_stderr)
    assert whole.branching_ratio_stderr[-1] == pytest.approx(fit.branching_ratio_stderr)
    assert len(found.plot().lines) == 1
    for bad, message in ((9, "beyond the last"), ([-1], "from 0 on"), ([], "one or more")):
        with pytest.raises(hs.InputError, match=message):
            fit.cumulative(bad)


@pytest.mark.slow
@pytest.mark.parametrize(("norm", "beta"), [(0.9, -1.2), (0.98, -1.5)])
def test_a_quarter_of_the_lags_is_covered_under_long_memory(norm, beta):
    model = hs.Hawkes(0.1, kernel := power_law(norm, beta, 0.1))
    paths = (model.simulate(5e4, seed=seed, burn_in=5e4) for seed in range(40))
    found = [hs.estimate(path, 0.05, 100, grid="log").cumulative(25) for path in paths]
    ratios, errors = np.array(
        [[c.branching_ratio[0], c.branching_ratio_stderr[0]] for c in found]
    ).T
    assert_covers(ratios, errors, naive.integral(kernel, 25.0), 0.9)


@pytest.mark.slow
def test_the_headline_owns_up_to_a_live_tail_only():
    path = hs.Hawkes(0.1, power_law(0.98, -1.5, 0.1)).simulate(1e5, seed=0, burn_in=1e5)
    text = " ".join(str(hs.estimate(path, 0.05, 50)).split())
    assert "over lags 0 to 50 s" in text and "has not died out" in text
    assert "died out" not in str(hs.estimate(EXPONENTIAL.simulate(1e5, seed=0), 0.05, 2))


def _days(norms, end=2000, seed=0):
    models = (hs.Hawkes(1, hs.Exponential(4 * norm, 4)) for norm in norms)
    return [model.simulate(end, seed=[seed, n]) for n, model in enumerate(models)]


@pytest.mark.parametrize("options", [{}, {"grid": "log"}, {"drift": 20}])
def test_each_run_is_the_estimate_of_its_days(options):
    days = _days([0.3, 0.5, 0.7, 0.4], 200)
    timeline = hs.estimate(days, 0.2, 2, **options).timeline(2)
    assert timeline.labels == ("1 to 2", "2 to 3", "3 to 4")
    for n in range(3):
        alone = hs.estimate(days[n : n + 2], 0.2, 2, **options)
        np.testing.assert_allclose(timeline.norms[n], alone.norms)
        np.testing.assert_allclose(timeline.rates[n], alone.rates)
    assert timeline.to_frame().branching_ratio.tolist() == timeline.branching_ratio.tolist()


@pytest.mark.slow
def test_a_planted_change_shows_on_its_day():
    truth = np.repeat([0.5, 0.8], [150, 100])
    timeline = hs.estimate(_days(truth), 0.1, 4).timeline()
    assert np.array_equal(timeline.branching_ratio > 0.65, truth > 0.65)
    scores = (timeline.branching_ratio - truth) / timeline.branching_ratio_stderr
    for part in (scores[:150], scores[150:]):
        assert part.std() == pytest.approx(1, abs=SIGMAS / np.sqrt(len(part)))


@pytest.mark.slow
@pytest.mark.parametrize(("count", "window"), [(2, 1), (6, 1), (20, 1), (40, 5)])
def test_timeline_errors_cover_with_any_number_of_days(count, window):
    fits = [hs.estimate(_days([0.5] * count, seed=seed), 0.2, 3) for seed in range(200 // count)]
    timelines = [fit.timeline(window) for fit in fits]
    ratios, errors = (
        np.concatenate([getattr(one, name)[::window] for one in timelines])
        for name in ("branching_ratio", "branching_ratio_stderr")
    )
    assert_covers(ratios, errors, 0.5, 0.92)
    assert errors.mean() < 1.4 * ratios.std()


def test_days_go_by_date_and_a_thin_one_is_nan(tmp_path, capsys):
    def on(day, times):
        start = np.datetime64(f"2024-03-{day}", "ms")
        return hs.Events(start + (times * 1000).astype(int), start=start, end=start + 300_000)

    times = [switching(None, seed, end=300).times[0] for seed in range(2)]
    fit = hs.estimate([on(13, times[0]), on(11, times[1]), on(12, np.empty(0))], 0.5, 2)
    timeline = fit.timeline()
    assert [label[8:10] for label in timeline.labels] == ["11", "12", "13"]
    assert np.isnan(timeline.branching_ratio).tolist() == [False, True, False]
    with pytest.raises(hs.InputError, match="more than the 3"):
        fit.timeline(4)

    fit.save(saved := tmp_path / "fit.npz")
    flags = ["--cumulative", "1", "--timeline", "--json", "--report", str(tmp_path / "r.html")]
    assert main(["estimate", str(saved), *flags]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["timeline"]["branching_ratio"][:2] == [timeline.branching_ratio[0], None]
    assert printed["cumulative"]["branching_ratio"] == fit.cumulative(1).branching_ratio.tolist()
    assert "ratio through time" in (tmp_path / "r.html").read_text()
