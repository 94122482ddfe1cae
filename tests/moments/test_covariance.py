import itertools
import pickle
import weakref
from datetime import timedelta

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BISYMMETRIC, EXPONENTIAL, MIXED, assert_mean, power_law

import hawkspec as hs


def random_day(seed, end, d=2):
    rng = np.random.default_rng(seed)
    return [np.sort(rng.integers(0, end + 1, rng.integers(1, 200))) for _ in range(d)]


@given(
    st.integers(0, 999),
    st.lists(st.integers(700, 20_000), min_size=1, max_size=3),
    st.sampled_from([1, 4, 7]),
    st.sampled_from([("linear", 1), ("linear", 9), ("log", 10), ("log", 70)]),
)
def test_values_are_pooled_products_of_centred_counts(seed, ends, step, grid):
    days = [random_day(seed + n, end) for n, end in enumerate(ends)]
    data = [
        hs.Events(day, start=0, end=end, ties="keep") for day, end in zip(days, ends, strict=True)
    ]
    found = hs.covariance(data, step, grid[1] * step, grid=grid[0])
    for lag, width, values in zip(found.lags, found._grid.widths, found.values, strict=True):
        sums = sum(
            naive.centred_sums(day, end, int(width), [int(lag // width)])[0]
            for day, end in zip(days, ends, strict=True)
        )
        expected = sums * step / width / sum(end - lag for end in ends)
        np.testing.assert_allclose(values, expected, atol=1e-12)


def test_the_first_index_is_the_later_count():
    leader = np.arange(0.5, 1000, 10)
    values = hs.covariance(hs.Events([leader, leader + 3], start=0, end=1000), 1, 4).values
    assert values[3, 1, 0] == pytest.approx(0.09, abs=1e-3)
    assert values[3, 0, 1] == pytest.approx(-0.01, abs=1e-3)


def test_pooling_in_any_order_gives_the_batch_and_its_blocks():
    days = [
        hs.Events(random_day(n, end), start=0, end=end) for n, end in enumerate([9000, 500, 4000])
    ]
    batch = hs.covariance(days, 2, 10)
    for order in itertools.permutations(days):
        pooled = sum(hs.covariance(day, 2, 10) for day in order)
        np.testing.assert_allclose(pooled.values, batch.values, atol=1e-14)
        assert sorted(pooled._blocks.durations) == sorted(batch._blocks.durations)


def test_realizations_are_let_go_one_by_one():
    alive = weakref.WeakSet()

    def days():
        for seed in range(6):
            assert len(alive) <= 2
            alive.add(day := hs.Events(random_day(seed, 1000)))
            yield day

    assert hs.covariance(days(), 1, 5).realizations == 6


def test_a_huge_span_of_bins_costs_nothing():
    times = np.array([0, 1, 2, 10**14])
    assert hs.covariance(hs.Events(times, unit="ns"), 1e-9, 5e-9).values[1, 0, 0] == pytest.approx(
        2e-5
    )


def test_lengths_may_be_timedeltas_and_results_pickle():
    found = hs.covariance(np.arange(99.0), timedelta(milliseconds=500), np.timedelta64(2, "s"))
    copy = pickle.loads(pickle.dumps(found))
    assert copy.lags.tolist() == [0, 0.5, 1, 1.5, 2] and not copy.values.flags.writeable


@pytest.mark.parametrize(
    ("data", "step", "max_lag", "message"),
    [
        (np.arange(9.0), 0, 1, "step must be greater than zero"),
        (np.arange(9.0), -1, 1, "step must be greater than zero"),
        (np.arange(9.0), np.nan, 1, "finite"),
        (np.arange(9.0), "1", 2, "must be a number"),
        (np.arange(9.0), 2, 1, "at least one step"),
        (np.arange(9.0), 1, 20, "lasts 8 s"),
        (np.arange(9.0), 1e-12, 1, "GB, over the limit of"),
        (np.array([0, 1e18]), 1, 2, "limit of"),
        ([], 1, 2, "no events"),
        (hs.Events([], start=0, end=9), 1, 2, "no events"),
        ([np.arange(9.0)] * 2, 1, 2, "wrap each realization"),
        ("ticks.csv", 1, 2, "hawkspec.read"),
        ([hs.Events([0, 9]), hs.Events([[0], [9]])], 1, 2, r"data\[1\] has the components"),
    ],
)
def test_bad_input_is_refused_by_cause(data, step, max_lag, message):
    with pytest.raises(hs.InputError, match=message):
        hs.covariance(data, step, max_lag)


def test_pooling_refuses_other_grids_repeats_and_exact_covariances():
    day = hs.Events(np.arange(100).astype("M8[s]"))
    one = hs.covariance(day, 1, 5)
    for other, message in [
        (hs.covariance(day, 1, 6), "mismatched"),
        (one, "twice"),
        (EXPONENTIAL.covariance(1, 5), "exact"),
    ]:
        with pytest.raises(hs.InputError, match=message):
            one + other


@pytest.mark.parametrize(("alpha", "beta", "step"), [(1, 4, 0.1), (0.999, 1, 0.05), (50, 100, 1)])
def test_the_exact_covariance_of_an_exponential_is_its_closed_form(alpha, beta, step):
    model, decay = hs.Hawkes(1, hs.Exponential(alpha, beta)), beta - alpha
    found, rate = model.covariance(step, 30 * step), model.rates[0]
    scale = rate * alpha * (2 * beta - alpha) / decay**3 / step
    expected = scale * np.exp(-decay * found.lags) * (np.cosh(decay * step) - 1)
    expected[0] = rate + scale * (decay * step + np.expm1(-decay * step))
    np.testing.assert_allclose(found.values[:, 0, 0], expected, atol=1e-5 * expected[0])


def test_long_memory_does_not_depend_on_the_lags_asked_for():
    model = hs.Hawkes(1, power_law(0.98, -1.2, 0.1))
    short, long = (model.covariance(0.1, lag).values[:50] for lag in (5, 500))
    np.testing.assert_allclose(short, long, rtol=1e-4)


@pytest.mark.slow
def test_simulated_covariances_scatter_around_the_exact_one():
    model = hs.Hawkes(
        MIXED.baseline, [[hs.PowerLaw(1, -4, 1), MIXED.kernel[0][1]], MIXED.kernel[1]]
    )
    runs = [
        hs.covariance(model.simulate(1e5, seed=s, burn_in=100), 0.25, 4).values for s in range(30)
    ]
    assert_mean(runs, model.covariance(0.25, 4).values)


def test_the_signature_plot_of_mean_reversion_is_its_closed_form():
    alpha, beta = 1.0, 3.0
    cross = hs.Exponential(alpha, beta)
    model = hs.Hawkes([1, 1], [[None, cross], [cross, None]])
    scales, variance = model.covariance(0.1, 10).signature()
    kappa, gamma = beta / (alpha + beta), alpha + beta
    expected = kappa**2 + (1 - kappa**2) * -np.expm1(-gamma * scales) / (gamma * scales)
    np.testing.assert_allclose(variance, model.rates.sum() * expected, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("grid", ["linear", "log"])
def test_the_epps_curve_matches_sampled_prices_and_the_model(grid):
    link = hs.Exponential(0.4, 1)
    model = hs.Hawkes(
        [1] * 4, [[link if abs(i - j) == 2 else None for j in range(4)] for i in range(4)]
    )
    curves, direct = [], []
    for seed in range(12):
        events = model.simulate(40_000, seed=seed)
        scales, curve = hs.covariance(events, 0.1, 10, grid=grid).epps()
        curves.append(np.interp([0.2, 3.2], scales, curve))
        counts = naive.binned([(t / 3.2).astype(int) for t in events.times], 12_500)
        direct.append(np.corrcoef(counts[:, 0] - counts[:, 1], counts[:, 2] - counts[:, 3])[0, 1])
    expected = np.interp([0.2, 3.2], *model.covariance(0.1, 10).epps())
    assert expected[0] < expected[1] / 3
    assert_mean(curves, expected)
    assert_mean(direct, expected[1])


def test_a_price_needs_two_known_components():
    with pytest.raises(hs.InputError, match="choose from"):
        BISYMMETRIC.covariance(0.5, 2).signature(("up", "flat"))
