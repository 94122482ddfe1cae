"""Errors on models that nobody tuned for, and the ratio's interval where it has a kink."""

import pickle
from functools import cache

import numpy as np
import pytest
from scipy import stats
from support import CHANCE, SIGMAS, assert_covers, assert_share, ignore_doubts
from threadpoolctl import threadpool_limits

import hawkspec as hs
from benches import random_models
from hawkspec.parts.inference import ratio_errors

pytestmark = ignore_doubts
E = hs.Exponential
ONE_WAY = hs.Hawkes([1, 1], [[None, None], [E(2, 4), None]])


@pytest.fixture(autouse=True)
def _one_blas_thread():
    """Its threads spin between these many small solves, and starve the other test process."""
    with threadpool_limits(1):
        yield


@cache
def samples():
    return [random_models.sample(seed, 2, 1e4) for seed in range(1000, 1040)]


@pytest.mark.slow
@pytest.mark.parametrize("route", random_models.ROUTES)
def test_errors_are_neither_narrow_nor_wide_on_random_models(route):
    found, links = (
        random_models.figures(route, samples()),
        sum(np.sum(s.model.norms > 0) for s in samples()),
    )
    assert_share(found.links_in_95, links, 0.95)
    assert_share(found.links_in_50, links, 0.5)
    assert_share(found.ratio_in_95, len(samples()), 0.95)
    assert found.warned * len(samples()) <= stats.binom.isf(CHANCE, len(samples()), 0.02)
    assert found.error < 1.25 * (1 + SIGMAS / np.sqrt(2 * links))


NORMS = {
    "smooth": [[0.4, 0.2], [0.1, 0.3]],
    "triangular": [[0, 0], [0.5, 0]],
    "equal eigenvalues": [[0.4, 0, 0], [0.3, 0.4, 0], [0, 0.3, 0.4]],
    "barely a loop": [[0, 0.01], [0.5, 0]],
    "zero": np.zeros((4, 4)),
    "independent": 0.5 * np.eye(4),
    "inhibiting": [[-0.4, 0.1], [0.2, 0.1]],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NORMS)
def test_the_interval_covers_where_no_linear_error_does(name):
    norms, rng, count = np.array(NORMS[name], float), np.random.default_rng(0), 80
    influences, truth = 0.02 * np.eye(norms.size), np.linalg.eigvals(norms).real.max()
    seen = norms + 0.02 * rng.standard_normal((count, *norms.shape))
    low, high = np.transpose([ratio_errors(own, influences).interval for own in seen])
    assert ((low <= truth + 1e-12) & (truth <= high)).sum() >= stats.binom.ppf(CHANCE, count, 0.95)
    # No wider than the range of the estimates' own misses.
    misses = np.linalg.eigvals(seen).real.max(axis=1) - truth
    assert np.median(high - low) < 2 * SIGMAS * np.sqrt(np.mean(misses**2)) / 1.5


def test_a_smooth_radius_gets_the_delta_method():
    norms, influences = np.array([[0.3, 0.2], [0.2, 0.3]]), 1e-3 * np.eye(4)
    half = stats.norm.ppf(0.975) * 1e-3  # The gradient is 1/2 in every entry.
    assert ratio_errors(norms, influences).interval == pytest.approx((0.5 - half, 0.5 + half))


@pytest.mark.slow
def test_noise_stretches_neither_the_grid_nor_the_errors():
    fits = [hs.estimate(ONE_WAY.simulate(1000, seed=seed), grid="log") for seed in range(40)]
    norms, errors = np.transpose([(fit.norms[1, 0], fit.norms_stderr[1, 0]) for fit in fits])
    assert_covers(norms, errors, 0.5)
    assert errors.max() < 3 * np.median(errors) and max(fit.max_lag for fit in fits) < 10


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spectral", "likelihood"])
def test_a_fast_entry_does_not_pay_for_a_slow_one(method, tmp_path):
    events = hs.Hawkes([1, 1], [[E(40, 100), None], [None, E(0.2, 0.5)]]).simulate(2e4, seed=0)
    fit = hs.estimate(events, grid="log", method=method)
    whole = hs.estimate(events, fit.step, fit.max_lag, grid="log", method=method)
    assert not fit.values[fit.edges[:-1] > 1, 0, 0].any() and fit.max_lag > 8
    assert (np.abs(fit.norms - 0.4 * np.eye(2)) < SIGMAS * fit.norms_stderr).all()
    assert fit.norms_stderr[0, 0] < whole.norms_stderr[0, 0] / 2
    assert "goes on" not in str(fit)
    if method == "spectral":
        np.testing.assert_allclose(fit.timeline().norms[0], fit.norms)
    assert not fit.smooth().values[-1, 0, 0]
    hs.estimate(events, grid="log", method=method).save(tmp_path / "fit")
    np.testing.assert_array_equal(hs.load(tmp_path / "fit").norms_stderr, fit.norms_stderr)


@pytest.mark.slow
def test_every_result_has_its_interval_and_prints_it():
    model = hs.Hawkes([1, 1], [[E(1, 4), None], [E(2, 4), E(2, 4)]])
    events = model.simulate(3000, seed=0)
    for found in (hs.estimate(events), hs.network(events), model.refine(events)):
        low, high = pickle.loads(pickle.dumps(found)).branching_ratio_interval
        assert low < found.branching_ratio < high < low + 2 * SIGMAS * found.branching_ratio_stderr
        assert f"95% interval {low:.3f} to {high:.3f}" in " ".join(str(found).split())


@pytest.mark.slow
def test_a_network_with_two_time_scales_is_covered():
    kernel = E(15, 50) + E(0.1, 1)
    model = hs.Hawkes(0.3, [[kernel if i == j else None for j in range(3)] for i in range(3)])
    fits = [hs.network(model.simulate(2e4, seed=seed), max_lag=10) for seed in range(12)]
    assert_covers(
        [f.norms.diagonal() for f in fits], [f.norms_stderr.diagonal() for f in fits], 0.4
    )
