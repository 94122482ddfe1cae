"""Spreadsheets, HDF5, zips of many days, and times that are spelt in parts."""

import gzip
import os
import pickle
import shutil
import threading
import zipfile
from concurrent.futures import CancelledError
from fractions import Fraction

import numpy as np
import pytest

import hawkspec as hs
from hawkspec._support.concurrency.stopping import abandonable, stopped_by

MS = np.cumsum(np.random.default_rng(1).integers(1, 900, 300))
STAMPS = 1_717_407_000_000 + MS
DATETIMES = STAMPS.astype("datetime64[ms]").tolist()


def assert_read(source, **options):
    (day,) = hs.read(source, **options)
    np.testing.assert_allclose(day.times[0], (MS - MS[0]) / 1000, atol=1e-6)
    return day


def test_a_spreadsheet(tmp_path):
    xlsxwriter = pytest.importorskip("xlsxwriter")
    with xlsxwriter.Workbook(path := tmp_path / "ticks.xlsx") as book:
        style = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss.000"})
        book.add_worksheet("epochs").write_column(0, 0, ["time", *STAMPS.tolist()])
        book.add_worksheet("dates").write_column(0, 0, ["time", *DATETIMES], style)
    assert assert_read(path, member="epochs").start == assert_read(path, member="dates").start
    with pytest.raises(hs.InputError, match="member=: epochs, dates"):
        assert_read(path)


def sheet_of(path, values, style, **settings):
    with pytest.importorskip("xlsxwriter").Workbook(path, settings) as book:
        book.add_worksheet("notes").write_row(0, 0, ["exported", 2024])
        book.add_worksheet("ticks").write_column(
            2, 1, ["time", *values], book.add_format({"num_format": style})
        )
    return path


@pytest.mark.parametrize(
    ("style", "first_day"), [("yyyy-mm-dd hh:mm:ss", 45446), ("h:mm:ss", 0), ("[h]:mm", 0)]
)
@pytest.mark.parametrize("tick", [1, 1000])
def test_a_sheet_keeps_microseconds_and_passes_midnight(tmp_path, style, first_day, tick):
    micros = np.cumsum(np.random.default_rng(2).integers(5, 600, 300)) * tick
    days = first_day + 1 + (micros - micros[150]) / 86_400e6
    data = hs.read(sheet_of(tmp_path / "a.xlsx", days.tolist(), style))
    (day,) = data
    # Sixteen digits of a date resolve 0.9 microseconds.
    np.testing.assert_allclose(day.times[0] * 1e6, micros - micros[0], atol=2.001 * (tick == 1))
    assert "left out: notes" in data.describe()


def test_a_sheet_with_dates_from_1904(tmp_path):
    path = sheet_of(tmp_path / "a.xlsx", DATETIMES, "yyyy-mm-dd hh:mm", date_1904=True)
    assert assert_read(path).start == np.datetime64(DATETIMES[0])


def test_a_far_cell_is_named(tmp_path):
    with pytest.importorskip("xlsxwriter").Workbook(path := tmp_path / "a.xlsx") as book:
        (sheet := book.add_worksheet()).write_column(0, 0, ["time", *STAMPS.tolist()])
        sheet.write("XFD1048576", "x")
    with pytest.raises(hs.InputError, match="a cell far from the others"):
        assert_read(path)


def test_a_long_call_into_a_library_is_left_when_asked():
    stop, release = threading.Event(), threading.Event()
    with stopped_by(stop), pytest.raises(CancelledError):
        abandonable(lambda: (stop.set(), release.wait()))
    release.set()


def test_days_as_text_keep_microseconds(tmp_path):
    np.savetxt(path := tmp_path / "t.csv", 45446 + MS * 10 / 86_400e6, "%.11f")
    (day,) = hs.read(path, unit="days")
    np.testing.assert_allclose(day.times[0] * 1e5, MS - MS[0], atol=0.2)


@pytest.mark.parametrize("layout", ["fixed", "table"])
def test_frames_in_hdf5(tmp_path, monkeypatch, layout):
    pytest.importorskip("tables")
    monkeypatch.setattr("hawkspec.reading.formats.typed_tables.BATCH_ROWS", 128)
    pd, path = pytest.importorskip("pandas"), tmp_path / "a.h5"
    index = pd.to_datetime(STAMPS * 10**6, utc=True).tz_convert("Asia/Tokyo")
    frame = pd.DataFrame({"side": np.where(MS % 2, "buy", "sell"), "size": 2}, index)
    frame.to_hdf(path, key="day/one", format=layout)
    assert assert_read(tmp_path).start == np.datetime64(DATETIMES[0])
    assert next(iter(hs.read(path, events="side"))).counts[0] == np.count_nonzero(MS % 2)
    pd.Series(STAMPS).to_hdf(path, key="two", format=layout)
    assert_read(path, member="/two")
    with pytest.raises(hs.InputError, match=r"member=: .*day/one"):
        assert_read(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(hs.InputError, match="is HDF5, but truncated"):
        assert_read(path)


def test_hdf5_loads_no_pickled_classes(tmp_path):
    pytest.importorskip("tables")
    pd, path = pytest.importorskip("pandas"), tmp_path / "a.h5"
    with pd.HDFStore(path) as store:
        store["ticks"] = pd.DataFrame({"time": STAMPS})
        store.get_storer("ticks").attrs.share = Fraction(1, 3)
    with pytest.raises(hs.InputError, match=r"pickled objects \(fractions.Fraction"):
        assert_read(path)
    with pd.HDFStore(path) as store:
        assert store.get_storer("ticks").attrs.share == Fraction(1, 3)


class _MakesAFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("place", ["the root", "an attribute", "a column"])
def test_an_hdf5_file_runs_no_code(tmp_path, place):
    pytest.importorskip("tables")
    pd, path, trace = pytest.importorskip("pandas"), tmp_path / "a.h5", tmp_path / "trace"
    note = _MakesAFolder(trace) if place == "a column" else "plain"
    with pd.HDFStore(path) as store:
        store["ticks"] = pd.DataFrame({"time": STAMPS, "note": [note] + [None] * (len(STAMPS) - 1)})
        if place != "a column":
            node = store.root if place == "the root" else store.root.ticks
            node._v_attrs.note = np.bytes_(pickle.dumps(_MakesAFolder(trace), 0))
    shutil.rmtree(trace, ignore_errors=True)  # PyTables may read an attribute back as it is set.
    with pytest.raises(hs.InputError, match=r"pickled objects \(\w+.mkdir"):
        assert_read(path)
    assert not trace.exists()
    pd.read_hdf(path)  # The user's own call is unrestricted, and shows that the file is live.
    assert trace.exists()


def test_a_pattern_takes_each_day_of_a_zip(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "days.zip", "w") as archive:
        for n in (2, 0, 1):
            rows = "".join(f"{34_200_000 + ms}\n" for ms in MS[n:])
            archive.writestr(f"june/2024060{3 + n}.csv.gz", gzip.compress(rows.encode()))
        archive.writestr("symbols.txt", "AAA")
    data = hs.read(path, member="*.gz", hours="09:00-10:00")
    assert [(str(day.start)[:10], day.counts[0]) for day in data] == [
        (f"2024-06-0{3 + n}", 300 - n) for n in range(3)
    ]
    assert data.files == (path,) and len(pickle.loads(pickle.dumps(data))) == 3


@pytest.mark.parametrize("header", [False, True])
def test_bars_are_timed_by_their_opening_and_are_no_trades(tmp_path, header):
    rows = [
        f"{t},5,7,4,6,1.5,{t + 999},9,{n % 3},1,1,0\n"
        for n, t in enumerate(range(1_717_407_000_000, 1_717_407_090_000, 1000))
    ]
    names = "open_time,open,high,low,close,volume,close_time,quote_volume,count,x,y,ignore\n"
    (path := tmp_path / "XY-1s-2024-06-03.csv").write_text(names * header + "".join(rows))
    (day,) = hs.read(path, count="count")
    assert (day.counts[0], day.duration, day.start) == (90, 90, np.datetime64("2024-06-03T09:30"))
    with pytest.raises(hs.InputError, match="count="):
        len(hs.read(path, events="trades"))


@pytest.mark.parametrize("form", ["{d}D{h:02}:{rest}", "{d} days {h:02}:{rest}", "{all}:{rest}"])
def test_durations_that_pass_a_day(tmp_path, form):
    cells = (
        form.format(d=t.day - 3, h=t.hour, all=24 * (t.day - 3) + t.hour, rest=f"{t:%M:%S.%f}")
        for t in (STAMPS + 52_140_000).astype("M8[ms]").tolist()
    )
    (path := tmp_path / "t.csv").write_text("time,price\n" + "".join(f"{c},1\n" for c in cells))
    assert_read(path)


def test_a_saved_series(tmp_path):
    pytest.importorskip("pandas").Series(STAMPS).to_csv(path := tmp_path / "t.csv")
    assert_read(path)


def test_rows_of_units_and_of_totals_are_no_events(tmp_path):
    rows = ["name,time,size", ",ms,shares", *(f"AAA,{ms}.0,2" for ms in MS)]
    (path := tmp_path / "t.csv").write_text("\n".join([*rows, f"Total,{MS.sum()},", ""]))
    assert_read(path)
    assert "1 rows of totals" in hs.read(path).describe()
    path.write_text("\n".join([*rows[:-1], f"SUM,{MS[-1]},2", ""]))
    assert_read(path)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("year,month,day,hour,minute,second", "%Y,%m,%d,%H,%M,%S.%f"),
        ("year,month,day,time", "%Y,%m,%d,%H:%M:%S.%f"),
        ("time", "%Y-%m-%d %H:%M:%S.%f GMT"),
        ("time", "%Y-%m-%d 18:%M:%S.%f JST"),
    ],
)
def test_dates_in_parts_and_zones_by_name(tmp_path, header, spelling):
    (path := tmp_path / "t.csv").write_text(
        "\n".join([header, *(f"{t:{spelling}}" for t in DATETIMES), ""])
    )
    assert assert_read(path).start == np.datetime64(DATETIMES[0])


def test_timedeltas(tmp_path):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"time": pd.to_timedelta(MS, "ms")})
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    assert assert_read(frame).duration == assert_read(path).duration


def test_a_sheet_of_text_is_not_passed_over(tmp_path):
    with pytest.importorskip("xlsxwriter").Workbook(path := tmp_path / "a.xlsx") as book:
        book.add_worksheet("ticks").write_column(0, 0, ["time", *map(str, STAMPS)])
        book.add_worksheet("summary").write_column(0, 0, ["time", *STAMPS[:30].tolist()])
    with pytest.raises(hs.InputError, match="member=: ticks, summary"):
        assert_read(path)
    assert_read(path, member="ticks")
