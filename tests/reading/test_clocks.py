"""Windows follow the file's own zone, and no day is laid over another."""

import numpy as np
import pandas as pd
import pytest
from support import refused

import hawkspec as hs

RNG = np.random.default_rng(0)
SESSION = pd.to_timedelta(34_200 + np.sort(RNG.choice(23_400, 200, replace=False)), unit="s")
DAYS = pd.date_range("2024-03-08", periods=5)  # New York's clocks change on the third.
WALL = pd.DatetimeIndex(np.add.outer(DAYS.to_numpy(), SESSION.to_numpy()).ravel())
ZONED = WALL.tz_localize("America/New_York")


@pytest.fixture(autouse=True, params=[2**22, 1500], ids=["one batch", "many batches"])
def _batches(request, monkeypatch):
    monkeypatch.setattr("hawkspec.reading.formats.delimited.BLOCK_BYTES", request.param)
    monkeypatch.setattr("hawkspec.reading.formats.typed_tables.BATCH_ROWS", request.param // 30)


@pytest.fixture
def write(tmp_path):
    def written(columns, name="ticks.csv", **options):
        pd.DataFrame(columns).to_csv(tmp_path / name, index=False, **options)
        return tmp_path / name

    return written


def instants(source, **options):
    days = hs.read(source, **options)
    return np.concatenate(
        [day.start + (day.times[0] * 1e6).round().astype("m8[us]") for day in days]
    )


@pytest.mark.parametrize("hours", ["09:30-16:00", "00:00-24:00", "17:00-17:00"])
@pytest.mark.parametrize("as_text", [True, False])
def test_hours_follow_the_file_across_a_change_of_the_clocks(write, as_text, hours):
    times = pd.date_range("2024-03-08", "2024-03-12", freq="7min", tz="America/New_York")
    source = write({"time": times}) if as_text else pd.DataFrame({"time": times})
    found, told = (
        [(day.start, day.duration, day.counts[0]) for day in hs.read(source, hours=hours, **zone)]
        for zone in ({}, {"tz": "America/New_York"})
    )
    assert found == told


def test_a_change_of_the_clocks_does_not_depend_on_how_far_was_read_ahead(monkeypatch):
    ahead = "hawkspec.reading.assembly.ordering_rows._ahead"
    times = pd.date_range("2024-03-08", "2024-03-12", freq="7min", tz="America/New_York")
    monkeypatch.setattr(ahead, lambda items: (item for item in list(items)))
    days = hs.read(pd.DataFrame({"time": times}), hours="17:00-17:00")
    assert len(days) == 5
    monkeypatch.setattr(ahead, lambda items: items)
    assert [day.duration / 3600 for day in days] == [24, 24, 23, 24, 24]


def test_files_of_one_day_in_two_zones(write, tmp_path):
    write({"time": ZONED[:100]}, "a.csv")
    for late, cause in ((ZONED.tz_convert("Europe/London"), "tz="), (WALL, "file_tz=")):
        write({"time": late[100:200]}, "b.csv")
        with refused(cause):
            instants(tmp_path, hours="09:30-23:00")
    found = instants(tmp_path, hours="09:30-16:00", tz="America/New_York")
    np.testing.assert_array_equal(found, ZONED[:200].tz_convert(None))


def test_a_start_without_the_zone_of_its_times():
    with refused("time zone"):
        hs.Events(ZONED, start=WALL[0])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("form", ["%H:%M:%S", "%H%M%S"])
def test_several_days_on_a_bare_clock(write, form, order):
    with refused("no date is read"):
        instants(write({"time": WALL.strftime(form)[::order], "price": 1}), hours="09:00-17:00")


def test_a_clock_may_start_again_for_each_symbol_but_not_for_each_day(write):
    clock = WALL.strftime("%H:%M:%S")
    (day,) = hs.read(write({"time": clock, "symbol": np.repeat([*"ABCDE"], 200)}), by="symbol")
    assert day.counts.tolist() == [200] * 5
    with refused("no date is read"):
        instants(write({"time": clock, "symbol": np.tile([*"ABCDE"], 200)}), by="symbol")


def test_a_late_report_and_shuffled_rows_are_sorted(write):
    for order in (np.r_[1:150, 0, 150:200], RNG.permutation(200)):
        path = write({"time": WALL[order].strftime("%H:%M:%S")})
        np.testing.assert_array_equal(instants(path, date="2024-03-08"), WALL[:200])


@pytest.mark.parametrize(
    "columns", [{"time": "%Y-%m-%d %I:%M:%S"}, {"time": "%I:%M:%S", "date": "%F"}]
)
def test_a_clock_without_am_and_pm(write, columns):
    with refused("AM and PM"):
        instants(write({name: WALL.strftime(form) for name, form in columns.items()}))


def test_an_evening_under_the_next_date(write):
    night = WALL + pd.Timedelta(hours=12)
    with refused("trade date"):
        instants(write({"date": (night + pd.Timedelta(hours=6)).date, "time": night.time}))


def test_hours_of_one_date_that_were_joined_in_any_order(write):
    times = pd.date_range("2024-03-08", periods=1440, freq="min")
    path = write({"time": times[np.argsort(times.hour.astype(str), kind="stable")]})
    np.testing.assert_array_equal(instants(path), times)


def test_a_packed_date_with_the_year_last(write):
    path = write({"date": WALL.strftime("%d%m%Y").astype(int), "time": WALL.time})
    np.testing.assert_array_equal(instants(path, dayfirst=True), WALL)
    with refused("dayfirst="):
        instants(path)


def test_elapsed_days_beside_a_calendar(write):
    when = pd.DatetimeIndex(
        DAYS[0] + pd.to_timedelta(np.cumsum(RNG.integers(1, 10**5, 300)), unit="s")
    )
    columns = {"time": (when - when[0]) / pd.Timedelta(days=1)}
    columns |= {part: getattr(when, part) for part in ("year", "month", "day")}
    with refused("no time of day"):
        instants(write(columns))
    elapsed = instants(write(columns), unit="days") / np.timedelta64(1, "s")
    np.testing.assert_allclose(elapsed, (when - when[0]).total_seconds(), atol=1e-4)
    columns |= {part: getattr(when, part) for part in ("hour", "minute", "second")}
    np.testing.assert_array_equal(instants(write(columns)), when)


def test_the_finer_stamp_unless_it_is_that_of_arrival(write):
    fine = WALL + pd.to_timedelta(RNG.integers(1000, size=len(WALL)), unit="ms")
    ms = fine.as_unit("ms").asi8
    columns = {"timestamp": WALL, "trade_time_ms": ms, "local_timestamp": 1000 * ms + 7}
    np.testing.assert_array_equal(instants(write(columns)), fine)
    np.testing.assert_array_equal(instants(write({"time": ms, "ts": ms})), fine)
    with refused("several columns"):
        instants(write({"time": ms, "ts": ms + 5000}))


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_epochs_in_an_array_need_their_unit(unit):
    epochs = WALL.as_unit(unit).asi8
    for use in (hs.Events, hs.estimate, hs.OnlineEstimator(1, 5).update):
        with refused("unit="):
            use(epochs)
    assert hs.Events(epochs, unit=unit).duration == (WALL[-1] - WALL[0]).total_seconds()


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("layout", ["fixed", "table"])
@pytest.mark.parametrize("times", [WALL, ZONED], ids=["naive", "zoned"])
@pytest.mark.parametrize("place", ["column", "index", "series"])
def test_hdf5_in_any_resolution(tmp_path, unit, layout, times, place):
    pytest.importorskip("tables")
    frame = pd.DataFrame({"time": times.as_unit(unit), "price": 1.0})
    frame = {"column": frame, "index": frame.set_index("time"), "series": frame["time"]}[place]
    frame.to_hdf(path := tmp_path / "ticks.h5", key="ticks", format=layout)
    np.testing.assert_array_equal(instants(path), times.tz_convert(None) if times.tz else times)


def test_the_hour_that_comes_twice_needs_its_zone(write):
    times = pd.date_range("2024-11-03", periods=240, freq="min", tz="America/New_York")
    path = write({"time": times.tz_localize(None)})
    with refused("file_tz="):
        instants(path)
    np.testing.assert_array_equal(
        instants(path, file_tz="America/New_York"), times.tz_convert(None)
    )


def test_days_in_two_zones_and_a_column_named_as_utc(write, tmp_path):
    write({"time": ZONED[:200]}, "a.csv")
    write({"time": ZONED[200:].tz_convert("UTC")}, "b.csv")
    with refused("no one zone"):
        instants(tmp_path, hours="09:30-16:00")
    write({"Gmt time": ZONED[200:].tz_convert(None)}, "b.csv")
    found = instants(tmp_path, hours="09:30-16:00", tz="America/New_York")
    np.testing.assert_array_equal(found, ZONED.tz_convert(None))
