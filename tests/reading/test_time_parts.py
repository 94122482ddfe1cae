"""Times whose date or fraction stands in a column of its own."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import hawkspec as hs

MS = np.cumsum(np.random.default_rng(3).integers(1, 700, 200)).astype("m8[ms]")
DATES = np.repeat(np.array(["2024-03-13", "2024-03-14"], "M8[D]"), 100)
OPEN = np.timedelta64(8, "h")


def assert_times(table, expected, **options):
    (day,) = hs.read(pa.table(table), **options)
    assert day.start == expected[0]
    np.testing.assert_allclose(day.times[0], (expected - expected[0]) / np.timedelta64(1, "s"))


@pytest.mark.parametrize("origin", ["1899-12-30", "1900-01-01", "1970-01-01"])
@pytest.mark.parametrize("form", ["typed", "text", "zoned", "zoned text"])
@pytest.mark.parametrize("options", [{}, {"time": ("date", "time")}])
def test_a_time_of_day_on_a_dummy_date_takes_that_of_the_date_column(origin, form, options):
    times = np.datetime64(origin) + OPEN + MS
    cells = {
        "typed": times,
        "text": times.astype(str),
        "zoned": pc.assume_timezone(pa.array(times), "Etc/GMT-9"),  # Read on its own clock.
        "zoned text": np.char.add(times.astype(str), "Z"),
    }[form]
    assert_times({"date": DATES, "time": cells}, DATES + OPEN + MS, **options)


def test_a_true_date_prevails_and_a_far_one_is_refused():
    times = np.datetime64("2024-03-12") + OPEN + MS
    assert_times({"date": DATES[:100], "time": times[:100]}, times[:100])
    far = {"date": DATES[:100] - np.timedelta64(400, "D"), "time": times[:100]}
    with pytest.raises(hs.InputError, match="date of their own"):
        assert_times(far, times[:100])
    assert_times(far, times[:100], time="time")
    assert_times(far, far["date"] + OPEN + MS[:100], time=("date", "time"))


@pytest.mark.parametrize(("name", "unit"), [("ms", "ms"), ("MSec", "ms"), ("us", "us")])
def test_a_short_name_is_a_fraction_only_if_it_rises_within_a_second(name, unit):
    times = DATES[0] + OPEN + MS
    whole = times.astype("M8[s]")
    parts = (times - whole).astype(f"m8[{unit}]").astype(int)
    assert_times({"time": whole, name: parts}, times)
    assert_times({"time": whole, name: np.random.default_rng(0).permutation(parts)}, whole)


def test_a_lone_zero_far_before_the_times_is_a_header(tmp_path):
    for start, events in ((20, len(MS)), (0, len(MS) + 1)):
        np.savetxt(
            path := tmp_path / "t.csv",
            start + MS.astype(int) / 1000,
            "%.3f",
            header="0",
            comments="",
        )
        assert next(iter(hs.read(path))).counts == events
