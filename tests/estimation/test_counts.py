"""Counts on bins, against the same events stamped one by one."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EXPONENTIAL, SIGMAS, assert_covers, assert_mean, ignore_doubts

import hawkspec as hs
from hawkspec.moments.counters import counter

pytestmark = ignore_doubts
COUNTS = np.random.default_rng(0).poisson(1.5, 400)
STAMPS = np.datetime64("2024-06-03T09:30") + np.arange(400) * np.timedelta64(1, "m")


@given(
    st.integers(0, 2**32),
    st.sampled_from([0.1, 1 / 3, 60]),
    st.sampled_from([0, 1.7e9, np.datetime64("2024-06-03")]),
    st.sampled_from([{}, {"grid": "log"}, {"drift": 60}]),
    st.integers(1, 3),
)
def test_the_covariance_is_that_of_the_expanded_events(seed, step, start, options, d):
    counts = np.random.default_rng(seed).poisson([0.3, 2, 9][:d], (200, d))
    options = options | {"drift": 60 * step} if "drift" in options else options
    times = [np.repeat((np.arange(200) + 0.5) * step, own) for own in counts.T]
    expected = hs.covariance(hs.Events(times, start=0, end=200 * step), step, 20 * step, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(counter, "CHUNK", 64)
        bars = hs.Events.from_counts(counts, step, start=start)
        found = hs.covariance(bars, step, 20 * step, **options)
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-4, atol=1e-4)


def test_a_trillion_events_cost_only_their_bins():
    counts = np.random.default_rng(0).poisson(2e6, 50_000)
    found = hs.covariance(hs.Events.from_counts(counts, 1), 1, 3)
    assert found.values[0, 0, 0] == pytest.approx(counts.var(), rel=1e-6)
    # With the JIT off, NumPy reports the overflow before the check does.
    with np.errstate(over="ignore"), pytest.raises(hs.InputError, match="volumes"):
        hs.covariance(hs.Events.from_counts(counts * 1000, 1), 1, 3)


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.25, 2.5])
@pytest.mark.parametrize("grid", ["linear", "log"])
def test_the_ratio_survives_wide_bins(width, grid):
    model, fits = hs.Hawkes(0.3, hs.Exponential(3.2, 4)), []
    for seed in range(12):
        bins = (model.simulate(2e4 * width, seed=seed).times[0] / width).astype(int)
        bars = hs.Events.from_counts(np.bincount(bins, minlength=20_000), width)
        fits.append(hs.estimate(bars, width, max(7.5, 6 * width), grid=grid))
    ratios = [fit.branching_ratio for fit in fits]
    assert_mean(ratios, 0.8)
    assert_covers(ratios, [fit.branching_ratio_stderr for fit in fits], 0.8)
    untuned = hs.estimate(bars, grid=grid)
    assert untuned.step == width and "shape within a bin" in str(untuned.notes)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, -1], "negative"),
        ([1, 0.5], "fractional"),
        ([1, np.nan], "missing"),
        ([], "bins"),
        ([[1, 2, 3]], "shape"),
    ],
)
def test_bad_counts_are_named(counts, message):
    with pytest.raises(hs.InputError, match=message):
        hs.Events.from_counts(counts, 1)


def test_what_needs_stamps_says_so():
    bars = hs.Events.from_counts(COUNTS, 1)
    for call in (
        lambda: hs.estimate(bars, 1, 5, method="likelihood"),
        lambda: EXPONENTIAL.log_likelihood(bars),
        lambda: hs.OnlineEstimator(1, 5).update(bars),
    ):
        with pytest.raises(hs.InputError, match="counts on bins"):
            call()
    with pytest.raises(hs.InputError, match="step=2"):
        hs.estimate(bars, 1.5, 6)


@pytest.mark.parametrize("hours", [None, "09:00-17:00"])
def test_bars_in_a_table(hours, tmp_path):
    counts = np.concatenate([[0, 0], COUNTS[2:-2], [0, 0]])
    data = hs.read(pa.table({"time": STAMPS.astype("M8[s]"), "n": counts}), count="n", hours=hours)
    expected = hs.covariance(hs.Events.from_counts(counts, 60), 60, 600).values
    for source in (data, list(data)):
        np.testing.assert_allclose(hs.covariance(source, 60, 600).values, expected)
    hs.covariance(data, 60, 600).save(tmp_path / "bars")
    assert "on bins of 60 s" in str(hs.estimate(hs.load(tmp_path / "bars")))


def test_missing_bins_are_zeros_only_on_request():
    filled = COUNTS > 0
    table = pa.table({"time": STAMPS[filled].astype("M8[s]"), "n": COUNTS[filled]})
    for use in (list, len, lambda data: hs.covariance(data, 60, 600)):
        with pytest.raises(hs.InputError, match=r'bins of 60 s are missing.*missing="zero"'):
            use(hs.read(table, count="n"))
    data = hs.read(table, count="n", missing="zero", hours="09:30-16:10")
    expected = hs.covariance(hs.Events.from_counts(COUNTS, 60), 60, 600).values
    np.testing.assert_allclose(hs.covariance(data, 60, 600).values, expected)


@pytest.mark.parametrize("cell", ["-1", "2.5", ""])
def test_a_bad_count_in_a_file_is_placed(tmp_path, cell):
    (path := tmp_path / "bars.csv").write_text(f"time,n\n09:30:00,1\n09:31:00,{cell}\n09:32:00,1\n")
    with pytest.raises(hs.InputError, match=r"line 3.*no count"):
        list(hs.read(path, count="n"))


def test_repeated_bins_count_once_or_are_refused():
    table = pa.table({"time": STAMPS.astype("M8[s]"), "n": COUNTS})
    (once,) = hs.read(pa.concat_tables([table, table[:50]]), count="n")
    assert once.counts == COUNTS.sum()
    other = pa.table({"time": STAMPS[:50].astype("M8[s]"), "n": COUNTS[:50] + 1})
    with pytest.raises(hs.InputError, match="50 rows repeat the bin"):
        hs.estimate(hs.read(pa.concat_tables([table, other]), count="n"), 60, 600)
    assert "repeat" not in str(hs.estimate(hs.read(table, count="n"), 60, 600))


def test_a_forgotten_count_is_named_though_nothing_can_be_factored():
    table = pa.table({"time": STAMPS.astype("M8[s]"), "trades": COUNTS})
    with pytest.raises(hs.InputError, match="count='trades'"):
        hs.estimate(hs.read(table, hours="09:30-16:10"))


def test_an_index_must_agree_with_the_step():
    pd = pytest.importorskip("pandas")
    bars = pd.Series(COUNTS, pd.DatetimeIndex(STAMPS, tz="Asia/Tokyo"))
    assert hs.Events.from_counts(bars, 60).counts == COUNTS.sum()
    for counts, step in ((bars, 300), (bars.drop(bars.index[7]), 60)):
        with pytest.raises(hs.InputError, match="index of counts moves"):
            hs.Events.from_counts(counts, step)


@pytest.mark.slow
def test_a_model_from_wide_bins_keeps_their_variance_and_suspects_no_drift():
    def binned(model, seed):
        bins = (model.simulate(300 * 4000, seed=seed).times[0] // 300).astype(int)
        return np.bincount(bins, minlength=4000)

    counts = binned(hs.Hawkes(0.1, hs.Exponential(0.21, 0.3)), 0)
    fit = hs.estimate(hs.Events.from_counts(counts, 300), 300, 900)
    assert not fit.warnings
    assert fit.to_model().branching_ratio == pytest.approx(fit.branching_ratio)
    # Each of the two variances is known to the root of 2 / bins.
    assert binned(fit.to_model(), 1).var() == pytest.approx(
        counts.var(), rel=SIGMAS * 2 / 4000**0.5
    )
    with pytest.warns(hs.EstimationWarning, match="within a bin"):
        fit.to_model("exponential")
