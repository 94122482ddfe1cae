"""JSON lines, spreadsheets, R's files, DBN, and times that are spelt in parts."""

import json
import sys

import numpy as np
import pytest

import hawkspec as hs

MS = np.cumsum(np.random.default_rng(1).integers(1, 900, 300))
STAMPS = 1_717_407_000_000 + MS
DATETIMES = STAMPS.astype("datetime64[ms]").tolist()


def assert_read(source, **options):
    (day,) = hs.read(source, **options)
    np.testing.assert_allclose(day.times[0], (MS - MS[0]) / 1000, atol=1e-6)
    return day


@pytest.mark.parametrize("prefix", ["", "1717407000.123456 ", "2024-06-03T09:30:00.5Z\t"])
def test_json_lines_with_nested_fields(tmp_path, prefix):
    messages = [{"result": None, "id": 1}]
    messages += [
        {"data": {"e": e, "T": t + n}} for t in STAMPS.tolist() for n, e in enumerate("ab")
    ]
    (path := tmp_path / "feed.log").write_text(
        "".join(f"{prefix}{json.dumps(m)}\n" for m in messages)
    )
    assert_read(path, time="data.T", where={"data.e": "a"})
    whole = path.read_text()
    path.write_text(whole.replace(str(STAMPS[1]), "null"))
    with pytest.raises(hs.InputError, match="line 4: an empty cell"):
        assert_read(path, time="data.T")
    path.write_text(whole[:-9])
    with pytest.raises(hs.InputError, match=r"feed\.log, line 601"):
        assert_read(path, time="data.T")


def test_a_feed_of_batches_tells_its_side_from_its_symbol(tmp_path):
    trades = [{"T": t, "S": ("Buy", "Sell")[t % 2], "s": "XRP"} for t in STAMPS.tolist()]
    batches = (json.dumps({"data": trades[n : n + 3]}) for n in range(0, len(trades), 3))
    (path := tmp_path / "feed.jsonl").write_text("\n".join(batches))
    assert_read(path, time="data.T")
    assert "pooled" not in hs.read(path, time="data.T").describe()


def test_a_spreadsheet(tmp_path):
    xlsxwriter = pytest.importorskip("xlsxwriter")
    with xlsxwriter.Workbook(path := tmp_path / "ticks.xlsx") as book:
        style = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss.000"})
        book.add_worksheet("epochs").write_column(0, 0, ["time", *STAMPS.tolist()])
        book.add_worksheet("dates").write_column(0, 0, ["time", *DATETIMES], style)
    assert assert_read(path, member="epochs").start == assert_read(path, member="dates").start
    with pytest.raises(hs.InputError, match="member=: epochs, dates"):
        assert_read(path)


@pytest.mark.parametrize("suffix", ["rds", "rda"])
def test_r_data(tmp_path, suffix):
    rdata, pd = pytest.importorskip("rdata"), pytest.importorskip("pandas")
    frame, path = pd.DataFrame({"price": 1.5, "time": STAMPS / 1000}), tmp_path / f"ticks.{suffix}"
    getattr(rdata, f"write_{suffix}")(path, frame if suffix == "rds" else {"ticks": frame})
    assert_read(path)


def test_dbn(tmp_path, monkeypatch):
    dbn = pytest.importorskip("databento_dbn")
    head = dbn.Metadata(
        "GLBX.MDP3", 0, dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, dbn.Schema.TRADES
    )
    fixed = {"publisher_id": 1, "instrument_id": 7, "price": 9, "size": 1, "depth": 0}
    fixed |= {"action": dbn.Action.TRADE, "side": dbn.Side.BID}
    records = (
        dbn.TradeMsg(ts_event=t, ts_recv=t + t % 77, **fixed) for t in (STAMPS * 10**6).tolist()
    )
    (path := tmp_path / "trades.dbn").write_bytes(head.encode() + b"".join(map(bytes, records)))
    assert assert_read(path, events="side").counts.tolist() == [300, 0]
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(hs.InputError, match="ends within a record"):
        assert_read(path)
    monkeypatch.setitem(sys.modules, "databento_dbn", None)
    with pytest.raises((hs.InputError, ImportError), match=r"\[databento\]"):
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
