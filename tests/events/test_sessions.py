"""Closed and thin hours are no observed time, and the lulls of a bursty process are."""

import numpy as np
import pyarrow as pa
import pytest
from support import SIGMAS, ignore_doubts, power_law

import hawkspec as hs

DAY = 86_400
MONDAY = np.datetime64("2024-06-03T09:30", "us")
WEEK = [(0, 7200), (12_600, 19_800), (DAY, DAY + 7200), (4 * DAY, 4 * DAY + 19_800)]


def poisson(spans, rate=1.0, seed=0):
    rng = np.random.default_rng(seed)
    parts = [rng.uniform(lo, hi, rng.poisson(rate * (hi - lo))) for lo, hi in spans]
    return np.sort(np.concatenate(parts))


def table(seconds):
    return pa.table({"time": MONDAY + (seconds * 1e6).astype("m8[us]")})


def assert_observed(covariance, spans, rate=1.0):
    """A session runs from its first event to its last, so each edge lacks an exponential gap."""
    edges = 2 * len(spans)
    lacking = sum(hi - lo for lo, hi in spans) - covariance.duration
    assert covariance.realizations == len(spans)
    assert abs(lacking) * rate < edges + SIGMAS * edges**0.5


@pytest.mark.parametrize("scale", [1, 3000, 1e-3])
def test_nights_weekends_and_breaks_in_an_array(scale):
    times = poisson(WEEK)
    found = hs.covariance(times * scale, 0.1 * scale, scale)
    assert_observed(found, np.multiply(WEEK, scale), 1 / scale)
    assert found.counts == len(times)


@pytest.mark.parametrize("held", [2**20, 9000])
def test_a_file_has_the_sessions_of_its_array(monkeypatch, held):
    monkeypatch.setattr("hawkspec.reading.assembly.assembler._STRETCH_EVENTS", held)
    monkeypatch.setattr("hawkspec.reading.formats.typed_tables.BATCH_ROWS", 1000)
    source = table(poisson(WEEK))
    array = hs.estimate(source["time"].to_numpy(), 0.1, 1)
    fit = hs.estimate(hs.read(source), 0.1, 1)
    np.testing.assert_allclose(fit.values, array.values, atol=1e-9)
    assert "2024-06-03 09:30 to 11:30, 2024-06-03 13:00 to 15:00 and 2 more" in " ".join(
        str(fit).split()
    )


@pytest.mark.slow
def test_the_likelihood_and_a_network_take_the_same_sessions():
    data = hs.read(table(poisson(WEEK)))
    fit = hs.estimate(data, 0.1, 1, method="likelihood")
    assert fit.branching_ratio < SIGMAS * fit.branching_ratio_stderr
    assert hs.network(data).duration == pytest.approx(fit.covariance.duration)


@pytest.mark.parametrize("a_day", [20, 100, 300])
@pytest.mark.parametrize("scale", [1, 3000])
def test_the_nights_of_an_illiquid_instrument(a_day, scale):
    spans = [(day * DAY, day * DAY + 23_400) for day in range(140) if day % 7 < 5]
    times = poisson(spans, rate := a_day / 23_400) * scale
    found = hs.covariance(times, 10 * scale, 100 * scale)
    assert_observed(found, np.multiply(spans, scale), rate / scale)
    assert found.counts == len(times)


def test_the_batches_of_a_throttled_feed_are_no_sessions():
    times = np.add.outer(np.arange(1000.0), np.cumsum(np.arange(1, 9)) * 1e-4).ravel()
    assert hs.covariance(times, 0.1, 1).realizations == 1


def test_waits_between_tight_clusters_are_no_closures():
    model = hs.Hawkes(0.01, hs.Exponential(900, 1000))
    for seed in range(50):
        assert hs.covariance(model.simulate(1e4, seed=seed), 0.1, 1).duration == 1e4


@pytest.mark.slow
def test_refine_leaves_out_the_nights():
    model = hs.Hawkes(0.5, hs.Exponential(2, 4))
    times = np.concatenate([model.simulate(5000, seed=n).times[0] + n * DAY for n in range(4)])
    refined = model.refine(times)
    assert abs(refined.branching_ratio - 0.5) < SIGMAS * refined.branching_ratio_stderr


def test_thin_hours_go_unless_the_user_chose_them():
    times = np.sort(np.append(poisson([(0, 40_000)], 0.01), poisson([(10_000, 30_000)], seed=1)))
    assert_observed(hs.covariance(times, 0.1, 1), [(10_000, 30_000)])
    chosen = hs.covariance(hs.read(table(times), hours="09:30-20:30"), 0.1, 1)
    assert chosen.duration == 39_600


def test_a_half_day_ends_at_its_close_within_given_hours():
    spans = [(0, 23_400), (DAY, DAY + 12_600), (2 * DAY, 2 * DAY + 23_400)]
    assert_observed(hs.covariance(hs.read(table(poisson(spans)), hours="09:30-16:00"), 1, 5), spans)


def test_one_component_that_falls_silent_closes_nothing():
    events = hs.Events([poisson([(0, 20_000)]), poisson([(0, 5000)], seed=1)], start=0, end=20_000)
    assert hs.covariance(events, 0.1, 1).duration == 20_000


def test_counts_on_bins():
    counts = np.bincount(poisson(WEEK).astype(int) // 60)
    found = hs.covariance(hs.Events.from_counts(counts, 60), 60, 300)
    assert (found.realizations, found.counts) == (len(WEEK), counts.sum())
    assert found.duration == sum(hi - lo for lo, hi in WEEK)


@pytest.mark.slow
@ignore_doubts
@pytest.mark.parametrize(
    "model",
    [
        hs.Hawkes(0.1, power_law(0.98, -1.5, 0.1)),
        hs.Hawkes(0.01, hs.Exponential(9.6, 10)),
        hs.Hawkes(0.005, hs.Exponential(99, 100)),
    ],
)
def test_the_lulls_of_a_nearly_critical_process_stay(model):
    for seed in range(10):
        assert hs.covariance(model.simulate(1e5, seed=seed, burn_in=1e4), 1, 5).duration == 1e5
