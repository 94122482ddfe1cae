"""A reading that may be wrong is refused, and an ordinary file reads in silence."""

import json
import warnings
import zipfile
from contextlib import nullcontext

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import ignore_doubts, refused

import hawkspec as hs
from hawkspec.cli import main

OPEN = 1_717_407_000_000  # 2024-06-03 09:30 UTC, in milliseconds.
MS = np.cumsum(np.random.default_rng(0).integers(1, 2000, 900))
STAMPS = OPEN + MS
SECONDS = (MS - MS[0]) / 1000


@pytest.fixture
def write(tmp_path):
    def written(header, rows, name="ticks.csv", end="\n"):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(map(str, [*filter(None, [header]), *rows])) + end)
        return path

    return written


def heard(source, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        days = list(hs.read(source, **options))
    return days, " ".join(str(warning.message) for warning in caught)


def assert_plain(source, **options):
    (day,), said = heard(source, **options)
    np.testing.assert_allclose(day.times[0], SECONDS, atol=1e-9)
    assert not said


def clock(ms):
    return str(np.datetime64(int(ms), "ms"))[11:]


@ignore_doubts
def test_every_output_says_what_was_read(write, tmp_path, capsys):
    path = write("price,event_ms", (f"7,{t}" for t in STAMPS))
    data = hs.read(path, time="event_ms", hours="09:30-09:45")
    fit = hs.estimate(data, 0.1, 2)
    fit.save(tmp_path / "fit.npz")
    fit.report(tmp_path / "fit.html")
    texts = [data.describe(), str(fit), str(hs.load(tmp_path / "fit.npz"))]
    texts.append((tmp_path / "fit.html").read_text(encoding="utf-8"))
    for command in (["inspect"], ["inspect", "--json"], ["estimate", "--json"]):
        assert not main([*command, str(path), "--time", "event_ms", "--hours", "09:30-09:45"])
        texts.append(capsys.readouterr().out)
    assert json.loads(texts[-2])["counts"] == [np.count_nonzero(MS < 900_000)]
    for text in texts:
        assert all(fact in text for fact in ("event_ms", "UTC", "09:45", clock(STAMPS[0])[:8]))


@pytest.mark.parametrize("row", [0, 400, 899])
@pytest.mark.parametrize("days", [-400, 30])
def test_a_stray_stamp_is_named_by_its_line(write, row, days):
    stamps = STAMPS.copy()
    stamps[row] += days * 86_400_000
    with refused(f"ticks.csv, line {row + 2}:"):
        heard(write("time", stamps))


def test_a_night_between_sessions_is_no_stray(write):
    assert not heard(write("time", np.append(STAMPS, STAMPS + 86_400_000)))[1]


def test_a_last_line_cut_short_is_named(write):
    rows = [f"{t},ESM4" for t in STAMPS]
    assert_plain(write("time,symbol", rows, end=""))
    rows[-1] = rows[-1][:-2]
    assert "line 901" in heard(write("time,symbol", rows, end=""), by="symbol")[1]


def test_row_names_and_comments_are_not_times(write):
    assert_plain(write("time price", (f"{n + 1} {t} 9.5" for n, t in enumerate(STAMPS))))
    assert_plain(write("# from the recorder", STAMPS))


def test_a_column_of_counts_is_refused_or_can_be_used(write):
    counts = 1 + MS % 3
    path = write("time,count", map("{},{}".format, STAMPS, counts))
    with refused("count="):
        heard(path)
    assert_plain(path, events="all")
    (day,), _ = heard(path, count="count")
    np.testing.assert_allclose(
        np.repeat(day.times[0], day.weights[0]), np.repeat(SECONDS, counts), atol=1e-9
    )


@pytest.mark.parametrize("column", ["symbol", "exchange"])
def test_quotes_of_two_books_are_not_chained_in_silence(write, column):
    rows = (
        f"{t},{'AB'[n % 2]},{10 + n % 2 + n // 2},{12 + n % 2 + n // 2}"
        for n, t in enumerate(STAMPS)
    )
    path = write(f"time,{column},bid,ask", rows)
    for events in ("mid", "auto"):
        with refused(column):
            heard(path, events=events)
    (day,), said = heard(path, events="mid", by=column)
    assert (day.counts.tolist(), said) == ([449, 0, 449, 0], "")


def test_partition_keys_are_columns(write, tmp_path):
    for symbol, stamps in (("CL", STAMPS), ("NG", STAMPS[:500])):
        write("time", map(clock, stamps), f"symbol={symbol}/year=2024/month=6/day=3/part.csv")
    (day,), _ = heard(tmp_path, by="symbol", hours="09:00-11:00")
    assert (day.names, day.counts.tolist()) == (("CL", "NG"), [900, 500])
    assert str(day.start).startswith("2024-06-03")
    assert heard(tmp_path, where={"symbol": "NG"})[0][0].counts.tolist() == [500]


def test_a_window_that_drops_most_rows_names_its_zone(write):
    data = hs.read(write("time", OPEN + 30 * MS), hours="09:30-10:00")
    assert f"in UTC, keeps {np.mean(30 * MS < 1_800_000):.0%}" in data.describe()


def test_two_windows_a_day(write):
    path = write("time", np.append(STAMPS, STAMPS[:700] + 4 * 3_600_000))
    days, _ = heard(path, hours=["09:30-10:00", "13:30-14:30"])
    assert [(day.duration, day.counts[0]) for day in days] == [(1800, 900), (3600, 700)]


def test_int96_in_another_zone_is_explained(tmp_path):
    table = pa.table({"time": pa.array(STAMPS, pa.timestamp("ms", "UTC"))})
    pq.write_table(table, path := tmp_path / "spark.parquet", flavor="spark", store_schema=False)
    window = {"hours": "18:30-19:00", "tz": "Asia/Tokyo"}
    with pytest.raises(hs.InputError, match=r"INT96.*file_tz"):
        heard(path, **window)
    assert heard(path, file_tz="UTC", **window)[0][0].counts[0] == 900


def test_dotnet_ticks(write):
    path = write("time", (STAMPS + 62_135_596_800_000) * 10_000)
    assert_plain(path, unit="dotnet")
    days, said = heard(path)
    assert ".NET" in said or days[0].duration == pytest.approx(SECONDS[-1])


@pytest.mark.parametrize(("date", "buys"), [("2014-07-11", 900), ("2014-07-14", 450)])
def test_hidden_executions_lose_their_side_in_a_zipped_lobster_pair(tmp_path, date, buys):
    name = f"XYZ_{date}_34200000_57600000_{{}}_1.csv"
    messages = (f"{34200 + t / 1000:.3f},{4 + n % 2},1,5,100,-1\n" for n, t in enumerate(MS))
    with zipfile.ZipFile(path := tmp_path / "sample.zip", "w") as archive:
        archive.writestr(name.format("message"), "".join(messages))
        archive.writestr(name.format("orderbook"), "".join(f"{n + 9},1,5,1\n" for n in range(900)))
    assert heard(path, events="side")[0][0].counts.tolist() == [buys, 0]
    assert heard(path, events="mid")[0][0].counts.tolist() == [899, 0]


def test_coinbase_names_the_maker(write):
    path = write("time,product_id,trade_id,side", (f"{t},BTC-USD,{t},sell" for t in STAMPS))
    assert heard(path, events="side")[0][0].counts.tolist() == [900, 0]


def test_a_trade_date_is_refused(write):
    rows = (f"2024-06-04,{clock(t + 14 * 3_600_000)}" for t in OPEN + 4 * MS)
    with refused("trade date"):
        heard(write("date,time", rows))


@pytest.mark.parametrize(
    ("header", "spelt", "options"),
    [
        ("time (min),price", lambda t: f"{(t - OPEN) / 6e4:.9f},1", {}),
        ("time_hours,price", lambda t: f"{(t - OPEN) / 3.6e6:.9f},1", {}),
        ("t_days,price", lambda t: f"{(t - OPEN) / 8.64e7:.9f},1", {"time": 0}),
        ("minute,price", lambda t: f"{t},1", {"time": 0}),
        ("time,price", lambda t: f"{t / 8.64e7 + 719_529:.10f},1", {"unit": "days"}),
        ("time,price", lambda t: f"{(int(t) + 11_644_473_600_000) * 10_000},1", {}),
        (",0,1", lambda t: f"{STAMPS.searchsorted(t)},{t},100.25", {}),
    ],
)
def test_other_units_are_read(write, header, spelt, options):
    (day,), said = heard(write(header, map(spelt, STAMPS)), **options)
    np.testing.assert_allclose(day.times[0], SECONDS, atol=1e-5)
    assert not said


def test_matlab_days_and_a_lost_afternoon_are_refused(write):
    with refused("MATLAB"):
        heard(write("time", (f"{t / 8.64e7 + 719_529:.10f}" for t in STAMPS)))
    times = [clock(t + 3.4 * 3.6e6) for t in STAMPS]
    assert not heard(write("time", (f"2024-06-03 {t}" for t in times)))[1]
    path = write("time", (f"2024-06-03 {t.replace('13', '01', t[:2] == '13')}" for t in times))
    with refused("AM and PM"):
        heard(path)


@pytest.mark.parametrize(
    ("header", "separator", "tally"),
    [
        (" time | price\n------+------", " | ", "(900 rows)"),
        ("time,price\n----,-----", ",", "\n(900 rows affected)"),
    ],
)
def test_an_sql_clients_output_is_read(write, header, separator, tally):
    assert_plain(write(header, [*(f"{t}{separator}100" for t in STAMPS), tally]))


@pytest.mark.parametrize(("apart", "doubted"), [(50, True), (0, False)])
def test_instruments_are_noticed_under_any_name(write, apart, doubted):
    bids = 100 + apart * (np.arange(900) % 2) + np.arange(900) // 7 % 3
    rows = (
        f"{t},{n % 2 + 4711},{b},{b + 1}" for n, (t, b) in enumerate(zip(STAMPS, bids, strict=True))
    )
    with refused("by=1") if doubted else nullcontext():
        assert not heard(write("time,token,bid,ask", rows), events="mid")[1]


def test_partition_keys_serve_files_without_a_header(write, tmp_path):
    write("", STAMPS, "symbol=ES/part.csv")
    write("", STAMPS[::2], "symbol=NQ/part.csv")
    assert_plain(tmp_path, where={"symbol": "ES"})
    (day,) = hs.read(tmp_path, by="symbol", hours="09:30-10:00")
    assert (day.names, day.counts.tolist()) == (("ES", "NQ"), [900, 450])
    with refused("several symbols"):
        heard(tmp_path)


def test_files_of_one_name_pool_unless_one_grew_from_the_other(write):
    def measured(stamps, folder):
        return hs.covariance(hs.read(write("time", stamps, f"{folder}/trades.csv")), 0.1, 2)

    first = measured(STAMPS[:800], "a")
    assert (first + measured(STAMPS[::2], "b")).counts == 1250
    with pytest.raises(hs.InputError, match="twice"):
        first + measured(STAMPS, "c")


@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("utf-8", "\r")])
def test_json_lines_in_other_spellings(tmp_path, encoding, end):
    text = "".join(f'{{"time": {t}}}{end}' for t in STAMPS)
    (path := tmp_path / "ticks.jsonl").write_bytes(text.encode(encoding))
    assert_plain(path)


def test_quotes_and_trades_are_not_pooled_in_silence(write, tmp_path):
    write("time,price", (f"{stamp},1" for stamp in STAMPS), "trades.csv")
    write("time,bid,ask", (f"{stamp + 1},1,2" for stamp in STAMPS), "quotes.csv")
    for hours in (None, "09:00-10:00"):
        with refused("only one holds quotes|overlap in time"):
            heard(tmp_path, hours=hours)


def test_an_assumed_zone_is_called_that(write):
    path = write("time", map(clock, 34_200_000 + MS), "2024-06-03.csv")
    options = {"hours": "00:00-24:00", "tz": "Asia/Tokyo"}
    assert "taken to be Asia/Tokyo" in hs.read(path, **options).describe()
    assert "taken to be" not in hs.read(path, **options, file_tz="UTC").describe()


@ignore_doubts
def test_coarse_early_stamps_are_no_sample_rate():
    early, late = MS[:400] * 10**6, MS[400:] * 10**6 + MS[400:]
    table = pa.table({"time": (OPEN * 1000 + np.append(early, late)).astype("M8[us]")})
    assert hs.covariance(hs.read(table), 1000, 10_000).clock == 1e-6
