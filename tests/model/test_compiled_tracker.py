"""A compiled tracker agrees with `Hawkes.intensity`, and refuses bad input."""

import pickle
from datetime import UTC, datetime, timedelta

import numba
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import CHAIN, EXPONENTIAL, MIXED, ignore_doubts, power_law

import hawkspec as hs

pytestmark = ignore_doubts
DAY = hs.Tabulated([0, 3, 4, 11], [0.5, 0, 2])
MODELS = {
    "exponentials": lambda: CHAIN,
    "power law": lambda: hs.Hawkes(1, power_law(0.8, -1.25, 0.01)),
    "mixed": lambda: MIXED,
    "few cells": lambda: hs.Hawkes(3, hs.Tabulated([0, 0.5, 2, 40], [0.4, 0.1, 0.005])),
    "fitted": lambda: hs.estimate(CHAIN.simulate(2000, seed=1), 0.05, 2).to_model(),
    "inhibition": lambda: hs.Hawkes(2, hs.Exponential(-9, 10) + hs.Exponential(1, 2)),
    "periodic baseline": lambda: hs.Hawkes([DAY, 1], MIXED.kernel),
    "baseline function": lambda: hs.Hawkes(
        lambda t: 1 + 0.5 * np.sin(t / 50), hs.Exponential(1, 4)
    ),
    "marks": lambda: hs.MarkedHawkes(
        1, [hs.Exponential(1, 4), hs.Tabulated([0, 1], [0.7])], edges=[100], marks=[10, 100, 500]
    ),
}


@numba.njit
def follow(live, times, labels, marks, d):
    out = np.empty((len(times), 2, d))
    for n in range(len(times)):
        for i in range(d):
            out[n, 0, i] = live.intensity(times[n], i)
        live.update(times[n], labels[n], marks[n])
        for i in range(d):
            out[n, 1, i] = live.intensity(times[n], i)
    return out


def in_order(events):
    order = np.argsort(times := np.concatenate(events.times), kind="stable")
    marks = np.concatenate(events.marks) if events.marks else np.zeros(len(times))
    return times[order], np.repeat(np.arange(len(events.names)), events.counts)[order], marks[order]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("tied", [False, True])
def test_it_agrees_with_intensity_across_a_history_and_a_pickle(name, tied):
    model = MODELS[name]()
    events, d = model.simulate(200, seed=0), len(model.names)
    if tied:  # Eighths are exact, so that ages on a cell's edge are on it for both.
        rounded = [np.ceil(own * 8) / 8 for own in events.times]
        events = hs.Events(rounded, start=0, end=200, marks=events.marks)
    times, labels, marks = in_order(events)
    cut = len(times) // 3 + tied * np.argmax(np.diff(times[len(times) // 3 - 1 :]) == 0)
    own = [labels[:cut] == i for i in range(d)]
    past_marks = events.marks and [marks[:cut][mine] for mine in own]
    past = hs.Events(
        [times[:cut][mine] for mine in own], start=0, end=times[cut - 1], marks=past_marks
    )
    live, found = model.track(past).compiled(), []
    for part, run in zip(
        np.array_split(np.arange(cut, len(times)), 2),
        (follow, getattr(follow, "py_func", follow)),
        strict=True,
    ):
        found.append(run(live, times[part] - past.duration, labels[part], marks[part], d))
        live = live if name == "baseline function" else pickle.loads(pickle.dumps(live))
    found = np.concatenate(found)
    # `intensity` samples a function on 65,536 cells; both expand a power law to within 1e-6.
    tolerance = 1e-4 if name == "baseline function" else 1e-5
    np.testing.assert_allclose(found[:, 0], model.intensity(events, times[cut:]), tolerance, 1e-9)
    np.testing.assert_allclose(
        found[:, 1], found[:, 0], 1e-12, 1e-12
    )  # The event itself is not yet in.
    assert live.now == times[-1] - past.duration


def test_a_burst_beyond_the_buffer_and_a_gap_of_years():
    kernel = hs.Tabulated([0, 1, 2], [0.25, 0.125])
    live, times = hs.Hawkes(1, kernel).track().compiled(), np.arange(4096) / 2048
    follow(live, times, np.zeros(4096, int), times, 1)
    for at in (2.5, 2.0, 3.25):  # Asking moves no clock.
        assert live.intensity(at) == 1 + kernel(at - times).sum()
    live.update(1e9)
    assert (live.intensity(1e9), live.intensity(1e9 + 1.5)) == (1, 1.125)


def test_the_copy_and_the_tracker_go_their_own_ways():
    tracker = EXPONENTIAL.track()
    live = tracker.compiled()
    live.update(1.0)
    tracker.update(2.0)
    assert live.intensity(2.0) == pytest.approx(1 + np.exp(-4))
    assert tracker.intensity(2.0) == pytest.approx(1)


@pytest.mark.parametrize("run", [follow, getattr(follow, "py_func", follow)])
@pytest.mark.parametrize(
    ("time", "label", "mark", "message"),
    [
        (0.5, 0, 1.0, "earlier"),
        (np.nan, 0, 1.0, "NaN"),
        (np.inf, 0, 1.0, "history's end"),
        (2.0, 1, 1.0, "range"),
        (2.0, -2, 1.0, "range"),
        (2.0, 0, np.nan, "mark"),
    ],
)
def test_bad_input_raises_and_changes_nothing(run, time, label, mark, message):
    live = MODELS["marks"]().track().compiled()
    live.update(1.0, 0, 500)
    before = pickle.dumps(live)
    with pytest.raises(ValueError, match=message):
        run(live, np.array([time]), np.array([label]), np.array([mark]), 1)
    assert pickle.dumps(live) == before


def test_a_missing_component_a_raw_epoch_and_a_failing_baseline_are_named():
    with pytest.raises(hs.InputError, match="several"):
        CHAIN.track().compiled().update(1.0)
    with pytest.raises(hs.InputError, match="subtract"):
        EXPONENTIAL.track(1.7e9 + np.arange(5.0)).compiled().update(1.7e9 + 5)
    live = hs.Hawkes(lambda t: 5 - t, hs.Exponential(1, 4)).track().compiled()
    with pytest.raises(hs.InputError, match="negative"):
        follow(live, np.array([9.0]), np.array([0]), np.array([0.0]), 1)


NAIVE = pd.date_range("2024-03-01 09:30", periods=5, freq="s")
ZONED = NAIVE.tz_localize("Asia/Tokyo")
FORMS = [
    pd.Series,
    pa.array,
    lambda t: pl.from_arrow(pa.array(t)),
    lambda t: t.to_pydatetime().tolist(),
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("past", "other"), [(ZONED, NAIVE), (NAIVE, ZONED)])
def test_a_tracker_refuses_datetimes_with_and_without_a_zone(form, past, other):
    tracker = pickle.loads(pickle.dumps(EXPONENTIAL.track(hs.Events(form(past)))))
    later = other + timedelta(days=1)
    for job in (
        lambda: tracker.update(form(later)),
        lambda: tracker.update(hs.Events(form(later))),
        lambda: tracker.update([], now=later[0]),
        lambda: tracker.intensity(later[0].to_pydatetime()),
    ):
        with pytest.raises(hs.InputError, match="time zone"):
            job()
    tracker.update(hs.Events(form(past + timedelta(seconds=5))))
    assert tracker.now == 5


def test_a_history_from_a_file_knows_its_zone(tmp_path):
    (path := tmp_path / "ticks.csv").write_text("\n".join(["time", *map(str, NAIVE)]))
    (day,) = hs.read(path, tz="Asia/Tokyo", hours="09:00-10:00")
    tracker = EXPONENTIAL.track(day)
    with pytest.raises(hs.InputError, match="time zone"):
        tracker.update(datetime(2024, 3, 1, 10, 0, 1))
    tracker.update(datetime(2024, 3, 1, 1, 0, 1, tzinfo=UTC))
    assert tracker.now == 1


@pytest.mark.parametrize(
    "job",
    [
        lambda: hs.Events([ZONED, NAIVE]),
        lambda: hs.Events(ZONED, end=datetime(2024, 3, 1, 16)),
        lambda: [live := hs.OnlineEstimator(1, 2), live.update(ZONED), live.update(NAIVE)],
    ],
)
def test_elsewhere_the_mixture_is_refused(job):
    with pytest.raises(hs.InputError, match="time zone"):
        job()
