import naive
import numpy as np
import pytest
from scipy import stats
from support import (
    BISYMMETRIC,
    CHAIN,
    CHANCE,
    EXPONENTIAL,
    MIXED,
    POWER_LAW,
    assert_mean,
    power_law,
)

import hawkspec as hs
from hawkspec._native.simulation.uniforms import STREAMS, fill_uniform, seeded_streams
from hawkspec.model.clusters import _in_order

METHODS = ["thinning", "cluster"]
MODELS = {
    "exponential": EXPONENTIAL,
    "power law": POWER_LAW,
    "exponent -1.2": hs.Hawkes(1, power_law(0.9, -1.2, 0.01)),
    "exponent -1.05": hs.Hawkes(1, power_law(0.95, -1.05, 0.001)),
    "bisymmetric": BISYMMETRIC,
    "chain": CHAIN,
    "mixed": MIXED,
}


def test_each_uniform_stream_is_numpys_sfc64():
    state, found = seeded_streams(np.random.default_rng(0)), np.empty(5 * STREAMS)
    reference = np.random.SFC64()
    reference.state = reference.state | {"state": {"state": state[3::STREAMS].copy()}}
    with np.errstate(over="ignore"):
        fill_uniform(state, found)
    np.testing.assert_allclose(
        found[3::STREAMS], np.random.Generator(reference).random(5), rtol=0, atol=2**-53
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_fixes_the_path(method):
    a, b, c = (MIXED.simulate(50, seed=seed, method=method) for seed in (1, 1, 2))
    assert np.array_equal(a.times[0], b.times[0]) and not np.array_equal(a.times[0], c.times[0])
    assert a.duration == 50
    assert hs.Hawkes(0, hs.Exponential(1, 2)).simulate(9, method=method).counts.tolist() == [0]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MODELS)
def test_rescaled_gaps_are_unit_exponentials(name, method):
    model = MODELS[name]
    paths = [
        model.simulate(2500 / model.rates.sum() ** 0.5, seed=seed, method=method)
        for seed in range(2)
    ]
    for gaps in zip(*(naive.residuals(model, path) for path in paths), strict=True):
        assert stats.kstest(np.concatenate(gaps), "expon").pvalue > CHANCE


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_thinning_and_clusters_agree_in_law(name):
    def statistics(method, seed):
        events = MODELS[name].simulate(3000, seed=seed, method=method)
        return [*events.counts, *hs.covariance(events, 0.2, 1).values[[0, 1, 5]].ravel()]

    differences = [
        np.subtract(statistics("thinning", s), statistics("cluster", s + 999)) for s in range(150)
    ]
    assert_mean(differences, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel", [hs.Exponential(-6, 2) + hs.Exponential(3, 5), hs.Tabulated([0, 0.3, 1], [-9, 0.6])]
)
def test_negative_kernels_clip_the_intensity_at_zero(kernel):
    model = hs.Hawkes(2, kernel)
    events = model.simulate(1500, seed=0)
    grid = np.arange(0, 1500, 0.01) + 0.005
    intensity = model.intensity(events, grid)[:, 0]
    np.testing.assert_allclose(
        intensity[::300], naive.intensity(model, events, grid[::300])[:, 0], atol=1e-9
    )
    assert (intensity == 0).mean() > 0.1 and naive.intensity(
        model, events, events.times[0]
    ).min() > 0
    gaps = np.diff(np.interp(events.times[0], grid + 0.005, intensity.cumsum() * 0.01))
    assert stats.kstest(gaps, "expon").pvalue > CHANCE
    assert stats.kstest(model.residuals(events)[0], "expon").pvalue > CHANCE


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_burn_in_gives_the_stationary_rate(method):
    model = hs.Hawkes(5, hs.Exponential(0.8, 1))
    counts = [model.simulate(1, seed=s, method=method, burn_in=60).counts[0] for s in range(300)]
    assert_mean(counts, 25)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_forecast_has_the_closed_form_mean(method):
    alpha, beta, horizon = 1.0, 2.0, 3.0
    model, history = (
        hs.Hawkes(1, hs.Exponential(alpha, beta)),
        hs.Events([9.5] * 20 + [10.0], start=0),
    )
    now, decay = 1 + 20 * np.exp(-1) + 1, beta - alpha
    expected = 2 * horizon + (now - 2) * -np.expm1(-decay * horizon) / decay
    counts = [
        model.simulate(horizon, seed=s, method=method, history=history).counts[0]
        for s in range(1500)
    ]
    assert_mean(counts, expected)


@pytest.mark.slow
def test_a_forecast_remembers_power_laws_and_tables():
    history = hs.Events([[3.0] * 30, [4.5] * 30], start=0, end=5)
    counts = [
        [MIXED.simulate(4, seed=s, method=m, history=history).counts for m in METHODS]
        for s in range(600)
    ]
    assert_mean([a - b for a, b in counts], 0)
    assert np.mean(counts, axis=(0, 1))[0] > 2 * 4 * MIXED.rates[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("baseline", "integral"),
    [
        (lambda t: 1 + t / 500, lambda t: t + t**2 / 1000),
        (hs.Tabulated([2, 10], [3]), lambda t: 24 * (t // 10) + 3 * np.maximum(t % 10 - 2, 0)),
    ],
    ids=["function", "periodic"],
)
def test_a_baseline_may_vary_in_time(method, baseline, integral):
    kernel = hs.Exponential(1, 3)
    events = hs.Hawkes(baseline, kernel).simulate(1500, seed=0, method=method)
    times = events.times[0]
    rescaled = integral(times) + naive.compensator(hs.Hawkes(0, kernel), events, times)[:, 0]
    assert stats.kstest(np.diff(rescaled), "expon").pvalue > CHANCE


@pytest.mark.parametrize("size", [1, 77, 10**6])
@pytest.mark.parametrize("model", [EXPONENTIAL, MIXED], ids=["one", "mixed"])
def test_chunks_make_up_the_whole_path(model, size):
    whole = model.simulate(300, seed=5, burn_in=10)
    chunks = list(model.simulate_chunks(300, seed=5, burn_in=10, size=size))
    assert all(chunk.counts.sum() == size for chunk in chunks[:-1])
    assert sum(chunk.duration for chunk in chunks) == pytest.approx(300)
    for i, times in enumerate(whole.times):
        np.testing.assert_allclose(
            np.concatenate([c.start + c.times[i] for c in chunks]), times, rtol=1e-14
        )


@pytest.mark.slow
def test_a_fast_baseline_is_followed_or_warned_of():
    model = hs.Hawkes(lambda t: 1 + np.sin(2 * np.pi * t / 60), None)
    assert_mean(np.sin(2 * np.pi * model.simulate(3e5, seed=0).times[0] / 60), 0.5)
    with pytest.warns(hs.EstimationWarning, match="too fast"):
        model.simulate_chunks(1e8)


def test_more_components_than_terms():
    rows = [[hs.Exponential(1, 2 + i % 4) if i == j else None for j in range(9)] for i in range(9)]
    model = hs.Hawkes(1, rows)
    events = model.simulate(20, seed=0)
    assert model.log_likelihood(events) == pytest.approx(naive.log_likelihood(model, events))


@pytest.mark.slow
def test_clusters_in_shares_are_one_process_on_any_number_of_threads(monkeypatch):
    model, paths = hs.Hawkes(1, hs.Exponential(2, 4)), []
    for threads in "13":
        monkeypatch.setenv("HAWKSPEC_THREADS", threads)
        paths.append(model.simulate(5e5, seed=0, method="cluster"))
    np.testing.assert_array_equal(*(path.times[0] for path in paths))
    assert model.goodness_of_fit(paths[0]).pvalue > CHANCE


@pytest.mark.parametrize("spread", [1e-12, 1, 1e3])
def test_the_radix_sort_sorts(spread):
    times = np.append(np.random.default_rng(0).uniform(0, spread, 10_000), [-1, 1e3])
    np.testing.assert_array_equal(_in_order(times.copy(), -1.0, 1e3), np.sort(times))
