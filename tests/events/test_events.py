import pickle
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ignore_doubts

import hawkspec as hs
from hawkspec.events.clocks import Binner
from hawkspec.events.realization import borrowing

EPOCH_MS = 1_700_000_000_123
MS = np.unique(np.random.default_rng(0).integers(0, 200_000, 3000))
MS -= MS[0]
DATES = (MS + EPOCH_MS).astype("M8[ms]")
FORMS = {
    "float seconds": (MS / 1000, "s"),
    "float seconds by product": (MS * 0.001, "s"),
    "float epoch": ((MS + EPOCH_MS) / 1000, "s"),
    "float epoch less its start": ((MS + EPOCH_MS) / 1000 - EPOCH_MS / 1000, "s"),
    "float milliseconds": (MS + float(EPOCH_MS), "ms"),
    "int32": (MS.astype(np.int32), "ms"),
    "uint64 nanoseconds": (((MS + EPOCH_MS) * 10**6).astype(np.uint64), "ns"),
    "big-endian": (MS.astype(">i8"), "ms"),
    "strided": (np.repeat(MS, 2)[::2], "ms"),
    "list": (MS.tolist(), "ms"),
    "datetime64": (DATES, "s"),
    "datetime64[ns]": (DATES.astype("M8[ns]"), "s"),
    "datetimes": (DATES.tolist(), "s"),
    "timedelta64": (MS.astype("m8[ms]"), "s"),
    "pandas with a zone": (pd.Series(DATES).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"), "s"),
    "pandas index": (pd.DatetimeIndex(DATES), "s"),
    "pandas nullable": (pd.Series(MS, dtype="Int64"), "ms"),
    "polars": (pl.Series(DATES), "s"),
    "arrow": (pa.chunked_array([DATES[:9], DATES[9:]]), "s"),
}


@ignore_doubts
@pytest.mark.parametrize("step", [0.001, 0.0025, 0.1])
@pytest.mark.parametrize("form", FORMS)
def test_every_spelling_of_the_same_stamps_gives_the_same_covariance(form, step):
    times, unit = FORMS[form]
    found = hs.covariance(hs.Events(times, unit=unit), step, 5 * step)
    expected = hs.covariance(hs.Events(MS * 10, unit="us"), step / 100, step / 20)
    np.testing.assert_allclose(found.values * 100, expected.values, rtol=1e-9, atol=1e-9)
    assert found.clock == pytest.approx(0.001)


@given(
    st.integers(-(2**61), 2**61),
    st.integers(1, 10**12),
    st.lists(st.integers(0, 2**40), min_size=1),
)
def test_integer_bins_are_exact(origin, step, multiples):
    elapsed = [min(m * step + offset, 2**62) for m in multiples for offset in (0, step - 1)]
    bins = np.empty(len(elapsed), np.int64)
    elapsed = [e if e // step < 2**48 else 0 for e in elapsed]
    Binner(origin, step / 10**9, 10**9).fill(np.array(elapsed) + origin, bins)
    assert bins.tolist() == [e // step for e in elapsed]


def test_unsorted_times_are_sorted_in_a_copy():
    times = np.array([3.0, 1.0, 2.0])
    assert hs.Events(times).times[0].tolist() == [0, 1, 2]
    assert times.tolist() == [3, 1, 2] and times.flags.writeable


def test_a_reused_buffer_does_not_change_the_events():
    buffer = np.arange(5.0)
    events = hs.Events(buffer)
    buffer[:] = 9
    assert events.times[0].tolist() == [0, 1, 2, 3, 4]


def test_a_borrowed_array_that_changed_is_refused():
    times = np.arange(100.0)
    events = borrowing(times)
    times[50] = 1e12
    with pytest.raises(hs.InputError, match="changed"):
        hs.covariance(events, 1, 3)


def test_a_read_only_memmap_is_accepted(tmp_path):
    np.save(tmp_path / "times.npy", MS / 1000)
    mapped = np.load(tmp_path / "times.npy", mmap_mode="r")
    assert np.array_equal(
        hs.covariance(mapped, 0.1, 1).values, hs.covariance(MS / 1000, 0.1, 1).values
    )


def test_the_window_is_in_the_terms_of_the_times():
    start = datetime(2024, 1, 1, tzinfo=UTC)
    times = {"a": np.array(["2024-01-01T00:00:02"], "M8[s]"), "b": []}
    events = hs.Events(times, start=start + timedelta(seconds=0.5), end="2024-01-01T00:00:10")
    assert (events.times[0][0], events.duration, events.names) == (1.5, 9.5, ("a", "b"))
    assert events.start == np.datetime64("2024-01-01T00:00:00.5")
    assert hs.Events([1, 2], start=0.5).times[0].tolist() == [0.5, 1.5]


def test_events_stay_immutable_through_pickling():
    events = pickle.loads(pickle.dumps(hs.Events([0.0, 2.0])))
    assert events.duration == 2 and not events.times[0].flags.writeable
    with pytest.raises(AttributeError):
        events.times = ()


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([1.0, np.nan, 2.0], {}, "NaN at index 1"),
        ([np.nan], {}, "NaN at index 0"),
        ([1.0, np.inf], {}, "inf at index 1"),
        ({"a": [1.0], "b": [1.0, 2.0, np.nan]}, {}, "'b' has NaN at index 2"),
        (np.array(["NaT", "2024-01-01"], "M8[s]"), {}, "NaT at index 0"),
        (pl.Series([1, None, 3]), {}, "index 1"),
        ([1, None], {}, "None at index 1"),
        (np.ma.array([1, 2], mask=[0, 1]), {}, "masked at index 1"),
        ([], {}, "no events"),
        (["09:00"], {}, "give numbers"),
        (np.zeros((3, 2)), {}, r"shape \(3, 2\)"),
        ([[1.0], DATES], {}, "mix"),
        ([1, 2], {"unit": "min"}, "unit"),
        ([1, 2], {"start": 1.5}, "1 before start"),
        ([1, 2], {"end": 1}, "1 after end"),
        ([1, 2], {"start": 3, "end": 0}, "after start"),
        (DATES, {"start": 0}, "same terms"),
    ],
)
def test_bad_times_are_refused_by_cause(times, options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.Events(times, **options)


@pytest.mark.parametrize("times", [np.arange(10_000), np.arange(10_000.0)])
def test_the_clock_of_regular_stamps_is_their_spacing(times):
    assert hs.covariance(times * 3, 3, 9).clock == 3
