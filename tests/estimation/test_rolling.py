"""Each window equals `estimate` on that window alone, and its error is calibrated."""

import csv
import json
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import CHAIN, CHANCE, EXPONENTIAL, ignore_doubts, without_shortfall

import hawkspec as hs
from hawkspec.cli import main
from hawkspec.live import windows
from hawkspec.moments.grids import make_grid

pytestmark = ignore_doubts
FORMS = {
    "floats": lambda ms: (ms / 1000, "s"),
    "epochs": lambda ms: (ms / 1000 + 1.7e9, "s"),
    "integers": lambda ms: (ms + 1_700_000_000_000, "ms"),
}


def assert_rows(found, alone):
    """`alone` gives a window's events, and a call for their estimate unless they have a gap."""
    are_equal = []
    for n, end in enumerate(found.ends):
        events, expected = alone(end - found.window, end)
        np.testing.assert_allclose(found.rates[n], events.counts / found.window)
        if events.counts.min() < 50:
            assert np.isnan([*found.norms[n].flat, found.branching_ratio_stderr[n]]).all()
        elif expected:
            _, norms, ratio = without_shortfall(expected())
            ours = np.append(found.norms[n], found.branching_ratio[n])
            are_equal.append(np.allclose(ours, np.append(norms, ratio), 0, 1e-7))
    # About one steady window in a hundred seems to have a trend.
    assert are_equal.count(False) <= stats.binom.isf(CHANCE, len(are_equal), 0.01)


@given(
    st.integers(0, 999),
    st.integers(1, 3),
    st.sampled_from(list(FORMS)),
    st.sampled_from([(100, 35), (60, 60), (7, 50), (99.99, 40), (100, 33.33), (250, 0.05)]),
    st.sampled_from(["linear", "linear", "log"]),
)
def test_each_window_equals_estimate_on_it_alone(seed, d, form, spans, grid):
    end = 250.2 if spans[1] < 1 else 400
    stamps = [np.int64(own * 100) * 10 for own in CHAIN.simulate(end, seed=seed).times[:d]]
    stamps = [own[(own < 150_000) | (own > 230_000)] for own in stamps]

    def alone(begin, end):
        bounds = np.int64(np.round([begin * 1000, end * 1000]))
        arrays = [FORMS[form](own[(own >= bounds[0]) & (own < bounds[1])])[0] for own in stamps]
        (start, stop), unit = FORMS[form](bounds)
        events = hs.Events(arrays, start=start, end=stop, unit=unit, ties="keep")
        estimate = partial(hs.estimate, events, 0.05, 1, grid=grid, structure="general", drift=None)
        return events, estimate if end <= 150 or begin >= 230 else None

    found = hs.rolling(alone(0, end)[0], 0.05, 1, window=spans[0], every=spans[1], grid=grid)
    np.testing.assert_allclose(found.ends, np.arange(spans[0], end + 1e-6, spans[1]))
    assert_rows(found, alone)


@pytest.mark.parametrize("grid", ["linear", "log"])
def test_counts_on_bins(grid):
    counts = np.bincount(
        np.int64(hs.Hawkes(3, hs.Exponential(0.3, 0.5)).simulate(3000, seed=0).times[0])
    )
    found = hs.rolling(hs.Events.from_counts(counts, 1), 1, 20, window=1000, every=700, grid=grid)

    def alone(begin, end):
        events = hs.Events.from_counts(counts[int(begin) : int(end)], 1)
        return events, lambda: hs.estimate(events, 1, 20, grid=grid, drift=None)

    assert_rows(found, alone)


@pytest.mark.parametrize("d", [1, 2])
def test_the_shared_blocks_give_the_errors_of_the_jackknife(d):
    """On this window both resample the same blocks."""
    events = hs.Events(list(CHAIN.simulate(4096, seed=0).times[:d]), start=0, end=4096)
    grid = make_grid(1 / 16, 2)
    (shared,), (alone,) = (
        windows.estimate_windows(events, grid, windows.Windows(4096, every), 1)
        for every in (64, 64.01)
    )
    # The jackknife takes out an eighth of a block, which is not quite the derivative.
    np.testing.assert_allclose(shared.errors, alone.errors, rtol=1 / 32)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "grid", "window", "options"),
    [
        (EXPONENTIAL, (0.05, 2), 1800, {}),
        (hs.Hawkes(1, hs.Exponential(3.2, 4)), (0.05, 8), 1000, {}),
        (hs.Hawkes(20, hs.Exponential(2, 4)), (0.1, 3), 60, {}),
        (
            hs.Hawkes(
                1, [[hs.Exponential(2, 4), hs.Exponential(0.5, 2)], [hs.Exponential(1, 4), None]]
            ),
            (0.1, 4),
            1500,
            {},
        ),
        (hs.Hawkes(1, hs.Exponential(2, 4)), (0.05, 4), 1000, {"grid": "log"}),
    ],
)
def test_errors_are_calibrated(model, grid, window, options):
    size = 150 if options else 600
    found = hs.rolling(
        model.simulate(size * window, seed=0), *grid, window=window, every=window, **options
    )
    scores = (found.branching_ratio - found.branching_ratio.mean()) / found.branching_ratio_stderr
    assert 0.85 < scores.std() < 1.2


@pytest.mark.slow
def test_threads_batches_and_executors_change_nothing(monkeypatch):
    days = [EXPONENTIAL.simulate(end, seed=end) for end in (3000, 100, 2000)]
    expected = hs.rolling(days, 0.05, 2, window=500, every=10, threads=1)
    assert (np.bincount(expected.realization) == [251, 0, 151]).all()
    assert (expected.labels[0], expected.labels[-1]) == ("1", "3")
    with ProcessPoolExecutor(2) as pool:
        others = [hs.rolling(iter(days), 0.05, 2, window=500, every=10, executor=pool)]
    monkeypatch.setattr(windows, "_BATCH_WORK", 1)
    others.append(hs.rolling(days, 0.05, 2, window=500, every=10, threads=3))
    for found in (*others, pickle.loads(pickle.dumps(expected))):
        for name in ("ends", "times", "norms", "branching_ratio_stderr"):
            np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 2, "every": 1}, "above max_lag"),
        ({"window": 5000, "every": 1}, "longer than every realization"),
        ({"window": 100, "every": 0}, "every"),
        ({"window": 100, "every": 1e-9}, "windows would need"),
    ],
)
def test_bad_windows_are_refused(options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.rolling(EXPONENTIAL.simulate(1000, seed=0), 0.05, 2, **options)


@pytest.mark.parametrize(
    ("step", "window", "message"),
    [
        (0.01, 500, "finer than the data's clock"),
        (0.1, 15, "only 7.5 times"),
        (0.1, 5, "100% of the windows are NaN"),
    ],
)
def test_doubts_are_said(step, window, message):
    times = np.round(EXPONENTIAL.simulate(1000, seed=0).times[0], 1)
    with pytest.warns(hs.EstimationWarning) as caught:
        hs.rolling(times, step, 2, window=window, every=100)
    assert any(message in str(one.message) for one in caught)


@pytest.mark.slow
def test_windows_that_are_mostly_noise_are_doubted():
    events = hs.Hawkes(0.7, [[hs.Exponential(0.1, 4)] * 12] * 12).simulate(3000, seed=0)
    with pytest.warns(hs.EstimationWarning, match="ratio of 1 or more"):
        hs.rolling(events, 0.25, 10, window=160, every=160)


def test_sessions_keep_apart_on_the_clock_across_summer_time():
    seconds = (EXPONENTIAL.simulate(3600, seed=0).times[0] * 1e6).astype("m8[us]")
    starts = [f"2024-03-{day} {hour}:00" for day in ("07", "08", "11") for hour in ("09", "14")]
    starts = pd.DatetimeIndex(starts, tz="America/New_York")
    days = [hs.Events(start + pd.TimedeltaIndex(seconds), start=start) for start in starts]
    found = hs.rolling(days, 0.05, 2, window=1800, every=900)
    assert "2024-03-11T13:30:00Z" in str(found)
    assert found.to_frame()["time"][0] == starts[0] + pd.Timedelta(minutes=30)
    medians = [line for line in found.plot().lines if line.get_linewidth() > 1]
    assert [line.get_xdata().tolist() for line in medians] == [[14.5, 14.75], [19.5, 19.75]]


def test_the_command_follows_a_change_through_the_day(tmp_path, capsys):
    for day in (1, 2):
        calm, wild = (
            hs.Hawkes(1, hs.Exponential(a, 4)).simulate(3600, seed=day).times[0] for a in (0.8, 2.8)
        )
        stamps = np.datetime64(f"2024-03-0{day}T09:00") + (
            np.append(calm, wild + 3600) * 1e6
        ).astype("m8[us]")
        (tmp_path / f"={day}.csv").write_text("\n".join(["time", *stamps.astype(str)]))
    options = "--step 50ms --max-lag 4 --window 1h --every 30min --json --hours 09:00-11:00"
    table, picture = tmp_path / "out" / "table.csv", tmp_path / "out" / "day.png"
    table.parent.mkdir()
    assert (
        main(
            [
                "rolling",
                str(tmp_path / "*.csv"),
                *options.split(),
                "--csv",
                str(table),
                "--plot",
                str(picture),
            ]
        )
        == 0
    )
    found, rows = json.loads(capsys.readouterr().out), list(csv.DictReader(table.open()))
    assert found["times"][3:] == [f"2024-03-02T{at}:00" for at in ("10:00", "10:30", "11:00")]
    assert [row["time"] for row in rows] == found["times"]
    assert [float(row["branching_ratio"]) for row in rows] == found["branching_ratio"]
    for row, truth in zip((0, 2, 3, 5), (0.2, 0.7, 0.2, 0.7), strict=True):
        assert (
            abs(found["branching_ratio"][row] - truth)
            < 4 * found["branching_ratio_stderr"][row]
            < 0.25
        )
    assert picture.stat().st_size > 10_000
    assert (
        main(["rolling", str(tmp_path / "=1.csv"), *options.split()[:8], "--csv", str(table)]) == 0
    )
    assert next(csv.DictReader(table.open()))["label"] == "'=1.csv"
    assert "2024-03-01T10:00" in capsys.readouterr().out
