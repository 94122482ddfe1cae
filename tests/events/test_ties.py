"""One rule for ties, in arrays, files and streams."""

import numpy as np
import pyarrow as pa
import pytest
from support import SIGMAS, ignore_doubts

import hawkspec as hs

EPOCH_US = 1_717_407_000 * 10**6
HALF = hs.Hawkes(1, hs.Exponential(2, 4))


def microseconds(model, tick, end=10_000):
    times = model.simulate(end, seed=0).times[0]
    return EPOCH_US + (times * 1e6 // tick).astype(np.int64) * tick


def with_fills(stamps, step):
    """Each stamp is an order of about 2.5 fills, and the vendor adds `step` to each further one."""
    fills = np.random.default_rng(0).geometric(0.4, len(stamps))
    places = np.arange(fills.sum()) - np.repeat(fills.cumsum() - fills, fills)
    return np.repeat(stamps, fills) + step * places


def streamed(stamps):
    live = hs.OnlineEstimator(1, 5, unit="us")
    for chunk in np.array_split(stamps, 37):
        live.update(chunk)
    return live.covariance()


ROUTES = {
    "integers": lambda stamps: hs.covariance(hs.Events(stamps, unit="us"), 1, 5),
    "floats": lambda stamps: hs.covariance((stamps - EPOCH_US) / 1e6, 1, 5),
    "a table": lambda stamps: hs.covariance(hs.read(pa.table({"time": stamps})), 1, 5),
    "a stream": streamed,
}


@pytest.fixture(params=ROUTES)
def measured(request, monkeypatch):
    monkeypatch.setattr("hawkspec.reading.formats.typed_tables.BATCH_ROWS", 1000)
    return ROUTES[request.param]


@pytest.mark.parametrize(
    ("model", "tick"),
    [(HALF, 10**6), (HALF, 10**5), (HALF, 10**4), (hs.Hawkes(1, hs.Exponential(500, 1000)), 1000)],
)
def test_ties_that_the_clock_explains_stay(measured, model, tick):
    stamps = microseconds(model, tick)
    found = measured(stamps)
    assert found.counts == len(stamps) and found.ties == len(stamps) - len(set(stamps)) > 100


@pytest.mark.parametrize(("tick", "step"), [(1, 0), (1000, 0), (1000, 1), (50, 1)])
def test_the_fills_of_one_order_merge(measured, tick, step):
    orders = np.unique(microseconds(HALF, tick))
    assert measured(with_fills(orders, step)).counts == len(orders)


def test_merged_fills_add_their_marks_across_batches(monkeypatch):
    monkeypatch.setattr("hawkspec.reading.formats.typed_tables.BATCH_ROWS", 100)
    orders = np.unique(microseconds(HALF, 1000, 1000))
    stamps = with_fills(orders, 1)
    (day,) = hs.read(pa.table({"time": stamps, "size": np.ones(len(stamps))}), mark="size")
    np.testing.assert_array_equal(day.marks[0], np.diff(stamps.searchsorted([*orders, 2**62])))


def test_a_choice_of_the_user_holds():
    stamps = np.repeat(np.arange(1, 500) ** 2, 2)
    kept, merged, as_given = (hs.Events(stamps, ties=ties) for ties in ("keep", "merge", "auto"))
    assert (kept.counts, merged.counts, as_given.counts) == (998, 499, 998)
    counts = [hs.covariance(events, 100, 500).counts for events in (kept, merged, as_given)]
    assert counts == [998, 499, 499]
    with pytest.raises(hs.InputError, match="ties must be one of"):
        hs.Events(stamps, ties="jitter")


def test_regular_stamps_around_a_gap_are_no_stepped_fills():
    stamps = np.append(np.arange(500), 10**7 + np.arange(500))
    assert hs.covariance(hs.Events(stamps), 1, 5, drift=None).counts == 1000


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spectral", "likelihood"])
def test_the_ratio_on_a_clock_of_seconds(method):
    model = hs.Hawkes(0.5, hs.Exponential(0.15, 0.3))
    fit = hs.estimate(hs.read(pa.table({"time": microseconds(model, 10**6, 5e4)})), method=method)
    assert abs(fit.branching_ratio - 0.5) < SIGMAS * fit.branching_ratio_stderr


@ignore_doubts
def test_fills_on_a_coarse_clock_cannot_be_told_apart_and_are_named():
    plain = microseconds(HALF, 10**6)
    for stamps, is_named in (
        (plain, False),
        (with_fills(microseconds(hs.Hawkes(0.3, None), 10**6), 0), True),
    ):
        warnings = hs.estimate(hs.Events(stamps, unit="us"), 1, 5).warnings
        assert ("too coarse to tell the fills" in " ".join(warnings)) == is_named
