"""Many short sequences, short windows, and networks on little data or under a common input."""

import numpy as np
import pytest
from scipy import stats
from support import CHANCE, SIGMAS, assert_mean, ignore_doubts

import hawkspec as hs
from benches import inputs, short, workloads

pytestmark = [ignore_doubts, pytest.mark.slow]
E = hs.Exponential
HALF = hs.Hawkes(1, E(2, 4))


def assert_right(fit, truth):
    assert (np.abs(fit.norms - truth.norms) <= SIGMAS * fit.norms_stderr).all()
    assert fit.norms_stderr.max() < 0.04


KINDS = [*((design, "equal") for design in short.DESIGNS), ("from nothing", "0.1 or 1.5")]
BIASED = ("first to last event", "equal", "`network`")  # The benchmarks give the size.


@pytest.mark.parametrize(
    ("design", "levels", "route"),
    [(*kind, route) for kind in KINDS for route in short.ROUTES if (*kind, route) != BIASED],
)
@pytest.mark.thorough
def test_short_sequences_keep_their_norm(design, levels, route):
    case = short.case(0, 20, design, levels)
    assert_right(short.ROUTES[route](case), case.truth)


def test_the_likelihood_is_chosen_only_for_many_short_realizations():
    data = short.case(0, 20, "from nothing").data
    assert hs.estimate(data).method == "likelihood"
    assert hs.estimate([HALF.simulate(500, seed=n) for n in range(30)]).method == "spectral"
    assert 'method="likelihood"' in " ".join(hs.estimate(data, method="spectral").warnings)


def test_a_delayed_kernel_is_held_by_the_chosen_lags():
    model = hs.Hawkes(0.5, hs.Tabulated([2, 4], [0.15]))
    fit = hs.estimate([model.simulate(50, seed=seed) for seed in range(500)])
    assert fit.edges[-1] >= 4
    assert_right(fit, model)


@pytest.mark.thorough
def test_two_groups_of_levels_make_no_link():
    found = [hs.network(workloads.short_paths(500, 10, "0.1 or 1.5", n)) for n in range(4)]
    assert sum(own.links[1, 0] for own in found) <= stats.binom.isf(0.01, len(found), 0.05)
    for own in found:
        assert abs(own.norms[1, 1] - 0.6) < SIGMAS * own.norms_stderr[1, 1]


def test_short_windows_are_unbiased():
    """Uncorrected, they read 0.44."""
    events, plan = HALF.simulate(40_000, seed=0), hs.Plan(0.05, 4)
    assert_mean(hs.rolling(events, 0.05, 4, window=100, every=100).branching_ratio, 0.5)
    windows = np.split(times := events.times[0], times.searchsorted(np.arange(100, 40_000, 100)))
    assert_mean([plan.fit(own, 100 * n, 100 * n + 100) for n, own in enumerate(windows)], 0.5)


@pytest.mark.parametrize("d", [3, 6])
def test_noise_closes_no_loop(d):
    chain = [[E(2, 4) if i == j + 1 else None for j in range(d)] for i in range(d)]
    fit = hs.estimate(hs.Hawkes(1, chain).simulate(20_000, seed=0))
    assert fit.branching_ratio < SIGMAS * fit.branching_ratio_stderr < 0.15


@pytest.mark.thorough
def test_a_faint_link_that_closes_a_loop_stays():
    model = hs.Hawkes(1, [[None, E(0.2, 4)], [E(3, 4), None]])
    fit = hs.estimate(model.simulate(50_000, seed=0))
    assert abs(fit.branching_ratio - model.branching_ratio) < SIGMAS * fit.branching_ratio_stderr


def test_a_network_on_little_data_has_a_wide_interval():
    model = workloads.sparse_network(30)
    low, high = hs.network(model.simulate(150, seed=0)).branching_ratio_interval
    assert low < model.branching_ratio < high


@pytest.mark.parametrize("unlike", [False, True])
def test_shared_news_makes_no_links(unlike):
    false = 0
    for events, true in (inputs.news(seed, unlike=unlike) for seed in range(5)):
        found = hs.network(events).links
        assert found[true].all()
        false += (found & ~true).any()
    # With one true link, the false discovery rate is half the chance of a false one.
    assert false <= stats.binom.isf(100 * CHANCE, 5, 0.1)


def test_neurons():
    events, true = inputs.neurons(0)
    found = hs.network(events).links
    assert (found & ~true).sum() <= stats.binom.isf(CHANCE, found.sum(), 0.05)
    assert inputs.matthews(found, true) > 0.7


def test_a_shared_drift_is_removed_from_a_thin_component_too():
    edges = np.linspace(0, 20_000, 201)
    drift = 1 + 0.6 * np.sin(edges[1:] / 700)
    kernels = [[E(2, 4) if i == j else None for j in range(3)] for i in range(3)]
    model = hs.Hawkes([hs.Tabulated(edges, rate * drift) for rate in (3, 2, 0.05)], kernels)
    found = hs.network(model.simulate(20_000, seed=0))
    assert (
        np.abs(found.norms - model.norms).diagonal() < SIGMAS * found.norms_stderr.diagonal()
    ).all()
    assert "'0', '1', '2' swing" in " ".join(found.notes)


def test_edges_that_were_given_are_kept():
    rng = np.random.default_rng(0)
    model = hs.Hawkes(0.2, E(0.5, 1))
    paths = [model.simulate(400, seed=rng).times[0][: rng.integers(5, 20)] for _ in range(1000)]
    fit = hs.estimate([hs.Events(own, start=0, end=own[-1]) for own in paths])
    assert fit.covariance.duration == pytest.approx(sum(own[-1] for own in paths))
    assert_right(fit, model)


@pytest.mark.thorough
def test_a_file_for_each_sequence_gives_what_a_list_gives(tmp_path):
    model = hs.Hawkes(0.2, E(0.5, 1))
    for n in range(200):
        times = model.simulate(50, seed=n).times[0]
        np.savetxt(tmp_path / f"{n}.csv", times, "%.6f", header="time", comments="")
    fit = hs.estimate(hs.read(tmp_path))
    assert not fit.seasonal and "quiet time" in " ".join(fit.notes)
    assert fit.branching_ratio == hs.estimate(list(hs.read(tmp_path))).branching_ratio
    assert abs(fit.branching_ratio - 0.5) < SIGMAS * fit.branching_ratio_stderr


@pytest.mark.slow
def test_a_generator_of_short_sequences_gives_the_estimate_of_their_list():
    model = hs.Hawkes(1, hs.Exponential(2, 4))
    days = [model.simulate(12, seed=seed) for seed in range(200)]
    fit = hs.estimate(day for day in days)
    assert fit.method == "likelihood"
    np.testing.assert_array_equal(fit.values, hs.estimate(days).values)
