"""Spellings of time, zones and daily windows."""

import contextlib
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import hawkspec as hs
from hawkspec.reading.times.daily_windows import DAY, parse_hours, parse_zone

MIDNIGHT = pd.Timestamp("2024-03-15").value
SINCE = 34_200 * 10**9 + np.cumsum(np.random.default_rng(0).integers(1, 10**11, 400))


def stamps_in(source, **options):
    days = hs.read(source, **options)
    return np.concatenate([events._stamps.arrays[0] for events in days])


def spelt(pattern, tick=1, hours=0):
    def write(t):
        moment = pd.Timestamp(MIDNIGHT + t + hours * 3600 * 10**9)
        return moment.strftime(
            pattern.replace("%N", f"{t % 10**9:09}").replace("%L", f"{t // 10**6 % 1000:03}")
        )

    return write, tick


SPELLINGS = {
    "epoch s": (lambda t: (MIDNIGHT + t) // 10**9, 10**9),
    "epoch ms": (lambda t: (MIDNIGHT + t) // 10**6, 10**6),
    "epoch us": (lambda t: (MIDNIGHT + t) // 1000, 1000),
    "epoch ns": (lambda t: MIDNIGHT + t, 1),
    "epoch float": (lambda t: (MIDNIGHT + t) // 10**6 / 1000, 10**6),
    "epoch with nine decimals": (lambda t: f"{(MIDNIGHT + t) // 10**9}.{t % 10**9:09}", 1),
    "epoch with grouped digits": (lambda t: f"{(MIDNIGHT + t) // 10**6:,}", 10**6),
    "s since midnight": (lambda t: f"{t // 10**9}.{t % 10**9:09}", 1),
    "s with a decimal comma": (lambda t: f"{t // 10**9},{t % 10**9:09}", 1),
    "ms since midnight": (lambda t: t // 10**6, 10**6),
    "us since midnight": (lambda t: t // 1000, 1000),
    "ns since midnight": (lambda t: t, 1),
    "spreadsheet days": (lambda t: f"{45_366 + t // 10**6 / 86_400_000:.10f}", 10**6),
    "packed hundredths": (lambda t: spelt("%H%M%S%L")[0](t)[:-1], 10**7),
    "iso": spelt("%Y-%m-%dT%H:%M:%S.%N"),
    "iso z": spelt("%Y-%m-%d %H:%M:%S.%NZ"),
    "iso offset": spelt("%Y-%m-%dT%H:%M:%S.%N-05:00", hours=-5),
    "named zone": spelt("%Y-%m-%d %H:%M:%S.%L UTC", 10**6),
    "gmt offset": spelt("%d.%m.%Y %H:%M:%S.%L GMT+0200", 10**6, hours=2),
    "slashes": spelt("%Y/%m/%d %H:%M:%S", 10**9),
    "kdb": spelt("%Y.%m.%dD%H:%M:%S.%N"),
    "fix": spelt("%Y%m%d-%H:%M:%S.%L", 10**6),
    "compact": spelt("%Y%m%d %H%M%S%L", 10**6),
    "one number": spelt("%Y%m%d%H%M%S", 10**9),
    "day first": spelt("%d/%m/%Y %H:%M:%S,%L", 10**6),
    "month first": spelt("%m/%d/%y %I:%M:%S %p", 10**9),
    "month name": spelt("%d-%b-%Y %H:%M:%S.%f", 1000),
    "month name first": spelt("%B %d, %Y %H:%M:%S", 10**9),
    "time of day": spelt("%H:%M:%S.%N"),
    "packed time of day": spelt("%H%M%S%L", 10**6),
    "packed without its zero": (lambda t: int(spelt("%H%M%S%N")[0](t)), 1),
}


@pytest.mark.parametrize("header", ["time;size\n", ""], ids=["header", "none"])
@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_keeps_its_digits(tmp_path, name, header):
    write, tick = SPELLINGS[name]
    (path := tmp_path / "ES_2024-03-15.csv").write_text(
        header + "".join(f"{write(int(t))};7\n" for t in SINCE)
    )
    np.testing.assert_array_equal(stamps_in(path, ties="keep"), MIDNIGHT + SINCE // tick * tick)
    assert hs.covariance(hs.read(path), 10, 20).clock == pytest.approx(tick / 1e9)


@pytest.mark.parametrize("options", [{}, {"time": "time"}, {"time": ("date", "time")}])
@pytest.mark.parametrize(
    ("dates", "times"),
    [
        ([20240314, 20240315], [93000, 500]),
        (["03/14/2024", "03/15/2024"], ["9:30", "00:05:00"]),
        (np.array(["2024-03-14", "2024-03-15"], "M8[D]"), pa.array([34_200, 300], pa.time32("s"))),
    ],
)
def test_a_date_column_goes_with_the_time(dates, times, options):
    found = stamps_in(pa.table({"date": dates, "time": times}), **options)
    assert (found - MIDNIGHT).tolist() == [34_200 * 10**9 - DAY, 300 * 10**9]


def test_what_is_ambiguous_names_the_choices():
    table = pa.table({"time": ["01/02/2024 09:00", "01/02/2024 10:00"]})
    with pytest.raises(hs.InputError, match="dayfirst=True or dayfirst=False"):
        stamps_in(table)
    assert [pd.Timestamp(stamps_in(table, dayfirst=flag)[0]).month for flag in (True, False)] == [
        2,
        1,
    ]
    with pytest.raises(hs.InputError, match="s, ms, us or ns"):
        stamps_in(pa.table({"time": [5, 900]}))
    assert stamps_in(pa.table({"time_ms": [5, 900]})).tolist() == [5_000_000, 900_000_000]


def test_a_late_row_settles_the_order_of_day_and_month(monkeypatch):
    monkeypatch.setattr("hawkspec.reading.formats.typed_tables.BATCH_ROWS", 2)
    table = pa.table({"time": [f"{day:02}/03/2024 09:00" for day in range(1, 14)]})
    assert set(np.diff(stamps_in(table))) == {DAY}


def test_dates_that_are_integers_settle_their_order_too():
    table = pa.table({"date": [12032024, 15032024], "time": ["00:00", "00:00"]})
    assert (stamps_in(table) - MIDNIGHT).tolist() == [-3 * DAY, 0]


def test_the_unit_is_inferred_for_each_file(tmp_path):
    for day, tick in enumerate([10**6, 1000]):
        np.save(tmp_path / f"{day}.npy", (MIDNIGHT + day * DAY + SINCE // 10**6 * 10**6) // tick)
    first, second = hs.read(tmp_path, hours="09:00-17:00")
    np.testing.assert_array_equal(first.times[0], second.times[0])


@pytest.mark.parametrize("stored", ["utc", "wall clock", "wall clock of another zone"])
@pytest.mark.parametrize("hours", [("09:30", "16:00"), ("18:00", "17:00"), ("00:00", "24:00")])
@pytest.mark.parametrize("start", ["2024-03-08", "2024-11-01"])
def test_daily_windows_follow_the_zone_across_clock_changes(start, hours, stored):
    zone = "America/New_York"
    moments = pd.date_range(start, periods=5 * 288, freq="5min", tz="UTC", unit="ns")
    file_tz = "Australia/Lord_Howe" if "another" in stored else None
    column = moments if stored == "utc" else moments.tz_convert(file_tz or zone).tz_localize(None)
    days = list(
        hs.read(pa.table({"time": column}), hours=hours, tz=zone, file_tz=file_tz, min_events=1)
    )
    opens, closes = (pd.Timedelta(f"{bound}:00") for bound in hours)
    closes += pd.Timedelta(days=int(closes <= opens))
    expected = []
    for day in pd.date_range(pd.Timestamp(start) - pd.Timedelta(days=2), periods=8):
        begin, end = ((day + offset).tz_localize(zone) for offset in (opens, closes))
        if len(inside := moments[(moments >= begin) & (moments < end)]):
            expected.append(
                ((end - begin).total_seconds(), (inside - begin).total_seconds().tolist())
            )
    assert [(day.duration, day.times[0].tolist()) for day in days] == expected


def test_a_time_that_the_zone_skipped_is_refused():
    with pytest.raises(hs.InputError, match=r"row 2: .* does not exist.*file_tz"):
        stamps_in(
            pa.table({"time": ["2024-03-10 01:30", "2024-03-10 02:30"]}), tz="America/New_York"
        )


@given(
    st.datetimes(datetime(1900, 1, 1), datetime(2099, 1, 1)),
    st.sampled_from(
        [
            "%Y/%m/%d %H:%M:%S.%f",
            "%d.%m.%Y %H:%M:%S,%f",
            "%b %d %Y %I:%M:%S.%f %p",
            "%Y%m%d %H%M%S%f",
        ]
    ),
)
def test_any_moment_survives_being_written_and_read(moment, pattern):
    assert (
        stamps_in(pa.table({"time": [moment.strftime(pattern)]}))[0] == pd.Timestamp(moment).value
    )


TIMELIKE = st.text("0123456789" * 3 + "-/.:, TZ+eEaAmMpP\N{FULLWIDTH DIGIT ONE}", max_size=32)
DAMAGED = st.builds(
    lambda good, at, junk: good[:at] + junk + good[at + 1 :],
    st.sampled_from([str(write(int(SINCE[0]))) for write, _ in SPELLINGS.values()]),
    st.integers(0, 30),
    st.text("019-:. /e", max_size=12),
)


@given(
    st.lists(TIMELIKE | DAMAGED | st.text(max_size=8), min_size=1, max_size=4),
    st.sampled_from([{}, {"unit": "ms"}, {"hours": "09:00-10:00", "tz": "Europe/Paris"}]),
)
def test_fuzzed_times_are_read_or_refused_clearly(cells, options):
    with contextlib.suppress(hs.InputError):
        assert 0 < len(stamps_in(pa.table({"time": cells}), **options)) <= len(cells)


@example([["0"], ["1E310", ""]], ",")
@example([["time"], ["", "#"]], " ")
@example([[":"], ["0", "0T0:00"]], ",")
@given(
    st.lists(
        st.lists(TIMELIKE | DAMAGED | st.sampled_from(["time", "", '"', "#", "1.5"]), max_size=3),
        max_size=5,
    ),
    st.sampled_from(",; \t"),
)
def test_fuzzed_files_are_read_or_refused_clearly(tmp_path, rows, separator):
    (tmp_path / "a.csv").write_bytes("\n".join(map(separator.join, rows)).encode())
    with contextlib.suppress(hs.InputError):
        assert 0 < len(stamps_in(tmp_path)) <= len(rows)


@given(st.text("0123456789:-. ", max_size=14) | st.text(max_size=8))
def test_fuzzed_hours_and_zones_are_parsed_or_refused_clearly(text):
    with contextlib.suppress(hs.InputError):
        window = parse_hours(text, None)
        assert 0 <= window.opens < window.closes <= window.opens + DAY
    with contextlib.suppress(hs.InputError):
        assert abs(parse_zone(text, "tz").utcoffset(datetime(2024, 1, 1)).total_seconds()) < 86_400


def test_zones_by_offset_or_name():
    assert parse_zone("UTC-5", "tz") == parse_zone("-05:00", "tz") != parse_zone("+05:00", "tz")
    assert parse_zone("Asia/Tokyo", "tz") == ZoneInfo("Asia/Tokyo")


def test_packed_digits_are_known_whatever_else_is_said():
    packed = [int(spelt("%H%M%S%L")[0](int(t))) for t in SINCE]
    expected = SINCE // 10**6 * 10**6
    for options in ({}, {"unit": "ms"}, {"unit": "hhmmss"}):
        np.testing.assert_array_equal(stamps_in(pa.table({"time": packed}), **options), expected)
    few = pa.table({"time": packed[:15]})
    with pytest.raises(hs.InputError, match='unit="hhmmss"'):
        stamps_in(few, hours="09:00-17:00")
    np.testing.assert_array_equal(stamps_in(few, unit="hhmmss"), expected[:15])
    np.testing.assert_array_equal(stamps_in(few, unit="ms"), np.array(packed[:15]) * 10**6)


@pytest.mark.slow
@given(
    st.integers(0, 999),
    st.floats(2.5, 5.5),
    st.floats(2.5, 6.5),
    st.sampled_from(["s", "ms", "us", "ns", None]),
)
def test_plain_counts_are_never_taken_for_packed_digits(seed, log_count, log_span, unit):
    seconds = np.sort(np.random.default_rng(seed).uniform(0, 10**log_span, int(10**log_count)))
    per_second = {"ms": 10**3, "us": 10**6, "ns": 10**9}.get(unit, 1)
    column = (seconds * per_second).astype(np.int64) if unit else seconds
    found = stamps_in(pa.table({"time": column}), unit=unit, ties="keep")
    np.testing.assert_allclose(found / 1e9, column / per_second, atol=1e-8)


def test_a_long_path_in_seconds_is_not_judged_by_its_first_rows():
    seconds = np.arange(200_000) * 0.75
    np.testing.assert_array_equal(stamps_in(pa.table({"time": seconds})) / 1e9, seconds)


def test_a_separate_column_of_fractions_is_added():
    table = pa.table({"seconds": (MIDNIGHT + SINCE) // 10**9, "nanos": SINCE % 10**9})
    np.testing.assert_array_equal(stamps_in(table, time="seconds"), MIDNIGHT + SINCE)


def test_times_that_outlast_their_date_are_not_guessed_at():
    with pytest.raises(hs.InputError, match="unit="):
        stamps_in(pa.table({"time": SINCE / 1e8}), date="2024-03-15")
    with pytest.raises(hs.InputError, match="epochs over many years"):
        stamps_in(pa.table({"time": np.arange(600, 3000) * 10**6}), date="2024-03-15")
    overnight = pa.table({"time": (SINCE + 12 * 3600 * 10**9) % DAY})
    with pytest.raises(hs.InputError, match="no date is read"):
        stamps_in(overnight, date="2024-03-15")
